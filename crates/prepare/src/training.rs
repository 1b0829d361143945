//! From a farm's history to the rows that its models learn from.

use std::collections::BTreeMap;

use rotorwatch_domain::{
    Asset, Condition, Error, Event, Filter, Frame, Result, Role, RowCounts, Signal, SignalName, TurbineId,
    stats,
};

use crate::{
    Screen, ScreenState, Screened, density,
    derating::{Derating, OperatingPoint},
    hindsight, outliers, rating,
    sensor::{Sensor, standard_values},
};

/// The roles that screening and features read. Of the two speeds one is enough, and the generator's is finer.
const INPUTS: [&[Role]; 10] = [
    &[Role::Power],
    &[Role::WindSpeed],
    &[Role::AmbientTemperature],
    &[Role::GeneratorSpeed, Role::RotorSpeed],
    &[Role::Pitch],
    &[Role::WindDirection],
    &[Role::ReactivePower],
    &[Role::AirPressure],
    &[Role::PowerSetpoint],
    &[Role::Status],
];
/// A turbine has an input if it reports it on this share of its producing rows.
const INPUT_COVERAGE: f32 = 0.5;
/// The fewest normal rows that a farm, or a target, is learnt from: a week of one turbine in production.
const FEWEST_ROWS: usize = 1000;
const USUAL_HUB_HEIGHT_M: f64 = 80.0;

/// All that is known of a farm up to the end of a training period.
pub struct FarmHistory {
    pub signals: Vec<Signal>,
    pub turbines: Vec<TurbineHistory>,
    /// The filters to apply, beyond those that always are.
    pub filters: Vec<Filter>,
}

pub struct TurbineHistory {
    pub id: TurbineId,
    pub asset: Asset,
    pub rows: Frame,
    pub events: Vec<Event>,
}

/// A farm's screened rows.
pub struct TrainingSet {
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
}

impl TrainingSet {
    pub fn new(farm: &FarmHistory) -> Result<Self> {
        let mut notes = Vec::new();
        let screens = learn_screens(farm, &mut notes)?;
        let mut turbines = Vec::new();
        for (history, screen) in farm.turbines.iter().zip(screens) {
            let mut rows = screen.apply(&history.rows, &mut ScreenState::default())?;
            hindsight::extend_freezes(&mut rows);
            hindsight::apply_events(&mut rows, &history.events, farm.filters.contains(&Filter::Outage));
            if farm.filters.contains(&Filter::Cluster) {
                outliers::mark(&mut rows);
            }
            turbines.push(TrainingTurbine { id: history.id.clone(), screen, rows });
        }
        require_rows(&turbines)?;
        let mut targets = Vec::new();
        for signal in farm.signals.iter().filter(|signal| signal.component.is_some()) {
            let values: Vec<f32> =
                turbines.iter().flat_map(|turbine| turbine.normal_values(&signal.name)).collect();
            if values.len() < FEWEST_ROWS {
                notes.push(format!(
                    "{} is not monitored: it has only {} usable values.",
                    signal.name,
                    values.len()
                ));
            } else if values.iter().all(|&value| value == values[0]) {
                notes.push(format!("{} is not monitored: it never changes.", signal.name));
            } else {
                targets.push(signal.clone());
            }
        }
        if targets.is_empty() {
            return Err(Error::precondition(
                "no signal can be monitored: none is a target with enough usable values",
            ));
        }
        Ok(Self { targets, turbines, notes })
    }
}

impl TrainingTurbine {
    pub fn row_counts(&self) -> RowCounts {
        let mut counts = RowCounts::new();
        self.rows.conditions.iter().for_each(|&condition| *counts.entry(condition).or_default() += 1);
        counts
    }

    pub fn normal_rows(&self) -> usize {
        self.rows.conditions.iter().filter(|&&condition| condition == Condition::Normal).count()
    }

    /// A signal's usable values on the normal rows.
    pub fn normal_values(&self, name: &SignalName) -> impl Iterator<Item = f32> {
        let rows = self.rows.values(name).unwrap_or_default().iter().zip(&self.rows.conditions);
        rows.filter(|(value, condition)| **condition == Condition::Normal && !value.is_nan())
            .map(|(&value, _)| value)
    }

    /// For each of `targets` that has any, how many of its values on the normal rows are not usable.
    pub fn values_left_out(&self, targets: &[Signal]) -> BTreeMap<SignalName, u64> {
        let rows = self.normal_rows();
        let counts =
            targets.iter().map(|t| (t.name.clone(), (rows - self.normal_values(&t.name).count()) as u64));
        counts.filter(|(_, count)| *count > 0).collect()
    }
}

fn require_rows(turbines: &[TrainingTurbine]) -> Result<()> {
    let mut counts = RowCounts::new();
    for (condition, rows) in turbines.iter().flat_map(TrainingTurbine::row_counts) {
        *counts.entry(condition).or_default() += rows;
    }
    let total: u64 = counts.values().sum();
    let normal = counts.remove(&Condition::Normal).unwrap_or(0);
    if normal >= FEWEST_ROWS as u64 {
        return Ok(());
    }
    let reasons: String =
        counts.iter().map(|(why, rows)| format!("; {rows}: {}", why.describe().to_lowercase())).collect();
    Err(Error::precondition(format!(
        "too little data to train on: {normal} of {total} rows show normal operation, and {FEWEST_ROWS} are needed{reasons}"
    )))
}

