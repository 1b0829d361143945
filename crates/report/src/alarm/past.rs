//! What had happened to an alarm's component before it: earlier alarms, and logged repairs and
//! failures.

use std::cmp::Reverse;

use maud::{Markup, html};
use rotorwatch_domain::{Alarm, AlarmId, Episode, Event, Timestamp, Zone};

use super::{glance::recurrence, label::severity_badge};
use crate::wording::{signed, words};

fn episode_entry(episode: &Episode, zone: &Zone, link: &dyn Fn(AlarmId) -> String) -> Markup {
    html! {
        (severity_badge(episode.severity)) " "
        a href=(link(episode.id)) {
            @if episode.size == 0.0 {
                "Alarm"
            } @else {
                (signed(&episode.unit, episode.size)) " at its worst"
            }
        }
        @if let Some(cleared) = episode.cleared_at { ", cleared " (zone.format_date(cleared)) }
        @if let Some(verdict) = episode.verdict { ", closed: " (words(verdict.as_str())) }
    }
}

fn repair_entry(event: &Event) -> Markup {
    html! { span.badge.info { "logged " (event.kind) } " " (event.text) }
}

/// A table of the component's earlier alarms and repairs, newest first. `None` if there are none.
/// `link` gives the URL of an alarm.
pub fn component_history(
    alarm: &Alarm,
    zone: &Zone,
    link: &dyn Fn(AlarmId) -> String,
) -> Option<Markup> {
    let episodes = alarm
        .earlier_episodes
        .iter()
        .map(|episode| (episode.raised_at, episode_entry(episode, zone, link)));
    let repairs = alarm
        .earlier_repairs
        .iter()
        .map(|event| (event.start, repair_entry(event)));
    let mut entries: Vec<(Timestamp, Markup)> = episodes.chain(repairs).collect();
    if entries.is_empty() {
        return None;
    }
    entries.sort_by_key(|(time, _)| Reverse(*time));
    Some(html! {
        div.past {
            h4 {
                "Earlier on this component"
                @if let Some(recurrence) = recurrence(alarm) {
                    " "
                    span.chip.recurrent { "this is the " (recurrence) }
                }
            }
            table {
                tbody {
                    @for (time, entry) in entries {
                        tr { td.name { (zone.format_date(time)) } td { (entry) } }
                    }
                }
            }
        }
    })
}
