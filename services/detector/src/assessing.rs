//! Keeping each stored alarm's assessment up to date: its earlier episodes and repairs, its money and its stake.
//!
//! An assessment rests on the farm's other alarms, its logbook and its policy. It is stored with the alarm, so that
//! listings need not work it out, and it is made again in every write that changes any of the three.

use std::collections::BTreeMap;

use rotorwatch_domain::{
    Alarm, Component, Episode, Event, FarmId, FarmStake, Reporting, Result, TurbineId,
};
use rotorwatch_store::{Key, Reader, Table, Writer};
use serde::{Deserialize, Serialize};

use crate::alarms;

/// By farm.
const FACTS: Table<FarmFacts> = Table::new("farm_facts");
/// By farm.
const TOTALS: Table<FarmTotals> = Table::new("farm_totals");
/// A farm's latest failures and repairs are kept, up to this many, each with this many characters of its text.
const MOST_FAULTS: usize = 5000;
const LONGEST_FAULT_TEXT: usize = 200;

/// A copy of what the registry knows, so that alarms can be assessed inside a write, and while the registry is away.
#[derive(Default, Serialize, Deserialize)]
pub(crate) struct FarmFacts {
    pub(crate) reporting: Reporting,
    /// The logged failures and repairs, oldest first.
    pub(crate) faults: Vec<Event>,
    pub(crate) logbook_revision: u64,
}

/// What a farm's summary needs. It is small, as the front page reads every farm's.
#[derive(Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct FarmTotals {
    pub(crate) stake: FarmStake,
    pub(crate) timezone: String,
}

impl FarmFacts {
    pub(crate) fn key(farm: &FarmId) -> Key<Self> {
        FACTS.key().name(farm)
    }

    /// `logged` are all of the farm's failures and repairs at that revision, oldest first.
    pub(crate) fn set_faults(&mut self, mut logged: Vec<Event>, logbook_revision: u64) {
        self.logbook_revision = logbook_revision;
        self.faults = logged.split_off(logged.len().saturating_sub(MOST_FAULTS));
        for fault in &mut self.faults {
            fault.text = fault.text.chars().take(LONGEST_FAULT_TEXT).collect();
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

/// All that a farm's alarms are assessed by.
struct Assessor {
    reporting: Reporting,
    episodes: BTreeMap<(TurbineId, Component), Vec<Episode>>,
    faults: BTreeMap<TurbineId, Vec<Event>>,
}

impl Assessor {
    /// `alarms` are all of the farm's, in the order in which they were raised.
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

/// Assesses all of a farm's alarms as this write has left them, and then assesses and logs `steps`.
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
            alarms::save(records, std::slice::from_ref(alarm), &[])?;
        }
    }
    let totals = FarmTotals {
        stake: FarmStake::of(&farm_alarms),
        timezone: assessor.reporting.timezone.clone(),
    };
    if totals != FarmTotals::read(records, farm)? {
        records.put(FarmTotals::key(farm), &totals)?;
    }
    steps.iter_mut().for_each(|step| assessor.assess(step));
    alarms::save(records, &[], steps)
}
