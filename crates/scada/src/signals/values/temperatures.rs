//! Checks and finds temperatures. A component's temperature lags the load. The outdoor temperature
//! ignores the load, and is alike on all turbines.

use std::{collections::HashSet, ops::Range};

use rotorwatch_domain::{Component, Role, Statistic, stats};

use super::{
    could_be, is_missing,
    measures::{
        Line, MIN_ROWS, MIN_ROWS_TO_COMPARE, ROWS_PER_DAY, clipped, deviation, pairs, present,
        smoothed, steps, within_days,
    },
    sample_of,
};
use crate::signals::{entry::Entry, unique_roles::entries_with_role, units::KELVIN_MEDIANS};

/// The concepts that may name the place of a thermometer.
const PLACES: [&str; 24] = [
    "generator",
    "bearing",
    "gearbox",
    "drivetrain",
    "converter",
    "transformer",
    "winding",
    "slip",
    "ring",
    "slipring",
    "hydraulic",
    "hub",
    "controller",
    "cooling",
    "oil",
    "nacelle",
    "main",
    "shaft",
    "rotor",
    "phase",
    "inside",
    "ambient",
    "air",
    "active",
];
/// An outdoor thermometer that is this many degrees warmer than another is indoors.
const INDOOR_EXCESS: f32 = 5.0;
/// The medians, in °C, that an outdoor temperature may have.
const OUTDOOR_MEDIANS: Range<f32> = -25.0..32.0;
/// The medians, in °C, that a component's temperature may have.
const COMPONENT_MEDIANS: Range<f32> = 25.0..150.0;
/// The medians, in °C, that any temperature may have.
const TEMPERATURE_MEDIANS: Range<f32> = OUTDOOR_MEDIANS.start..COMPONENT_MEDIANS.end;

/// Makes a sensor's maximum stand in for its mean, where no column has the mean.
pub(super) fn let_maxima_stand_in(entries: &mut [Entry]) {
    let means = entries
        .iter()
        .filter(|entry| entry.is_present())
        .filter(|entry| {
            entry.meaning.is_temperature() && entry.meaning.statistic == Statistic::Mean
        });
    let mut sensors: HashSet<Vec<String>> = means.map(|entry| entry.words().sensor()).collect();
    let lacks_outdoor = is_missing(entries, Role::AmbientTemperature);
    for entry in entries
        .iter_mut()
        .filter(|entry| entry.may_reinterpret() && entry.meaning.statistic == Statistic::Max)
    {
        let is_wanted = entry.meaning.is_temperature()
            && (lacks_outdoor || entry.meaning.role == Some(Role::Temperature));
        if is_wanted && sensors.insert(entry.words().sensor()) {
            let component = entry.meaning.measured_on.clone();
            entry.reinterpret(
                entry.meaning.role,
                component,
                "is a ten-minute maximum, and stands in for the mean, which no column has.",
            );
        }
    }
}

/// How a column moves, in the terms that tell temperatures apart.
struct Behaviour {
    /// The median, in °C if the column is a temperature.
    median: f32,
    /// Whether the column changes slowly, yet does change both within days and between them.
    is_slow: bool,
    /// A change in °C that only a hundredth of the column's ten-minute changes exceed.
    large_step: f32,
    /// Whether the column follows the load of the last hour, more closely than it follows the
    /// current load.
    lags_load: bool,
    /// Whether the turbines read about the same. True if there is only one.
    is_alike_on_turbines: bool,
}

/// The load as a share of the top power, with each day's mean taken off.
struct Load {
    current: Vec<f32>,
    last_hour: Vec<f32>,
}

impl Load {
    fn of(entries: &[Entry]) -> Self {
        let power = clipped(&sample_of(entries, Role::Power));
        let top = present(&power).fold(0.0, f32::max);
        let load: Vec<f32> = power.iter().map(|power| power / top).collect();
        Self {
            current: within_days(&load),
            last_hour: within_days(&smoothed(&load)),
        }
    }
}

