//! All of an alarm's figures. Those that the alarm lacks are left out.

use maud::{Markup, html};
use rotorwatch_domain::{Alarm, AlarmKind, Reporting, Zone, counted, format_energy, format_money};

use super::{glance::trend_label, label::alarm_size};
use crate::wording::{signal_label, signal_with_column, signed};

const MAX_OTHER_SIGNALS: usize = 4;

/// One large figure, with a few words below it.
fn tile(name: &str, value: &str, remark: Markup) -> Markup {
    html! { div { dt { (name) } dd { b { (value) } (remark) } } }
}

fn worst_time(alarm: &Alarm, zone: &Zone) -> Markup {
    html! {
        @match alarm.worst_at {
            // A drift is measured by UTC days.
            Some(time) if alarm.kind == AlarmKind::Drift => { "on " (time.format_date()) " UTC" },
            Some(time) => (zone.labelled_minute(time)),
            None => {},
        }
    }
}

fn size_tiles(alarm: &Alarm, zone: &Zone) -> Markup {
    html! {
        @if alarm.kind == AlarmKind::UnlikePeers {
            (tile("At high load", &alarm_size(alarm), html! { "against the peers' median" }))
        } @else if alarm.size != 0.0 {
            @if let Some(size) = alarm.size_now.filter(|_| alarm.cleared_at.is_none()) {
                @let name = if alarm.is_open() { "Size now" } else { "Size when closed" };
                @let trend = html! { @if let Some(trend) = alarm.trend { (trend_label(trend)) } };
                (tile(name, &signed(&alarm.unit, size), trend))
            }
            (tile("At its worst", &alarm_size(alarm), worst_time(alarm, zone)))
        }
    }
}

fn temperature_tiles(alarm: &Alarm) -> Markup {
    let unit = &alarm.unit;
    html! {
        @if let Some(peak) = alarm.highest_temperature {
            (tile(
                "Highest temperature",
                &unit.show(peak.value),
                html! { "on " (peak.day.format_date()) " UTC" },
            ))
        }
        @if let Some(full_load) = alarm.full_load {
            @let air = html! {
                @if let Some(celsius) = full_load.air_celsius {
                    "in air of " (format!("{celsius:.0}")) " °C"
                }
            };
            (tile("Full load on a warm day", &unit.show(full_load.temperature), air))
        }
        @if let Some(limit) = alarm.trip_limit {
            @let margin = html! {
                @match alarm.trip_margin() {
                    Some(margin) if margin >= 0.0 => {
                        (unit.show(margin)) " to spare at full load"
                    },
                    Some(margin) => span.chip.growing { (unit.show(-margin)) " over at full load" },
                    None => {},
                }
            };
            (tile("Trip limit", &unit.show(limit), margin))
        }
    }
}

fn energy_tiles(alarm: &Alarm) -> Markup {
    html! {
        @if let Some(mwh) = alarm.lost_energy_mwh {
            @let worth = html! {
                @if let Some(amount) = alarm.lost_revenue {
                    "worth " (format_money(amount, &alarm.currency))
                }
            };
            @let name = if alarm.is_open() { "Lost so far" } else { "Lost in all" };
            (tile(name, &format_energy(mwh), worth))
        }
        @if let Some(mwh) = alarm.lost_energy_mwh_per_day {
            @let when = if alarm.is_open() { "lately" } else { "on average" };
            (tile("Lost each day", &format_energy(mwh), html! { (when) }))
        }
    }
}

fn detail_list(alarm: &Alarm, reporting: &Reporting, zone: &Zone) -> Markup {
    let other_signals: Vec<_> = alarm
        .contributions
        .iter()
        .skip(1)
        .take(MAX_OTHER_SIGNALS)
        .collect();
    let affected: Vec<&str> = alarm
        .affected
        .iter()
        .map(|affected| affected.turbine.as_str())
        .collect();
    html! {
        dl {
            div { dt { "Signal" } dd { (signal_with_column(reporting, alarm.lead_signal())) } }
            @if alarm.kind == AlarmKind::UnlikePeers {
                div {
                    dt { "Peers compared" }
                    dd { (alarm.peers.map_or(0, |peers| peers.turbines)) }
                }
            } @else {
                @if let Some(peers) = alarm.peers {
                    div {
                        dt { "Median of " (counted(peers.turbines, "peer")) }
                        dd { (alarm.unit.show(peers.size)) }
                    }
                }
                div { dt { "Estimated onset" } dd { (zone.labelled_minute(alarm.onset)) } }
            }
            @if !affected.is_empty() {
                div { dt { "Turbines affected" } dd { (affected.join(", ")) } }
            }
            div { dt { "Raised" } dd { (zone.labelled_minute(alarm.raised_at)) } }
            div { dt { "Model" } dd { "version " (alarm.model_version) } }
            @if !other_signals.is_empty() {
                div {
                    dt { "Other signals" }
                    dd {
                        @for (index, other) in other_signals.iter().enumerate() {
                            @if index > 0 { " · " }
                            (signal_label(reporting, &other.signal))
                            @if other.size != 0.0 {
                                " "
                                span.name { (other.unit.show(other.size)) }
                            }
                        }
                    }
                }
            }
        }
    }
}

/// An alarm's stake, sizes, times and other signals.
pub fn alarm_facts(alarm: &Alarm) -> Markup {
    let reporting = Reporting {
        timezone: alarm.timezone.clone(),
        ..Reporting::default()
    };
    alarm_facts_for(alarm, &reporting)
}

/// Like [`alarm_facts`], with a farm's display names and time zone.
pub fn alarm_facts_for(alarm: &Alarm, reporting: &Reporting) -> Markup {
    let zone = reporting.zone();
    html! {
        dl.figures {
            @if let Some(stake) = &alarm.stake {
                @let ranked = html! {
                    @if stake.money.is_some() { "ranks as " (format_energy(stake.mwh)) }
                };
                (tile("At stake", &stake.show(&alarm.currency), ranked))
            }
            (size_tiles(alarm, &zone))
            (temperature_tiles(alarm))
            (energy_tiles(alarm))
        }
        @if let Some(stake) = &alarm.stake {
            p.small { b { "Why it ranks here: " } (stake.reason) }
        }
        (detail_list(alarm, reporting, &zone))
    }
}
