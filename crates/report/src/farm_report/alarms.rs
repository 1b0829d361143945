//! The report's sections on alarms.

use std::cmp::Reverse;

use maud::{Markup, html};
use rotorwatch_domain::{Alarm, AlarmId, Reporting, Severity, Zone, counted};

use super::contents::Report;
use crate::{
    alarm::{
        alarm_chips, alarm_facts_for, alarm_size, alarm_stake, component_history, severity_badge,
        short_summary,
    },
    evidence::Evidence,
    wording::signal_label,
};

/// The link to an alarm's evidence within the report.
pub(super) fn anchor(alarm: AlarmId) -> String {
    format!("#{alarm}")
}

fn by_urgency(report: &Report) -> Vec<&Evidence> {
    let mut alarms: Vec<&Evidence> = report.alarms.iter().collect();
    alarms.sort_by_key(|evidence| Reverse(evidence.alarm.urgency()));
    alarms
}

fn title(alarm: &Alarm) -> String {
    format!("{} · {}", alarm.turbines_label(), alarm.component.label())
}

fn dates(alarm: &Alarm, zone: &Zone) -> String {
    match alarm.cleared_at {
        Some(cleared) => format!(
            "{} to {}",
            zone.format_date(alarm.raised_at),
            zone.format_date(cleared)
        ),
        None => format!("open since {}", zone.format_date(alarm.raised_at)),
    }
}

fn ended_table(ended: &[&Alarm], reporting: &Reporting) -> Markup {
    let zone = reporting.zone();
    html! { table {
        thead { tr {
            th { "Severity" } th { "Turbine" } th { "Component" } th { "Signal" }
            th.number { "At its worst" } th.number { "Raised" } th.number { "Cleared" }
        } }
        tbody { @for alarm in ended { tr {
            td { (severity_badge(alarm.severity)) }
            td { (alarm.turbines_label()) }
            td { a href=(anchor(alarm.id)) { (alarm.component.label()) } }
            td { (signal_label(reporting, alarm.lead_signal())) }
            td.number { (alarm_size(alarm)) }
            td.number { (zone.format_date(alarm.raised_at)) }
            td.number { @if let Some(cleared) = alarm.cleared_at { (zone.format_date(cleared)) } }
        } } }
    } }
}

/// The summary at the top: the open warnings and critical alarms, and a table of those that ended.
pub(super) fn attention(report: &Report) -> Markup {
    let zone = report.reporting.zone();
    let serious = by_urgency(report)
        .into_iter()
        .map(|evidence| &evidence.alarm)
        .filter(|alarm| alarm.severity > Severity::Info);
    let (open, ended): (Vec<&Alarm>, Vec<&Alarm>) = serious.partition(|alarm| alarm.is_open());
    html! {
        h2 { "What needs attention" }
        @if open.is_empty() {
            div.card.clear { p { "No warning or critical alarm is open at the end of the data." } }
        } @else {
            p.soft { "The open alarms, with the most at stake first. Each leads to its evidence." }
        }
        ul.alarms {
            @for alarm in &open {
                li class={ "card " (alarm.severity) } {
                    div.heading {
                        (severity_badge(alarm.severity))
                        h3 { a href=(anchor(alarm.id)) { (title(alarm)) } }
                        (alarm_stake(alarm))
                    }
                    div.glance { (alarm_chips(alarm)) span.soft { (dates(alarm, &zone)) } }
                    (short_summary(alarm))
                }
            }
        }
        @if !ended.is_empty() {
            div.card.scroll {
                p {
                    b { (counted(ended.len(), "earlier departure")) }
                    " ended before the end of the data."
                }
                (ended_table(&ended, &report.reporting))
            }
        }
    }
}

/// The evidence of every alarm.
pub(super) fn details(report: &Report) -> Markup {
    let (serious, informational): (Vec<&Evidence>, Vec<&Evidence>) = by_urgency(report)
        .into_iter()
        .partition(|evidence| evidence.alarm.severity > Severity::Info);
    html! {
        @if !serious.is_empty() { h2 { "Warnings and critical alarms" } }
        @for evidence in serious { (detail(evidence, &report.reporting)) }
        @if !informational.is_empty() {
            h2 { "For information" }
            p.soft {
                "Changes that are no fault in themselves: parts that run cooler, shifts that the "
                "whole farm shares, and gaps in the data."
            }
        }
        @for evidence in informational { (detail(evidence, &report.reporting)) }
    }
}

fn detail(evidence: &Evidence, reporting: &Reporting) -> Markup {
    let alarm = &evidence.alarm;
    let zone = reporting.zone();
    html! {
        article id=(alarm.id) class={ "card " (alarm.severity) } {
            div.heading {
                (severity_badge(alarm.severity))
                h3 { (title(alarm)) }
                span.soft { (dates(alarm, &zone)) }
            }
            p { (alarm.summary) }
            (alarm_facts_for(alarm, reporting))
            @if let Some(past) = component_history(alarm, &zone, &anchor) { (past) }
            (evidence.render_charts(reporting))
            @if let Some(plot) = evidence.render_load(reporting) { (plot) }
            h4 { "The controller's log" }
            (evidence.render_log(&zone))
        }
    }
}
