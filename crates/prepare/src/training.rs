//! From a farm's history to the rows that its models learn from.

use std::collections::BTreeMap;

use rayon::prelude::*;
use rotorwatch_domain::{
    Asset, Condition, Error, Event, Filter, Frame, LeftOut, Recipe, Result, RowCounts, Signal,
    SignalName, TurbineId,
};

use crate::{
    FilterState, FilteredRows, Input, RowFilter, filter_fitting, hindsight, outliers,
    wakes::{self, Wakes},
};

/// The fewest normal rows needed to train a farm or a target: a week of one turbine's production.
const MIN_ROWS: usize = 1000;

/// All that is known of a farm up to the end of a training period.
pub struct FarmHistory {
    pub signals: Vec<Signal>,
    pub turbines: Vec<TurbineHistory>,
    /// The recipe to train.
    pub recipe: Recipe,
}

pub struct TurbineHistory {
    pub id: TurbineId,
    pub asset: Asset,
    pub rows: Frame,
    pub events: Vec<Event>,
    pub left_out: Vec<LeftOut>,
}

/// A farm's filtered rows.
pub struct TrainingSet {
    /// The recipe's inputs that the farm has.
    pub inputs: Vec<Input>,
    /// The monitored signals that have enough usable values to train on.
    pub targets: Vec<Signal>,
    pub turbines: Vec<TrainingTurbine>,
    /// Notes for the user on what was left out or assumed.
    pub notes: Vec<String>,
}

pub struct TrainingTurbine {
    pub id: TurbineId,
    /// The filter that was fitted to this turbine. Its model stores it, to filter later rows alike.
    pub screen: RowFilter,
    pub rows: FilteredRows,
    pub rotor_diameter_m: f64,
    pub(crate) wakes: Wakes,
}

impl TrainingSet {
    /// Fits the filters, applies them to every turbine, and chooses the targets.
    pub fn new(farm: &FarmHistory) -> Result<Self> {
        let mut notes = Vec::new();
        let (selection, filters) = filter_fitting::fit(farm, &mut notes)?;

        // The results are collected in order first, so that the same error is always returned.
        let turbines: Vec<Result<TrainingTurbine>> = farm
            .turbines
            .par_iter()
            .zip(filters)
            .map(|(history, filter)| {
                TrainingTurbine::new(farm, history, filter, &selection.targets)
            })
            .collect();
        let turbines = turbines.into_iter().collect::<Result<Vec<_>>>()?;
        require_rows(&turbines, &mut notes)?;

        let targets = trainable_targets(&selection.targets, &turbines, &mut notes);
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

/// The targets that have enough usable values and are not constant. Adds a note on each other one.
fn trainable_targets(
    targets: &[Signal],
    turbines: &[TrainingTurbine],
    notes: &mut Vec<String>,
) -> Vec<Signal> {
    let mut trainable = Vec::new();
    for target in targets {
        let name = &target.name;
        let values: Vec<f32> = turbines
            .iter()
            .flat_map(|turbine| turbine.normal_values(name))
            .collect();
        if values.len() < MIN_ROWS {
            notes.push(format!(
                "{name} is not monitored: it has only {} usable values.",
                values.len()
            ));
        } else if values.iter().all(|&value| value == values[0]) {
            notes.push(format!("{name} is not monitored: it never changes."));
        } else {
            trainable.push(target.clone());
        }
    }
    trainable
}

impl TrainingTurbine {
    /// Applies a turbine's filter to its history, and then the filters that need hindsight.
    fn new(
        farm: &FarmHistory,
        history: &TurbineHistory,
        filter: RowFilter,
        targets: &[Signal],
    ) -> Result<Self> {
        let mut rows = filter.apply(&history.rows, &mut FilterState::default())?;
        hindsight::extend_freezes(&mut rows);
        hindsight::apply_events(&mut rows, &history.events, &farm.recipe.filters);
        hindsight::leave_out(&mut rows, &history.left_out, targets);
        filter.mark_incomplete(&mut rows);

        if farm.recipe.filters.contains(&Filter::Cluster) {
            // If the recipe names no input signals, the cluster filter uses its default axes.
            let mut axes = Vec::new();
            if !filter.required.is_empty() {
                axes.extend(targets.iter().map(|target| target.name.clone()));
                axes.extend(filter.required.iter().cloned());
            }
            outliers::mark(&mut rows, &axes);
        }

        let rotor_diameter_m = wakes::rotor_diameter(&history.asset, filter.rated_kw);
        let farm_assets = farm.turbines.iter().map(|turbine| &turbine.asset);
        Ok(Self {
            id: history.id.clone(),
            screen: filter,
            rows,
            rotor_diameter_m,
            wakes: Wakes::around(&history.asset, rotor_diameter_m, farm_assets),
        })
    }

    /// The number of rows in each condition.
    pub fn row_counts(&self) -> RowCounts {
        let mut counts = RowCounts::new();
        for &condition in &self.rows.conditions {
            *counts.entry(condition).or_default() += 1;
        }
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

    /// For each target, the number of normal rows in which its value is not usable. Targets with
    /// no such rows are omitted.
    pub fn values_left_out(&self, targets: &[Signal]) -> BTreeMap<SignalName, u64> {
        let normal_rows = self.normal_rows();
        let mut counts = BTreeMap::new();
        for target in targets {
            let unusable = normal_rows - self.normal_values(&target.name).count();
            if unusable > 0 {
                counts.insert(target.name.clone(), unusable as u64);
            }
        }
        counts
    }
}

/// Fails if there are too few normal rows. If a log excludes most of the rows, the error or a note
/// names that log.
fn require_rows(turbines: &[TrainingTurbine], notes: &mut Vec<String>) -> Result<()> {
    let mut counts = RowCounts::new();
    for (condition, rows) in turbines.iter().flat_map(TrainingTurbine::row_counts) {
        *counts.entry(condition).or_default() += rows;
    }
    let total: u64 = counts.values().sum();
    let normal = counts.remove(&Condition::Normal).unwrap_or(0);
    let blamed_log = blame_log(&counts, normal);
    if normal >= MIN_ROWS as u64 {
        notes.extend(blamed_log.map(|blame| format!("Most rows are not learnt from. {blame}.")));
        return Ok(());
    }
    let reasons: String = counts
        .iter()
        .map(|(condition, rows)| format!("; {rows}: {}", condition.describe().to_lowercase()))
        .collect();
    let cause = blamed_log
        .map(|blame| format!(". {blame}"))
        .unwrap_or_default();
    Err(Error::precondition(format!(
        "too little data to train on: {normal} of {total} rows show normal operation, and \
         {MIN_ROWS} are needed{reasons}{cause}"
    )))
}

/// A sentence that names the log at fault, if logged events exclude more rows than remain. Events
/// only exclude rows that would otherwise be normal.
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
    let excluded = by_logbook + by_status_log;
    if excluded <= normal {
        return None;
    }
    let log = if by_logbook > by_status_log {
        "logbook"
    } else {
        "status log"
    };
    let filter_hint = if 2 * before_outages > excluded {
        ", and --no-filter outage keeps the week before each forced outage"
    } else {
        ""
    };
    Some(format!(
        "The {log} is the cause: logged events take out {excluded} of the {} rows that are \
         otherwise normal; `rotorwatch inspect` shows how each text was taken{filter_hint}",
        excluded + normal
    ))
}
