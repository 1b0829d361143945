//! From a farm's history to the rows that its models learn from.

use std::collections::BTreeMap;

use rayon::prelude::*;
use rotorwatch_domain::{
    Asset, Condition, Error, Event, Filter, Frame, LeftOut, Recipe, Result, RowCounts, Signal,
    SignalName, TurbineId,
};

use crate::{
    Input, Screen, ScreenState, Screened, hindsight, outliers, screens,
    wakes::{self, Wakes},
};

/// The fewest normal rows that a farm, or a target, is learnt from: a week of one turbine in production.
const FEWEST_ROWS: usize = 1000;

/// All that is known of a farm up to the end of a training period.
pub struct FarmHistory {
    pub signals: Vec<Signal>,
    pub turbines: Vec<TurbineHistory>,
    /// What is to be learnt from it.
    pub recipe: Recipe,
}

pub struct TurbineHistory {
    pub id: TurbineId,
    pub asset: Asset,
    pub rows: Frame,
    pub events: Vec<Event>,
    pub left_out: Vec<LeftOut>,
}

/// A farm's screened rows.
pub struct TrainingSet {
    /// Those of the recipe's that the farm has.
    pub inputs: Vec<Input>,
    /// The monitored signals that there is enough to learn from.
    pub targets: Vec<Signal>,
    pub turbines: Vec<TrainingTurbine>,
    /// What was left out or assumed, for the user.
    pub notes: Vec<String>,
}

pub struct TrainingTurbine {
    pub id: TurbineId,
    pub screen: Screen,
    pub rows: Screened,
    pub rotor_diameter_m: f64,
    pub(crate) wakes: Wakes,
}

impl TrainingSet {
    pub fn new(farm: &FarmHistory) -> Result<Self> {
        let mut notes = Vec::new();
        let (selection, screens) = screens::learn(farm, &mut notes)?;
        let screen_turbine = |(history, screen): (&TurbineHistory, Screen)| {
            let mut rows = screen.apply(&history.rows, &mut ScreenState::default())?;
            hindsight::extend_freezes(&mut rows);
            hindsight::apply_events(
                &mut rows,
                &history.events,
                farm.recipe.filters.contains(&Filter::Outage),
            );
            hindsight::leave_out(&mut rows, &history.left_out, &selection.targets);
            screen.mark_incomplete(&mut rows);
            if farm.recipe.filters.contains(&Filter::Cluster) {
                let targets = selection
                    .targets
                    .iter()
                    .filter(|_| !screen.required.is_empty())
                    .map(|target| &target.name);
                outliers::mark(
                    &mut rows,
                    &targets.chain(&screen.required).cloned().collect::<Vec<_>>(),
                );
            }
            let rotor_diameter_m = wakes::rotor_diameter(&history.asset, screen.rated_kw);
            let wakes = Wakes::around(
                &history.asset,
                rotor_diameter_m,
                farm.turbines.iter().map(|other| &other.asset),
            );
            Ok(TrainingTurbine {
                id: history.id.clone(),
                screen,
                rows,
                rotor_diameter_m,
                wakes,
            })
        };
        // Collected first, so that the error is always that of the first turbine to have one.
        let turbines: Vec<Result<TrainingTurbine>> = farm
            .turbines
            .par_iter()
            .zip(screens)
            .map(screen_turbine)
            .collect();
        let turbines = turbines.into_iter().collect::<Result<Vec<_>>>()?;
        require_rows(&turbines, &mut notes)?;
        let mut targets = Vec::new();
        for signal in &selection.targets {
            let values: Vec<f32> = turbines
                .iter()
                .flat_map(|turbine| turbine.normal_values(&signal.name))
                .collect();
            if values.len() < FEWEST_ROWS {
                notes.push(format!(
                    "{} is not monitored: it has only {} usable values.",
                    signal.name,
                    values.len()
                ));
            } else if values.iter().all(|&value| value == values[0]) {
                notes.push(format!(
                    "{} is not monitored: it never changes.",
                    signal.name
                ));
            } else {
                targets.push(signal.clone());
            }
        }
        if targets.is_empty() {
            return Err(Error::precondition(
                "no signal can be monitored: none is a target with enough usable values",
            ));
        }
        Ok(Self {
            inputs: selection.inputs,
            targets,
            turbines,
            notes,
        })
    }
}

