//! Searching, ranking and exporting alarms, and their tables.

use std::{cmp::Reverse, io::Write};

use anyhow::Result;
use rotorwatch_domain::{Alarm, AlarmKind, AlarmSearch, Component, Severity, Timestamp, TurbineId};
use rotorwatch_report::alarms_csv;

use super::describe_state;
use crate::{
    flags::ListingFlags,
    output::{self, cell, short_id, text_cell},
};

#[derive(clap::Args)]
pub(in crate::commands) struct List {
    /// Only this turbine
    #[arg(long, value_name = "NAME")]
    turbine: Option<TurbineId>,
    /// Only alarms that are neither cleared nor closed
    #[arg(long)]
    open: bool,
    /// Only this severity: info, warning or critical
    #[arg(long, value_name = "SEVERITY")]
    severity: Option<Severity>,
    /// Only this component
    #[arg(long, value_name = "NAME")]
    component: Option<Component>,
    /// Only this kind of alarm, such as drift or yaw_stuck
    #[arg(long, value_name = "KIND")]
    alarm_kind: Option<AlarmKind>,
    /// Only alarms that are assigned to this name
    #[arg(long, value_name = "NAME")]
    assigned_to: Option<String>,
    /// Only alarms with all of these words in their names, summary, notes, comments or work order
    #[arg(
        long,
        value_name = "WORDS",
        default_value = "",
        hide_default_value = true
    )]
    search: String,
    /// List the highest stake first, with each alarm's stake, current size and trend
    #[arg(long)]
    ranked: bool,
    /// Print CSV with the columns of alarms.csv
    #[arg(long, conflicts_with = "json")]
    csv: bool,
    #[command(flatten)]
    listing: ListingFlags,
}

impl List {
    pub(super) async fn run(self) -> Result<()> {
        let search = AlarmSearch {
            farm: self.listing.farm,
            turbine: self.turbine,
            open_only: self.open,
            severity: self.severity,
            component: self.component,
            kind: self.alarm_kind,
            assignee: self.assigned_to,
            text: self.search,
        };
        let detector = self.listing.connection.open()?.detector;
        let no_limit = usize::MAX;
        let mut alarms = detector.search_alarms(&search, no_limit).await?;
        if self.ranked {
            alarms.sort_by_key(|alarm| Reverse(alarm.urgency()));
        }

        if self.csv {
            Ok(std::io::stdout().write_all(&alarms_csv(&alarms)?)?)
        } else if self.listing.format.json {
            output::json(&alarms)
        } else if self.ranked {
            output::table(RANKED_HEADER, alarms.iter().map(ranked_row))
        } else {
            output::table(LIST_HEADER, alarms.iter().map(list_row))
        }
    }
}

const LIST_HEADER: [&str; 9] = [
    "id",
    "farm",
    "turbine",
    "component",
    "severity",
    "kind",
    "size",
    "raised",
    "state",
];

fn list_row(alarm: &Alarm) -> [String; 9] {
    [
        short_id(alarm.id),
        alarm.farm.to_string(),
        turbine_cell(alarm),
        alarm.component.to_string(),
        alarm.severity.to_string(),
        alarm.kind.to_string(),
        size_cell(alarm),
        alarm.raised_at.format_minute(),
        describe_state(alarm),
    ]
}

const RANKED_HEADER: [&str; 10] = [
    "id",
    "farm",
    "turbine",
    "component",
    "severity",
    "at stake",
    "now",
    "trend",
    "assignee",
    "state",
];

fn ranked_row(alarm: &Alarm) -> [String; 10] {
    let stake = alarm.stake.as_ref();
    let size_now = alarm.size_now.filter(|_| alarm.is_open());
    let trend = alarm.trend.filter(|_| alarm.is_open());
    [
        short_id(alarm.id),
        alarm.farm.to_string(),
        turbine_cell(alarm),
        alarm.component.to_string(),
        alarm.severity.to_string(),
        cell(stake.map(|stake| stake.show(&alarm.currency))),
        cell(size_now.map(|size| alarm.unit.show(size))),
        cell(trend),
        text_cell(&alarm.assignee),
        describe_state(alarm),
    ]
}

const RUN_HEADER: [&str; 8] = [
    "turbine",
    "component",
    "severity",
    "kind",
    "signal",
    "size",
    "raised",
    "cleared",
];

/// Prints the table with which `rotorwatch run` ends.
pub(in crate::commands) fn print_run_table(alarms: &[&Alarm]) -> Result<()> {
    let rows = alarms.iter().map(|alarm| {
        [
            turbine_cell(alarm),
            alarm.component.to_string(),
            alarm.severity.to_string(),
            alarm.kind.to_string(),
            alarm.signal.to_string(),
            size_cell(alarm),
            alarm.raised_at.format_minute(),
            cell(alarm.cleared_at.map(Timestamp::format_minute)),
        ]
    });
    output::table(RUN_HEADER, rows)
}

/// The turbine, and the number of others that the alarm affects, as in `T1+2`. It is one word, so
/// that scripts which split the table at spaces keep their columns.
fn turbine_cell(alarm: &Alarm) -> String {
    match alarm.affected.len() {
        0 | 1 => alarm.turbine.to_string(),
        affected_count => format!("{}+{}", alarm.turbine, affected_count - 1),
    }
}

fn size_cell(alarm: &Alarm) -> String {
    cell((alarm.size != 0.0).then(|| alarm.unit.show(alarm.size)))
}
