//! How a farm's alarms have turned out, and which of its logged failures were warned of.

use maud::{Markup, html};
use rotorwatch_domain::{AlarmId, LoggedFailure, TrackRecord, Zone, counted};

/// This many of the latest failures are shown. The older ones start folded.
const MAX_UNFOLDED: usize = 10;

fn notice_text(failure: &LoggedFailure) -> String {
    match failure.notice_days {
        Some(days) if days >= 1.0 => format!("{} ahead", counted(days.round() as u64, "day")),
        Some(_) => "less than a day ahead".to_owned(),
        None => "see the alarm".to_owned(),
    }
}

fn failure_row(failure: &LoggedFailure, zone: &Zone, link: &dyn Fn(AlarmId) -> String) -> Markup {
    html! {
        @let event = &failure.event;
        tr {
            td {
                span.name title=(zone.labelled_minute(event.start)) { (zone.format_date(event.start)) }
                " · "
                (event.turbine) " · "
                @if let Some(component) = &event.component { (component.label()) " " }
                (event.kind)
                @if !event.text.is_empty() { p.soft.small.clamp { (event.text) } }
            }
            td {
                @match failure.alarm {
                    Some(alarm) if failure.is_standing_finding => {
                        span.badge.warning { "missed" }
                        " "
                        a href=(link(alarm)) { "but had a standing finding" }
                    },
                    Some(alarm) => {
                        span.badge.good { "warned" }
                        " "
                        a href=(link(alarm)) { (notice_text(failure)) }
                    },
                    None => span.badge.warning { "missed" },
                }
            }
        }
    }
}

fn table(failures: &[LoggedFailure], zone: &Zone, link: &dyn Fn(AlarmId) -> String) -> Markup {
    html! {
        div.scroll {
            table.record {
                thead { tr { th { "In the logbook" } th { "Outcome" } } }
                tbody {
                    @for failure in failures { (failure_row(failure, zone, link)) }
                }
            }
        }
    }
}

/// The counts of a farm's verdicts, and a table of its logged failures. `link` gives the URL of an
/// alarm.
pub fn track_record(record: &TrackRecord, zone: &Zone, link: &dyn Fn(AlarmId) -> String) -> Markup {
    let (latest, older) = record
        .failures
        .split_at(record.failures.len().min(MAX_UNFOLDED));
    html! {
        p {
            @if let Some(since) = record.since { "Since " (zone.format_date(since)) ": " }
            (record.sentences())
        }
        @if record.judged() > 0 {
            dl {
                div { dt { "Confirmed" } dd { (record.confirmed) } }
                div { dt { "False" } dd { (record.false_alarms) } }
                div { dt { "Sensor faults" } dd { (record.sensor_faults) } }
                div { dt { "Expected changes" } dd { (record.expected_changes) } }
            }
        }
        @if !latest.is_empty() { (table(latest, zone, link)) }
        @if !older.is_empty() {
            details {
                summary { (counted(older.len(), "older failure")) }
                (table(older, zone, link))
            }
        }
    }
}
