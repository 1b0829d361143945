//! The default model's features. The power group's include no power, and the thermal group's no
//! component temperature, whether present or past.

use rotorwatch_domain::{Role, Signal, Span, Timestamp};
use serde::{Deserialize, Serialize};

use crate::FilteredRows;

/// The half-lives of the moving averages, in rows. They span the thermal time constants of a
/// turbine, from a converter's minutes to a transformer's half day.
const HALF_LIVES: [f32; 5] = [1.0, 3.0, 9.0, 27.0, 81.0];
/// The number of quantities that are averaged at each half-life: whether the turbine runs, load,
/// load squared, speed, wind and air temperature.
const DRIVERS: usize = 6;
/// The position of the pitch in both groups' features. The flag for a missing pitch follows it.
const PITCH_FEATURE: usize = 3;

/// A group of targets that have the same features, and so share a network.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum TargetGroup {
    /// Temperatures and other condition signals, predicted from present and past load and weather.
    Thermal,
    /// Power, predicted from wind, weather, speed and pitch.
    Power,
}

impl TargetGroup {
    pub const ALL: [Self; 2] = [Self::Thermal, Self::Power];

    pub fn of(target: &Signal) -> Self {
        if target.role == Some(Role::Power) {
            Self::Power
        } else {
            Self::Thermal
        }
    }

    /// The number of features in a row. `Features::push_row` lists them, and must agree with this.
    pub const fn width(self) -> usize {
        match self {
            Self::Thermal => 12 + DRIVERS * HALF_LIVES.len(),
            Self::Power => 11,
        }
    }

    /// The positions of the features that are plain measurements: wind, air temperature, speed and
    /// pitch. A value can be checked against the range that training saw.
    pub const MEASURED: std::ops::Range<usize> = 0..4;

    /// Changes one row of either group's features as if the pitch were missing. A model that is
    /// trained on some such rows keeps working, with a wider band, when the pitch signal fails.
    pub fn hide_pitch(features: &mut [f32]) {
        features[PITCH_FEATURE] = f32::NAN;
        features[PITCH_FEATURE + 1] = 1.0;
    }
}

/// The features of the rows that can be predicted, in row-major order. A missing input is NaN.
#[derive(Default)]
pub struct Features {
    /// The indices of the rows that have features.
    pub rows: Vec<usize>,
    thermal: Vec<f32>,
    power: Vec<f32>,
}

impl Features {
    pub fn of(&self, group: TargetGroup) -> &[f32] {
        match group {
            TargetGroup::Thermal => &self.thermal,
            TargetGroup::Power => &self.power,
        }
    }

    fn push_row(&mut self, row: usize, inputs: &RowInputs, gust: f32, averages: &[Means]) {
        let (hour_sin, hour_cos) = inputs.hour;
        let (direction_sin, direction_cos) = inputs.direction;
        let shared = [
            inputs.wind,
            inputs.air,
            inputs.speed,
            inputs.pitch,
            f32::from(inputs.pitch.is_nan()),
            hour_sin,
            hour_cos,
        ];
        self.rows.push(row);

        self.power.extend(shared);
        self.power
            .extend([direction_sin, direction_cos, gust, gust.abs()]);

        self.thermal.extend(shared);
        self.thermal
            .extend([inputs.load, inputs.load * inputs.load, inputs.reactive]);
        self.thermal.extend([direction_sin, direction_cos]);
        self.thermal
            .extend(averages.iter().flat_map(Means::features));
    }
}

/// Exponential moving averages of a turbine's past, which the thermal features include.
///
/// Only rows with production are read, and any other time counts as standstill. So the features
/// are the same whether or not an export holds the rows of a stop.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct MovingAverages {
    last_row: Option<Timestamp>,
    last_wind: f32,
    means: [Means; HALF_LIVES.len()],
}

/// The exponentially decayed sums for one half-life. Standstill adds nothing to them, so the air
/// temperature is divided by `air_weight`, the weight of the rows that measured it.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
struct Means {
    sums: [f32; DRIVERS],
    air_weight: f32,
}

impl MovingAverages {
    /// Computes the features of `rows`, which must follow the rows of the previous call. With no
    /// earlier rows, the averages start at the first row's values.
    pub fn features(&mut self, rows: &FilteredRows) -> Features {
        let mut features = Features::default();
        let row_weights = HALF_LIVES.map(|half_life| 1.0 - libm::exp2f(-1.0 / half_life));
        for row in (0..rows.times.len()).filter(|&row| rows.running[row]) {
            let inputs = RowInputs::at(rows, row);
            let gap_rows = self
                .last_row
                .map(|last| (rows.times[row] - last).per(Span::ROW) as f32);
            for ((means, half_life), weight) in
                self.means.iter_mut().zip(HALF_LIVES).zip(row_weights)
            {
                match gap_rows {
                    Some(1.0) => means.update(&inputs, 1.0 - weight, weight),
                    Some(gap) => means.update(&inputs, libm::exp2f(-gap / half_life), weight),
                    None => means.update(&inputs, 0.0, 1.0),
                }
            }

            let gust = if gap_rows == Some(1.0) {
                inputs.wind - self.last_wind
            } else {
                0.0
            };
            self.last_row = Some(rows.times[row]);
            self.last_wind = inputs.wind;
            if rows.is_predictable(row) {
                features.push_row(row, &inputs, gust, &self.means);
            }
        }
        features
    }
}

impl Means {
    /// Multiplies the sums by `decay`, and adds a row with the given `weight`.
    fn update(&mut self, inputs: &RowInputs, decay: f32, weight: f32) {
        let values = [
            1.0,
            inputs.load,
            inputs.load * inputs.load,
            inputs.speed,
            inputs.wind,
            inputs.air,
        ];
        for (sum, value) in self.sums.iter_mut().zip(values) {
            *sum = *sum * decay + if value.is_nan() { 0.0 } else { value * weight };
        }
        self.air_weight = self.air_weight * decay + if inputs.air.is_nan() { 0.0 } else { weight };
    }

    fn features(&self) -> [f32; DRIVERS] {
        let mut features = self.sums;
        features[DRIVERS - 1] /= self.air_weight;
        features
    }
}

/// One row's inputs. The wind direction and the time of day are each a sine and a cosine, so that
/// they have no jump at north or at midnight.
struct RowInputs {
    load: f32,
    reactive: f32,
    wind: f32,
    air: f32,
    speed: f32,
    pitch: f32,
    direction: (f32, f32),
    hour: (f32, f32),
}

impl RowInputs {
    fn at(rows: &FilteredRows, row: usize) -> Self {
        let time = rows.times[row];
        let share_of_day = (time - time.floor(Span::DAY)).per(Span::DAY) as f32;
        Self {
            load: rows.load(row),
            reactive: rows.input(Role::ReactivePower, row) / rows.rated_kw,
            wind: rows.effective_wind[row],
            air: rows.input(Role::AmbientTemperature, row),
            speed: rows.speed(row),
            pitch: rotorwatch_domain::stats::wrap_degrees(rows.input(Role::Pitch, row)),
            direction: libm::sincosf(rows.input(Role::WindDirection, row).to_radians()),
            hour: libm::sincosf(share_of_day * std::f32::consts::TAU),
        }
    }
}
