//! The sections on alarms.

use std::cmp::Reverse;

use maud::{Markup, html};
use rotorwatch_domain::{Alarm, AlarmKind, Severity, counted};

use crate::{Evidence, Report, peer_curves};

fn by_urgency(report: &Report) -> Vec<&Evidence> {
    let mut alarms: Vec<&Evidence> = report.alarms.iter().collect();
    alarms.sort_by_key(|evidence| Reverse(evidence.alarm.urgency()));
    alarms
}

pub fn badge(severity: Severity) -> Markup {
    html! { span class={ "badge " (severity) } { (severity) } }
}

fn heading(alarm: &Alarm) -> Markup {
    html! {
        div.heading {
            (badge(alarm.severity))
            h3 { (alarm.turbines_label()) " · " (alarm.component.label()) }
            span.soft {
                @match alarm.cleared_at {
                    Some(cleared) => { (alarm.raised_at.date()) " to " (cleared.date()) },
                    None => { "open since " (alarm.raised_at.date()) },
                }
            }
        }
        p { (alarm.summary) }
    }
}

pub(crate) fn attention(report: &Report) -> Markup {
    let serious = by_urgency(report)
        .into_iter()
        .map(|evidence| &evidence.alarm)
        .filter(|alarm| alarm.severity > Severity::Info);
    let (open, ended): (Vec<&Alarm>, Vec<&Alarm>) = serious.partition(|alarm| alarm.is_open());
    html! {
        h2 { "What needs attention" }
        @if open.is_empty() {
            div.card.clear { p { "No warning or critical alarm is open at the end of the data." } }
        }
        @for alarm in &open {
            div class={ "card " (alarm.severity) } { (heading(alarm)) a href={ "#" (alarm.id) } { "See the evidence" } }
        }
        @if !ended.is_empty() {
            div.card.scroll {
                p { b { (counted(ended.len(), "earlier departure")) } " ended before the end of the data." }
                table {
                    thead { tr { th { "Severity" } th { "Turbine" } th { "Component" } th { "Signal" } th.number { "Size" } th.number { "Raised" } th.number { "Cleared" } } }
                    tbody { @for alarm in &ended {
                        tr {
                            td { (badge(alarm.severity)) }
                            td { (alarm.turbines_label()) }
                            td { a href={ "#" (alarm.id) } { (alarm.component.label()) } }
                            td { (alarm.signal) }
                            td.number { (alarm_size(alarm)) }
                            td.number { (alarm.raised_at.date()) }
                            td.number { @if let Some(cleared) = alarm.cleared_at { (cleared.date()) } }
                        }
                    } }
                }
            }
        }
    }
}

/// A sensor that is frozen or missing has no size.
pub fn alarm_size(alarm: &Alarm) -> String {
    match alarm.size {
        0.0 => alarm.kind.as_str().replace('_', " "),
        size => format!("{}{}", if size > 0.0 { "+" } else { "" }, alarm.unit.show(size)),
    }
}

pub(crate) fn details(report: &Report) -> Markup {
    let (serious, news): (Vec<&Evidence>, Vec<&Evidence>) =
        by_urgency(report).into_iter().partition(|evidence| evidence.alarm.severity > Severity::Info);
    html! {
        @if !serious.is_empty() { h2 { "Warnings and critical alarms" } }
        @for evidence in serious { (detail(evidence)) }
        @if !news.is_empty() {
            h2 { "For information" }
            p.soft { "Changes that are no fault in themselves: parts that run cooler, shifts that the whole farm shares, and gaps in the data." }
        }
        @for evidence in news { (detail(evidence)) }
    }
}

/// Its size, its times and its other signals.
pub fn alarm_facts(alarm: &Alarm) -> Markup {
    let others = alarm.contributions.iter().skip(1).take(4);
    let others: Vec<String> =
        others.map(|other| format!("{} {}", other.signal, other.unit.show(other.size))).collect();
    let affected: Vec<&str> = alarm.affected.iter().map(|affected| affected.turbine.as_str()).collect();
    html! { dl {
        @if alarm.kind == AlarmKind::UnlikePeers {
            div { dt { "At high load, against the peers' median" } dd { (alarm_size(alarm)) } }
            div { dt { "Peers compared" } dd { (alarm.peers.map_or(0, |peers| peers.turbines)) } }
        } @else {
            div { dt { "Largest departure" } dd { (alarm_size(alarm)) } }
            @if let Some(peers) = alarm.peers {
                div { dt { "Median of " (counted(peers.turbines, "peer")) } dd { (alarm.unit.show(peers.size)) } }
            }
            div { dt { "Estimated onset (UTC)" } dd { (alarm.onset.minute()) } }
        }
        @if !affected.is_empty() { div { dt { "Turbines affected" } dd { (affected.join(", ")) } } }
        div { dt { "Raised (UTC)" } dd { (alarm.raised_at.minute()) } }
        div { dt { "Model" } dd { "version " (alarm.model_version) } }
        @if !others.is_empty() { div { dt { "Other signals" } dd { (others.join(" · ")) } } }
    } }
}

fn detail(Evidence { alarm, trace }: &Evidence) -> Markup {
    let chart = peer_curves(alarm).unwrap_or_else(|| trace.render());
    html! { article id=(alarm.id) class={ "card " (alarm.severity) } { (heading(alarm)) (alarm_facts(alarm)) (chart) } }
}