impl Behaviour {
    /// `None` if the sample has less than two days' values.
    fn of(entry: &Entry, load: &Load, rows_per_turbine: usize) -> Option<Self> {
        /// A temperature changes in ten minutes by less than this share of its standard deviation.
        /// Wind and power change by more.
        const MAX_ROUGHNESS: f32 = 0.12;
        /// A temperature cannot jump by more than this, as a pitch or a direction can.
        const MAX_DEGREES_IN_A_STEP: f32 = 10.0;
        /// The least standard deviation, within days and between them, of a column that moves.
        const MIN_DEGREES_OF_CHANGE: f32 = 0.4;
        const MIN_LOAD_CORRELATION: f32 = 0.5;
        /// The least rise in temperature from no load to full load.
        const MIN_DEGREES_OF_HEATING: f32 = 4.0;
        const MAX_DEGREES_BETWEEN_TURBINES: f32 = 2.0;

        if present(&entry.sample).count() < 2 * MIN_ROWS {
            return None;
        }
        let is_unstated_kelvin =
            !entry.meaning.unit.is_stated() && KELVIN_MEDIANS.contains(&entry.median());
        let (scale, offset) = if is_unstated_kelvin {
            (1.0, -273.15)
        } else {
            entry.meaning.unit.to_standard()
        };
        let values: Vec<f32> = clipped(&entry.sample)
            .iter()
            .map(|value| value * scale as f32 + offset as f32)
            .collect();

        let daily_swings = within_days(&values);
        let daily_means: Vec<f32> = values
            .chunks(ROWS_PER_DAY)
            .map(|day| stats::mean(present(day)))
            .collect();
        let roughness = stats::mean(steps(&values).map(f32::abs)) / deviation(&values);
        let large_step = stats::quantile(steps(&values).map(f32::abs), 0.99);
        let moves = [&daily_swings, &daily_means]
            .into_iter()
            .all(|values| deviation(values) > MIN_DEGREES_OF_CHANGE);

        let on_last_hour = Line::fit(&load.last_hour, &daily_swings);
        let on_current = Line::fit(&load.current, &daily_swings);
        let turbine_differences = pairs(&values, &values[rows_per_turbine..])
            .map(|(first, second)| (first - second).abs());
        let turbines_differ = stats::median(turbine_differences) > MAX_DEGREES_BETWEEN_TURBINES;

        Some(Self {
            median: stats::median(present(&values)),
            is_slow: moves
                && roughness < MAX_ROUGHNESS
                && large_step < MAX_DEGREES_IN_A_STEP.min(deviation(&values)),
            large_step,
            lags_load: on_last_hour.correlation > MIN_LOAD_CORRELATION.max(on_current.correlation)
                && on_last_hour.slope > MIN_DEGREES_OF_HEATING,
            is_alike_on_turbines: !turbines_differ,
        })
    }

    /// Whether the column behaves like a component's temperature. Afternoon winds make the air at
    /// some sites follow the load too, so a component must also be warm.
    fn is_of_component(&self) -> bool {
        self.lags_load && COMPONENT_MEDIANS.contains(&self.median)
    }

    fn moves_like_air(&self) -> bool {
        const MAX_DEGREES_IN_A_STEP: f32 = 2.5;
        self.is_slow && self.large_step < MAX_DEGREES_IN_A_STEP
    }

    fn is_outdoor(&self) -> bool {
        self.moves_like_air()
            && self.is_alike_on_turbines
            && !self.is_of_component()
            && OUTDOOR_MEDIANS.contains(&self.median)
    }
}

