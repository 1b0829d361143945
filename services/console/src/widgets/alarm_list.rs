//! Alarms in a list: one compact card for each.

use std::cmp::Reverse;

use maud::{Markup, html};
use rotorwatch_domain::{Alarm, Timestamp};
use rotorwatch_report::{alarm_chips, alarm_stake, severity_badge, short_summary};

use crate::link::Link;

/// The form field that holds the id of each ticked alarm.
pub(crate) const TICKED_FIELD: &str = "alarm";

#[derive(Clone, Copy, Default)]
pub(crate) struct Listing {
    /// Whether each alarm's title names its farm, for a list that spans farms.
    pub(crate) with_farm: bool,
    /// Whether each alarm has a checkbox, for the form that surrounds the list.
    pub(crate) with_checkboxes: bool,
}

/// Sorts alarms with the most urgent first.
pub(crate) fn by_urgency(mut alarms: Vec<Alarm>) -> Vec<Alarm> {
    alarms.sort_by_cached_key(|alarm| Reverse(alarm.urgency()));
    alarms
}

pub(crate) fn alarm_title(alarm: &Alarm) -> String {
    format!("{} · {}", alarm.turbines_label(), alarm.component.label())
}

/// An alarm's state in a few words. If they end with a time, the zone's abbreviation is added.
pub(crate) fn alarm_state(alarm: &Alarm, now: Timestamp) -> String {
    let zone = alarm.zone();
    let state = alarm.status_in(&zone, now);
    let mut times = alarm.cleared_at.into_iter().chain(alarm.snoozed_until);
    match times.find(|&time| state.ends_with(&zone.format_minute(time))) {
        Some(time) => format!("{state} {}", zone.abbreviation(time)),
        None => state,
    }
}

fn card(alarm: &Alarm, listing: Listing, now: Timestamp) -> Markup {
    let title = if listing.with_farm {
        format!("{} · {}", alarm.farm, alarm_title(alarm))
    } else {
        alarm_title(alarm)
    };
    html! {
        li class={ "card " (alarm.severity) @if !alarm.is_open() { " ended" } } {
            div.heading {
                @if listing.with_checkboxes {
                    input type="checkbox" name=(TICKED_FIELD) value=(alarm.id)
                        aria-label={ "Tick " (title) };
                }
                (severity_badge(alarm.severity))
                h3 { a href=(Link::alarm(alarm.id)) { (title) } }
                (alarm_stake(alarm))
            }
            div.glance {
                (alarm_chips(alarm))
                @if !alarm.assignee.is_empty() {
                    span.chip.handled { "assigned to " (alarm.assignee) }
                }
                @if !alarm.work_order.is_empty() {
                    span.chip.handled { "work order " (alarm.work_order) }
                }
                span.soft {
                    "raised " (alarm.zone().labelled_minute(alarm.raised_at)) " · "
                    span.name { (alarm_state(alarm, now)) }
                }
            }
            (short_summary(alarm))
        }
    }
}

pub(crate) fn alarm_list(alarms: &[Alarm], listing: Listing) -> Markup {
    let now = Timestamp::now();
    html! { ul.alarms { @for alarm in alarms { (card(alarm, listing, now)) } } }
}