impl TrainingTurbine {
    pub fn row_counts(&self) -> RowCounts {
        let mut counts = RowCounts::new();
        self.rows
            .conditions
            .iter()
            .for_each(|&condition| *counts.entry(condition).or_default() += 1);
        counts
    }

    pub fn normal_rows(&self) -> usize {
        self.rows
            .conditions
            .iter()
            .filter(|&&condition| condition == Condition::Normal)
            .count()
    }

    /// A signal's usable values on the normal rows.
    pub fn normal_values(&self, name: &SignalName) -> impl Iterator<Item = f32> {
        let rows = self
            .rows
            .target(name)
            .into_iter()
            .zip(&self.rows.conditions);
        rows.filter(|(value, condition)| **condition == Condition::Normal && !value.is_nan())
            .map(|(value, _)| value)
    }

    /// For each of `targets` that has any, how many of its values on the normal rows are not usable.
    pub fn values_left_out(&self, targets: &[Signal]) -> BTreeMap<SignalName, u64> {
        let rows = self.normal_rows();
        let counts = targets.iter().map(|t| {
            (
                t.name.clone(),
                (rows - self.normal_values(&t.name).count()) as u64,
            )
        });
        counts.filter(|(_, count)| *count > 0).collect()
    }
}

/// Refuses too few normal rows. A log that takes out most of them is named, in the error or in a note.
fn require_rows(turbines: &[TrainingTurbine], notes: &mut Vec<String>) -> Result<()> {
    let mut counts = RowCounts::new();
    for (condition, rows) in turbines.iter().flat_map(TrainingTurbine::row_counts) {
        *counts.entry(condition).or_default() += rows;
    }
    let total: u64 = counts.values().sum();
    let normal = counts.remove(&Condition::Normal).unwrap_or(0);
    let blamed_log = blame_log(&counts, normal);
    if normal >= FEWEST_ROWS as u64 {
        notes.extend(blamed_log.map(|blame| format!("Most rows are not learnt from. {blame}.")));
        return Ok(());
    }
    let reasons: String = counts
        .iter()
        .map(|(why, rows)| format!("; {rows}: {}", why.describe().to_lowercase()))
        .collect();
    let cause = blamed_log
        .map(|blame| format!(". {blame}"))
        .unwrap_or_default();
    Err(Error::precondition(format!(
        "too little data to train on: {normal} of {total} rows show normal operation, and {FEWEST_ROWS} are needed{reasons}{cause}"
    )))
}

/// A sentence on the logs, if they take out more rows than remain. They only take rows that would otherwise be normal.
fn blame_log(counts: &RowCounts, normal: u64) -> Option<String> {
    let rows_of = |conditions: &[Condition]| {
        conditions
            .iter()
            .filter_map(|condition| counts.get(condition))
            .sum::<u64>()
    };
    let by_logbook = rows_of(&[Condition::NearFailure]);
    let before_outages = rows_of(&[Condition::BeforeOutage]);
    let by_status_log = before_outages
        + rows_of(&[
            Condition::LoggedStop,
            Condition::LoggedStandby,
            Condition::LoggedWarning,
        ]);
    let taken = by_logbook + by_status_log;
    if taken <= normal {
        return None;
    }
    let log = if by_logbook > by_status_log {
        "logbook"
    } else {
        "status log"
    };
    let filter_hint = if 2 * before_outages > taken {
        ", and --no-filter outage keeps the week before each forced outage"
    } else {
        ""
    };
    Some(format!(
        "The {log} is the cause: logged events take out {taken} of the {} rows that are otherwise normal; `rotorwatch inspect` shows how each text was taken{filter_hint}",
        taken + normal
    ))
}
