//! Alarms in a list: one compact card for each.

use std::cmp::Reverse;

use maud::{Markup, html};
use rotorwatch_domain::{Alarm, Timestamp};
use rotorwatch_report::{alarm_glance, alarm_stake, badge, short_summary};

use crate::link::Link;

/// The form field that holds the id of each ticked alarm.
pub(crate) const TICKED: &str = "alarm";

#[derive(Clone, Copy, Default)]
pub(crate) struct Listing {
    /// Whether the list spans farms, so that each alarm names its own.
    pub(crate) with_farm: bool,
    /// Whether each alarm has a checkbox, for the form that surrounds the list.
    pub(crate) with_ticks: bool,
}

pub(crate) fn by_urgency(mut alarms: Vec<Alarm>) -> Vec<Alarm> {
    alarms.sort_by_cached_key(|alarm| Reverse(alarm.urgency()));
    alarms
}

pub(crate) fn alarm_title(alarm: &Alarm, with_farm: bool) -> String {
    let title = format!("{} · {}", alarm.turbines_label(), alarm.component.label());
    if with_farm {
        format!("{} · {title}", alarm.farm)
    } else {
        title
    }
}

/// Where it stands, in a few words. A time in them names its zone.
pub(crate) fn standing(alarm: &Alarm, now: Timestamp) -> String {
    let zone = alarm.zone();
    let words = alarm.standing_in(&zone, now);
    let mut times = alarm.cleared_at.into_iter().chain(alarm.snoozed_until);
    match times.find(|&time| words.ends_with(&zone.minute(time))) {
        Some(time) => format!("{words} {}", zone.abbreviation(time)),
        None => words,
    }
}

fn card(alarm: &Alarm, listing: Listing, now: Timestamp) -> Markup {
    let title = alarm_title(alarm, listing.with_farm);
    html! { li class={ "card " (alarm.severity) @if !alarm.is_open() { " ended" } } {
        div.heading {
            @if listing.with_ticks { input type="checkbox" name=(TICKED) value=(alarm.id) aria-label={ "Tick " (title) }; }
            (badge(alarm.severity))
            h3 { a href=(Link::alarm(alarm.id)) { (title) } }
            (alarm_stake(alarm))
        }
        div.glance {
            (alarm_glance(alarm))
            @if !alarm.assignee.is_empty() { span.chip.handled { "assigned to " (alarm.assignee) } }
            @if !alarm.work_order.is_empty() { span.chip.handled { "work order " (alarm.work_order) } }
            span.soft { "raised " (alarm.zone().labelled_minute(alarm.raised_at)) " · " span.name { (standing(alarm, now)) } }
        }
        (short_summary(alarm))
    } }
}

pub(crate) fn alarm_list(alarms: &[Alarm], listing: Listing) -> Markup {
    let now = Timestamp::now();
    html! { ul.alarms { @for alarm in alarms { (card(alarm, listing, now)) } } }
}
