//! Searching, ranking and exporting alarms.

use std::{cmp::Reverse, io::Write};

use anyhow::Result;
use rotorwatch_domain::{Alarm, AlarmKind, AlarmSearch, Component, Severity, TurbineId};

use super::{row, state};
use crate::{
    output::{self, cell},
    remote::Listing,
};

#[derive(clap::Args)]
pub(in crate::commands) struct List {
    /// Only this turbine's
    #[arg(long, value_name = "NAME")]
    turbine: Option<TurbineId>,
    /// Only those that are neither cleared nor closed
    #[arg(long)]
    open: bool,
    /// Only those of this severity: info, warning or critical
    #[arg(long, value_name = "SEVERITY")]
    severity: Option<Severity>,
    /// Only this component's
    #[arg(long, value_name = "NAME")]
    component: Option<Component>,
    /// Only those of this kind, such as drift or yaw_stuck
    #[arg(long, value_name = "KIND")]
    alarm_kind: Option<AlarmKind>,
    /// Only those that are assigned to this name
    #[arg(long, value_name = "NAME")]
    assigned_to: Option<String>,
    /// Only those with all of these words in their names, summary, notes, comments or work order
    #[arg(
        long,
        value_name = "WORDS",
        default_value = "",
        hide_default_value = true
    )]
    search: String,
    /// List the highest stake first, with each one's stake, size now and trend
    #[arg(long)]
    ranked: bool,
    /// Print CSV with the columns of alarms.csv
    #[arg(long, conflicts_with = "json")]
    csv: bool,
    #[command(flatten)]
    listing: Listing,
}

const HEADER: [&str; 9] = [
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

fn short_id(alarm: &Alarm) -> String {
    alarm.id.to_string()[..8].to_owned()
}

fn plain_row(alarm: &Alarm) -> [String; 9] {
    let [turbine, component, severity, kind, _, size, raised, _] = row(alarm);
    [
        short_id(alarm),
        alarm.farm.to_string(),
        turbine,
        component,
        severity,
        kind,
        size,
        raised,
        state(alarm),
    ]
}

fn ranked_row(alarm: &Alarm) -> [String; 10] {
    let [turbine, component, severity, ..] = row(alarm);
    [
        short_id(alarm),
        alarm.farm.to_string(),
        turbine,
        component,
        severity,
        cell(
            alarm
                .stake
                .as_ref()
                .map(|stake| stake.show(&alarm.currency)),
        ),
        cell(
            alarm
                .size_now
                .filter(|_| alarm.is_open())
                .map(|size| alarm.unit.show(size)),
        ),
        cell(alarm.trend.filter(|_| alarm.is_open())),
        cell(Some(&alarm.assignee).filter(|name| !name.is_empty())),
        state(alarm),
    ]
}

impl List {
    pub(super) async fn run(self) -> Result<()> {
        let Listing {
            farm,
            format,
            connection,
        } = self.listing;
        let search = AlarmSearch {
            farm,
            turbine: self.turbine,
            open_only: self.open,
            severity: self.severity,
            component: self.component,
            kind: self.alarm_kind,
            assignee: self.assigned_to,
            text: self.search,
        };
        let mut alarms = connection
            .open()?
            .detector
            .search_alarms(&search, usize::MAX)
            .await?;
        if self.ranked {
            alarms.sort_by_key(|alarm| Reverse(alarm.urgency()));
        }
        if self.csv {
            Ok(std::io::stdout().write_all(&rotorwatch_report::alarms_csv(&alarms)?)?)
        } else if self.ranked && !format.json {
            output::table(RANKED_HEADER, alarms.iter().map(ranked_row))
        } else {
            format.list(&alarms, HEADER, plain_row)
        }
    }
}
