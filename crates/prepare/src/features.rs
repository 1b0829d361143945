//! What each group of targets may be explained by. No target's own past, and no sibling, is among it.

use rotorwatch_domain::{Role, Signal, Span, Timestamp};
use serde::{Deserialize, Serialize};

use crate::Screened;

/// Heat has memory, from a converter's minutes to a transformer's half day. In rows.
const HALF_LIVES: [f32; 5] = [1.0, 3.0, 9.0, 27.0, 81.0];
/// What is remembered at each half-life: running, load, load squared, speed, wind and air temperature.
const DRIVERS: usize = 6;

/// Targets that share their inputs, and so a network.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Group {
    /// Temperatures and any other condition signals: from load and weather, present and past.
    Thermal,
    /// Power: from wind, weather, speed and pitch.
    Power,
}

impl Group {
    pub const ALL: [Self; 2] = [Self::Thermal, Self::Power];

    pub fn of(target: &Signal) -> Self {
        if target.role == Some(Role::Power) {
            Self::Power
        } else {
            Self::Thermal
        }
    }

    /// The number of features.
    pub const fn width(self) -> usize {
        match self {
            Self::Thermal => 12 + DRIVERS * HALF_LIVES.len(),
            Self::Power => 11,
        }
    }

    /// The features that are a measured condition as it stands, and so have a range that training has seen:
    /// wind, air temperature, speed and pitch.
    pub const MEASURED: std::ops::Range<usize> = 0..4;

    /// Makes one row of either group's features what it would be with no pitch reading. A model that has been
    /// shown some such rows goes on, with a wider band, when that signal fails.
    pub fn hide_pitch(features: &mut [f32]) {
        features[3..5].copy_from_slice(&[f32::NAN, 1.0]);
    }
}

/// The features of the answerable rows, row after row. NaN marks an input that the turbine lacks.
#[derive(Default)]
pub struct Features {
    /// Which rows they are.
    pub rows: Vec<usize>,
    thermal: Vec<f32>,
    power: Vec<f32>,
}

impl Features {
    pub fn of(&self, group: Group) -> &[f32] {
        match group {
            Group::Thermal => &self.thermal,
            Group::Power => &self.power,
        }
    }
}

/// Exponential means of a turbine's past. Only producing rows are read, and any other time counts as rest,
/// so the features are the same whether or not an export holds the rows of a stop.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Memory {
    last_row: Option<Timestamp>,
    last_wind: f32,
    means: [Means; HALF_LIVES.len()],
}

/// Decayed sums. Rest adds nothing to any, so weather is divided by the weight of the rows that measured it.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
struct Means {
    sums: [f32; DRIVERS],
    air_weight: f32,
}

impl Memory {
    /// Takes in the rows that follow those it has seen. With no past, it assumes that the first row is steady.
    pub fn features(&mut self, rows: &Screened) -> Features {
        let mut features = Features::default();
        let fresh = HALF_LIVES.map(|half_life| 1.0 - libm::exp2f(-1.0 / half_life));
        for row in (0..rows.times.len()).filter(|&row| rows.running[row]) {
            let now = Present::at(rows, row);
            let gap = self
                .last_row
                .map(|last| (rows.times[row] - last).per(Span::ROW) as f32);
            for ((means, half_life), fresh) in self.means.iter_mut().zip(HALF_LIVES).zip(fresh) {
                match gap {
                    Some(1.0) => means.update(&now, 1.0 - fresh, fresh),
                    Some(gap) => means.update(&now, libm::exp2f(-gap / half_life), fresh),
                    None => means.update(&now, 0.0, 1.0),
                }
            }
            let gust = if gap == Some(1.0) {
                now.wind - self.last_wind
            } else {
                0.0
            };
            (self.last_row, self.last_wind) = (Some(rows.times[row]), now.wind);
            if rows.is_answerable(row) {
                features.rows.push(row);
                let shared = [
                    now.wind,
                    now.air,
                    now.speed,
                    now.pitch,
                    f32::from(now.pitch.is_nan()),
                    now.hour.0,
                    now.hour.1,
                ];
                features.power.extend(shared);
                features
                    .power
                    .extend([now.direction.0, now.direction.1, gust, gust.abs()]);
                features.thermal.extend(shared);
                features
                    .thermal
                    .extend([now.load, now.load * now.load, now.reactive]);
                features.thermal.extend([now.direction.0, now.direction.1]);
                features
                    .thermal
                    .extend(self.means.iter().flat_map(Means::features));
            }
        }
        features
    }
}

impl Means {
    fn update(&mut self, now: &Present, kept: f32, fresh: f32) {
        let values = [
            1.0,
            now.load,
            now.load * now.load,
            now.speed,
            now.wind,
            now.air,
        ];
        for (sum, value) in self.sums.iter_mut().zip(values) {
            *sum = *sum * kept + if value.is_nan() { 0.0 } else { value * fresh };
        }
        self.air_weight = self.air_weight * kept + if now.air.is_nan() { 0.0 } else { fresh };
    }

    fn features(&self) -> [f32; DRIVERS] {
        let mut features = self.sums;
        features[DRIVERS - 1] /= self.air_weight;
        features
    }
}

/// One row's inputs. Angles are a sine and a cosine, so that they wrap.
struct Present {
    load: f32,
    reactive: f32,
    wind: f32,
    air: f32,
    speed: f32,
    pitch: f32,
    direction: (f32, f32),
    hour: (f32, f32),
}

impl Present {
    fn at(rows: &Screened, row: usize) -> Self {
        let time = rows.times[row];
        let of_day = (time - time.floor(Span::DAY)).per(Span::DAY) as f32;
        Self {
            load: rows.load(row),
            reactive: rows.input(Role::ReactivePower, row) / rows.rated_kw,
            wind: rows.effective_wind[row],
            air: rows.input(Role::AmbientTemperature, row),
            speed: rows.speed(row),
            pitch: rotorwatch_domain::stats::wrap_degrees(rows.input(Role::Pitch, row)),
            direction: libm::sincosf(rows.input(Role::WindDirection, row).to_radians()),
            hour: libm::sincosf(of_day * std::f32::consts::TAU),
        }
    }
}