fn learn_screens(farm: &FarmHistory, notes: &mut Vec<String>) -> Result<Vec<Screen>> {
    let find = |role: Role| farm.signals.iter().find(|signal| signal.is(role));
    let require = |role: Role| {
        find(role).ok_or_else(|| {
            Error::precondition(format!(
                "no signal has the role {role}; `rotorwatch inspect` shows what was recognised"
            ))
        })
    };
    let (power, wind) = (require(Role::Power)?, require(Role::WindSpeed)?);
    let powers: Vec<Vec<f32>> =
        farm.turbines.iter().map(|turbine| standard_values(power, &turbine.rows)).collect();
    let learn = |signal: &Signal| {
        Sensor::learn(
            signal,
            farm.turbines.iter().map(|turbine| standard_values(signal, &turbine.rows)).zip(&powers),
        )
    };
    let ratings = ratings(farm, &powers, notes)?;

    let mut inputs: Vec<(Sensor, Vec<bool>)> = Vec::new();
    for signal in INPUTS.iter().filter_map(|roles| {
        let mut candidates = roles.iter().filter_map(|&role| find(role));
        candidates.find(|signal| {
            signal == &power || signal == &wind || holders(farm, signal, &powers).contains(&true)
        })
    }) {
        let required = signal == power || signal == wind;
        inputs.push((
            learn(signal),
            if required { vec![true; powers.len()] } else { holders(farm, signal, &powers) },
        ));
    }
    let is_input = |signal: &Signal| inputs.iter().any(|(sensor, _)| sensor.signal == *signal);
    let targets: Vec<Sensor> =
        farm.signals.iter().filter(|s| s.component.is_some() && !is_input(s)).map(learn).collect();

    let mut points = Vec::new();
    for ((turbine, power), &rated) in farm.turbines.iter().zip(&powers).zip(&ratings) {
        let winds = standard_values(wind, &turbine.rows);
        let pitch = find(Role::Pitch).map(|pitch| standard_values(pitch, &turbine.rows));
        for row in
            (0..power.len()).filter(|&row| power[row] > 0.0 && power[row] < 2.0 * rated && winds[row] > 0.0)
        {
            let pitch = pitch.as_ref().map_or(f32::NAN, |pitch| pitch[row]);
            points.push(OperatingPoint {
                load: power[row] / rated,
                wind: winds[row],
                pitch,
                setpoint: f32::NAN,
            });
        }
    }
    // The cap keeps a short and windy training period from calling ordinary light winds a stop.
    let cut_in = stats::quantile(points.iter().map(|point| point.wind), 0.001).min(4.0);
    let derating = farm.filters.contains(&Filter::Curtailment).then(|| Derating::learn(&points));

    let screens = farm.turbines.iter().zip(ratings).enumerate().map(|(index, (turbine, rated_kw))| {
        let mut sensors = Vec::new();
        for (sensor, holders) in &inputs {
            if holders[index] {
                sensors.push(sensor.clone());
            } else if powers[index].iter().any(|&power| power > 0.0) {
                notes.push(format!("{} lacks {}; its model does without.", turbine.id, sensor.signal.name));
            }
        }
        let height = turbine
            .asset
            .elevation_m
            .map(|ground| ground + turbine.asset.hub_height_m.unwrap_or(USUAL_HUB_HEIGHT_M));
        Screen {
            inputs: sensors.len(),
            sensors: sensors.into_iter().chain(targets.iter().cloned()).collect(),
            rated_kw,
            cut_in,
            standard_pressure_hpa: height.map(|height| density::pressure_at(height as f32)),
            derating: derating.clone(),
            continuity: farm.filters.contains(&Filter::Continuity),
        }
    });
    Ok(screens.collect())
}

/// Which turbines report a signal. One that has not produced yet is taken to be like the others.
fn holders(farm: &FarmHistory, signal: &Signal, powers: &[Vec<f32>]) -> Vec<bool> {
    let known: Vec<Option<bool>> = (farm.turbines.iter().zip(powers))
        .map(|(turbine, power)| {
            let values = standard_values(signal, &turbine.rows);
            let sensor = Sensor { signal: signal.clone(), frozen_after: None };
            let producing =
                || values.iter().zip(power).filter(|(_, power)| **power > 0.0).map(|(&value, _)| value);
            let usable: Vec<f32> = producing().filter(|&value| sensor.is_possible(value, f32::MAX)).collect();
            // A dead sensor reads one value for ever, but so may a status or a set-point in good health.
            let steady_by_nature = matches!(signal.role, Some(Role::Status | Role::PowerSetpoint));
            let alive = steady_by_nature || usable.iter().any(|&value| value != usable[0]);
            let rows = producing().count();
            (rows > 0).then_some(alive && usable.len() as f32 >= INPUT_COVERAGE * rows as f32)
        })
        .collect();
    known.iter().map(|own| own.unwrap_or(known.contains(&Some(true)))).collect()
}

/// Each turbine's rated power in kW: from its asset table, else estimated.
fn ratings(farm: &FarmHistory, powers: &[Vec<f32>], notes: &mut Vec<String>) -> Result<Vec<f32>> {
    let mut ratings = rating::estimate(powers);
    if ratings.iter().all(|rated| rated.is_nan()) {
        return Err(Error::precondition(
            "too little data to train on: no row of the training period shows any power",
        ));
    }
    let mut estimated = Vec::new();
    for (turbine, rated) in farm.turbines.iter().zip(&mut ratings) {
        match turbine.asset.rated_power_kw.map(|kw| kw as f32) {
            Some(stated) if (0.2..1.5).contains(&(*rated / stated)) => *rated = stated,
            Some(stated) => notes.push(format!(
                "{} is listed at {stated} kW, but its power reaches {rated:.0} kW, which is used instead. Check the units.",
                turbine.id
            )),
            None => estimated.push(*rated),
        }
    }
    if !estimated.is_empty() {
        notes.push(format!(
            "No asset table gives the rated power; it is estimated at {:.0} kW.",
            stats::median(estimated)
        ));
    }
    Ok(ratings)
}