/// Corrects the outdoor temperature, and finds temperatures among the columns with no role.
pub(super) fn check(entries: &mut [Entry], rows_per_turbine: usize) {
    let load = Load::of(entries);
    let is_candidate = |entry: &Entry| {
        entry.meaning.is(Role::AmbientTemperature)
            || entry.meaning.is(Role::Temperature)
            || could_be(entry, Role::Temperature, &PLACES)
    };
    let behaviours: Vec<Option<Behaviour>> = entries
        .iter()
        .map(|entry| {
            is_candidate(entry)
                .then(|| Behaviour::of(entry, &load, rows_per_turbine))
                .flatten()
        })
        .collect();

    move_indoors(entries, &behaviours);
    if is_missing(entries, Role::AmbientTemperature) {
        discover_outdoor(entries, &behaviours);
    }

    for (entry, behaviour) in entries.iter_mut().zip(&behaviours) {
        let Some(behaviour) = behaviour else { continue };
        if !could_be(entry, Role::Temperature, &PLACES) {
            continue;
        }
        if behaviour.is_slow && behaviour.is_of_component() {
            let component = entry.words().component().unwrap_or_else(Component::other);
            let reason = format!(
                "lags the load as a temperature does, so it is guessed to be one, and is \
                 monitored as {component}."
            );
            entry.reinterpret(Some(Role::Temperature), Some(component), &reason);
        } else {
            entry.has_temperature_values =
                behaviour.is_slow && TEMPERATURE_MEDIANS.contains(&behaviour.median);
        }
    }
}

/// Makes a supposed outdoor temperature a component's if it warms with the load, or is much warmer
/// than another.
fn move_indoors(entries: &mut [Entry], behaviours: &[Option<Behaviour>]) {
    /// Every pair is compared, so their number must be bounded.
    const MAX_COMPARED: usize = 20;
    let outdoor: Vec<usize> = entries_with_role(entries, Role::AmbientTemperature)
        .into_iter()
        .take(MAX_COMPARED)
        .collect();

    for &index in &outdoor {
        let entry = &entries[index];
        if !entry.may_reinterpret() || !entry.meaning.is_from_words() {
            continue;
        }
        let is_much_colder = |&&other: &&usize| {
            let colder = &entries[other];
            let excesses = || pairs(&entry.sample, &colder.sample).map(|(warm, cold)| warm - cold);
            // A failed sensor is cold too, but it is constant.
            let is_air = behaviours[other]
                .as_ref()
                .map_or(deviation(&colder.sample) > 0.0, Behaviour::is_outdoor);
            colder.meaning.unit == entry.meaning.unit
                && is_air
                && excesses().count() >= MIN_ROWS_TO_COMPARE
                && stats::median(excesses()) > INDOOR_EXCESS
        };
        let warms_with_load = behaviours[index]
            .as_ref()
            .is_some_and(Behaviour::is_of_component);
        let evidence = match outdoor.iter().find(is_much_colder) {
            Some(&colder) => format!("is much warmer than {}", entries[colder].quoted()),
            None if warms_with_load => "warms with the load".to_owned(),
            None => continue,
        };
        let component = entry.words().component().unwrap_or_else(Component::other);
        let reason = format!(
            "{evidence}, so it is guessed not to be the outdoor temperature, and is monitored \
             as {component}."
        );
        entries[index].reinterpret(Some(Role::Temperature), Some(component), &reason);
    }
}

/// Takes the coldest column that moves like air for the outdoor temperature. Its header must not
/// name a part of the turbine, unless it also says outdoor.
fn discover_outdoor(entries: &mut [Entry], behaviours: &[Option<Behaviour>]) {
    let temperatures = behaviours
        .iter()
        .enumerate()
        .filter_map(|(index, behaviour)| Some((index, behaviour.as_ref()?)));
    let like_air = temperatures.filter(|(_, behaviour)| {
        behaviour.moves_like_air() && behaviour.median > OUTDOOR_MEDIANS.start
    });
    let coldest = like_air.min_by(|(_, first), (_, second)| first.median.total_cmp(&second.median));
    let Some((index, behaviour)) = coldest else {
        return;
    };

    let entry = &mut entries[index];
    let words = entry.words();
    let names_a_part = words.has_any(&["part", "nacelle", "inside", "rotor", "shaft", "phase"])
        && !words.has("ambient");
    if behaviour.is_outdoor()
        && entry.may_reinterpret()
        && entry.meaning.is_from_words()
        && entry.guess.is_none()
        && !names_a_part
    {
        let reason = "is guessed to be the outdoor temperature, as it is the coldest, moves with \
                      the weather and ignores the load.";
        entry.reinterpret(Some(Role::AmbientTemperature), None, reason);
    }
}
