//! Keeps each stored alarm's assessment up to date: its earlier episodes and repairs, its cost and
//! its stake.
//!
//! An assessment depends on the farm's other alarms, its logbook and its policy. It is stored with
//! the alarm, so that listings need not compute it. Every write that changes one of the three
//! computes it again.

use std::collections::BTreeMap;

use rotorwatch_domain::{
    Alarm, Component, Episode, Event, FarmId, FarmStake, Reporting, Result, TurbineId,
};
use rotorwatch_store::{Key, Reader, Table, Writer};
use serde::{Deserialize, Serialize};

use super::{alarm_log, alarms};

/// Keyed by farm.
const FACTS: Table<FarmFacts> = Table::new("farm_facts");
/// Keyed by farm.
const TOTALS: Table<FarmTotals> = Table::new("farm_totals");
/// Only this many of a farm's latest failures and repairs are copied.
const MAX_FAULTS: usize = 5000;
/// The text of a copied failure or repair is cut to this length.
const MAX_FAULT_TEXT_CHARS: usize = 200;

/// A copy of a farm's reporting policy and logbook from the registry. With it, alarms can be
/// assessed inside a write, and while the registry is down.
#[derive(Default, Serialize, Deserialize)]
pub(crate) struct FarmFacts {
    pub(crate) reporting: Reporting,
    /// The logged failures and repairs, oldest first.
    pub(crate) faults: Vec<Event>,
    pub(crate) logbook_revision: u64,
}

/// The totals that a farm's summary shows. They are a small, separate record, because the front
/// page reads them for every farm.
#[derive(Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct FarmTotals {
    pub(crate) stake: FarmStake,
    pub(crate) timezone: String,
}

impl FarmFacts {
    pub(crate) fn key(farm: &FarmId) -> Key<Self> {
        FACTS.key().name(farm)
    }

    /// Replaces the faults. `logged` must be all of the farm's failures and repairs at
    /// `logbook_revision`, oldest first.
    pub(crate) fn set_faults(&mut self, mut logged: Vec<Event>, logbook_revision: u64) {
        self.logbook_revision = logbook_revision;
        self.faults = logged.split_off(logged.len().saturating_sub(MAX_FAULTS));
        for fault in &mut self.faults {
            fault.text = fault.text.chars().take(MAX_FAULT_TEXT_CHARS).collect();
        }
    }
}

impl FarmTotals {
    pub(crate) fn key(farm: &FarmId) -> Key<Self> {
        TOTALS.key().name(farm)
    }

    pub(crate) fn read(records: &Reader, farm: &FarmId) -> Result<Self> {
        Ok(records.get(&Self::key(farm))?.unwrap_or_default())
    }
}

/// The inputs of a farm's assessments, grouped for lookup.
struct Assessor {
    reporting: Reporting,
    episodes: BTreeMap<(TurbineId, Component), Vec<Episode>>,
    faults: BTreeMap<TurbineId, Vec<Event>>,
}

impl Assessor {
    /// `alarms` must be all of the farm's alarms, in the order in which they were raised.
    fn new(facts: FarmFacts, alarms: &[Alarm]) -> Self {
        let mut assessor = Self {
            reporting: facts.reporting,
            episodes: BTreeMap::new(),
            faults: BTreeMap::new(),
        };
        for alarm in alarms {
            let part = (alarm.turbine.clone(), alarm.component.clone());
            assessor
                .episodes
                .entry(part)
                .or_default()
                .extend(Episode::of(alarm));
        }
        for fault in facts.faults {
            assessor
                .faults
                .entry(fault.turbine.clone())
                .or_default()
                .push(fault);
        }
        assessor
    }

    fn assess(&self, alarm: &mut Alarm) {
        let part = (alarm.turbine.clone(), alarm.component.clone());
        let episodes = self.episodes.get(&part).map_or(&[][..], Vec::as_slice);
        let faults = self
            .faults
            .get(&alarm.turbine)
            .map_or(&[][..], Vec::as_slice);
        alarm.assess(episodes, faults, &self.reporting);
    }
}

/// Assesses all of a farm's alarms as this write has left them, and updates the farm's totals. Then
/// assesses `steps` and appends them to the log.
pub(crate) fn assess_and_log(
    records: &mut Writer,
    farm: &FarmId,
    steps: &mut [Alarm],
) -> Result<()> {
    let facts = records.get(&FarmFacts::key(farm))?.unwrap_or_default();
    let mut farm_alarms = alarms::of_farm_as_written(records, farm)?;
    let assessor = Assessor::new(facts, &farm_alarms);
    for alarm in &mut farm_alarms {
        let stored = alarm.clone();
        assessor.assess(alarm);
        if *alarm != stored {
            alarms::save(records, std::slice::from_ref(alarm))?;
        }
    }

    let totals = FarmTotals {
        stake: FarmStake::of(&farm_alarms),
        timezone: assessor.reporting.timezone.clone(),
    };
    if totals != FarmTotals::read(records, farm)? {
        records.put(FarmTotals::key(farm), &totals)?;
    }

    for step in steps.iter_mut() {
        assessor.assess(step);
    }
    alarm_log::append(records, steps)
}
