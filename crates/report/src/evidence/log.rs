//! What the turbine's controller wrote in its status log around an alarm.

use std::{cmp::Reverse, collections::BTreeMap};

use maud::{Markup, html};
use rotorwatch_domain::{
    Alarm, Component, Event, EventKind, Period, Timestamp, Zone, counted, thousands,
};

use crate::wording::{dates_in, words};

const MAX_MESSAGES: usize = 10;

/// All the entries that have one kind and one text.
struct Message {
    kind: EventKind,
    text: String,
    before_onset: u64,
    since_onset: u64,
    last: Timestamp,
}

/// The log's entries, grouped into messages. Each list starts with the messages that came most
/// often since the onset.
#[derive(Default)]
pub(super) struct ControllerLog {
    of_component: Vec<Message>,
    without_component: Vec<Message>,
    /// Whether the turbine's status log has any entry in the period, for whichever component.
    has_entries: bool,
}

fn group_into_messages<'a>(
    entries: impl Iterator<Item = &'a Event>,
    onset: Timestamp,
) -> Vec<Message> {
    let mut by_text = BTreeMap::<(EventKind, &str), Message>::new();
    for entry in entries {
        let message = by_text
            .entry((entry.kind, &entry.text))
            .or_insert_with(|| Message {
                kind: entry.kind,
                text: entry.text.clone(),
                before_onset: 0,
                since_onset: 0,
                last: entry.start,
            });
        if entry.start < onset {
            message.before_onset += 1;
        } else {
            message.since_onset += 1;
        }
        message.last = message.last.max(entry.start);
    }
    let mut messages: Vec<Message> = by_text.into_values().collect();
    messages.sort_by_key(|message| Reverse((message.since_onset, message.last)));
    messages
}

fn table(messages: &[Message], zone: &Zone) -> Markup {
    html! {
        div.scroll {
            table.log {
                thead {
                    tr {
                        th { "Entry" }
                        th.count { "Before the onset" }
                        th.count { "Since" }
                        th.count { "Last" }
                    }
                }
                tbody {
                    @for message in messages.iter().take(MAX_MESSAGES) {
                        tr {
                            td { (message.text) div.soft.small { (words(message.kind.as_str())) } }
                            td.number { (thousands(message.before_onset)) }
                            td.number { b { (thousands(message.since_onset)) } }
                            td.count {
                                span.name { (zone.format_date(message.last)) }
                                " "
                                span.name {
                                    (zone.format(message.last, "%H:%M")) " "
                                    (zone.abbreviation(message.last))
                                }
                            }
                        }
                    }
                }
            }
        }
        @if messages.len() > MAX_MESSAGES {
            p.soft.small { "And " (counted(messages.len() - MAX_MESSAGES, "rarer message")) "." }
        }
    }
}

impl ControllerLog {
    /// `events` must be those of the alarm's turbine. Failures and repairs are left out, because
    /// they come from a logbook and not from the controller.
    pub(super) fn of(events: &[Event], alarm: &Alarm) -> Self {
        let entries = || events.iter().filter(|event| !event.is_fault());
        let of_component =
            entries().filter(|entry| entry.component.as_ref() == Some(&alarm.component));
        Self {
            of_component: group_into_messages(of_component, alarm.onset),
            without_component: group_into_messages(
                entries().filter(|entry| entry.component.is_none()),
                alarm.onset,
            ),
            has_entries: entries().next().is_some(),
        }
    }

    pub(super) fn render(&self, component: &Component, period: Period, zone: &Zone) -> Markup {
        let dates = dates_in(zone, period);
        html! {
            @if !self.has_entries {
                p.soft { "There are no status-log entries for this turbine from " (dates) "." }
            } @else if self.of_component.is_empty() {
                p.soft {
                    "The controller logged nothing about the " (component.label()) " from " (dates)
                    "."
                }
            } @else {
                p.soft.small { "About the " (component.label()) ", from " (dates) "." }
                (table(&self.of_component, zone))
            }
            @if !self.without_component.is_empty() {
                details {
                    summary {
                        (counted(self.without_component.len(), "message")) " with no component"
                    }
                    (table(&self.without_component, zone))
                }
            }
        }
    }
}
