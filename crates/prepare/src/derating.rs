//! Curtailment and derating: the controller holds power below what the wind offers.

use rotorwatch_domain::stats;
use serde::{Deserialize, Serialize};

/// Power is held back if the wind offers this much more, as a share of rated power.
const SHORTFALL: f32 = 0.15;
/// Degrees by which the blades must stand beyond their usual angle for the load.
const PITCH_MARGIN: f32 = 3.0;
/// Power counts as held flat if it moves less than this share of rated from one row to the next.
const FLAT: f32 = 0.003;
/// A start or a stop looks the same for a row or two.
const ROWS_TO_INFER: u32 = 3;
/// The width of a bin of the power curve, in m/s, and how many there are.
const WIND_BIN: f32 = 0.5;
const WIND_BINS: usize = 50;
const LOAD_BINS: usize = 10;

/// A producing row. Load and set-point are shares of rated power; NaN stands for what is not measured.
#[derive(Clone, Copy)]
pub(crate) struct OperatingPoint {
    pub(crate) load: f32,
    pub(crate) wind: f32,
    pub(crate) pitch: f32,
    pub(crate) setpoint: f32,
}

/// The farm's usual load for each wind speed, and usual pitch for each load.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Derating {
    load_by_wind: Vec<Option<f32>>,
    pitch_by_load: Vec<Option<f32>>,
}

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(crate) struct DeratingState {
    last_load: f32,
    rows: u32,
}

fn wind_bin(wind: f32) -> usize {
    ((wind / WIND_BIN) as usize).min(WIND_BINS - 1)
}

fn load_bin(load: f32) -> usize {
    ((load * LOAD_BINS as f32) as usize).min(LOAD_BINS - 1)
}

/// The `p` quantile of each bin that has an hour of rows.
fn by_bin(bins: usize, p: f64, values: impl Iterator<Item = (usize, f32)>) -> Vec<Option<f32>> {
    let mut binned = vec![Vec::new(); bins];
    values.filter(|(_, value)| !value.is_nan()).for_each(|(bin, value)| binned[bin].push(value));
    binned.into_iter().map(|values| (values.len() >= 6).then(|| stats::quantile(values, p))).collect()
}

impl Derating {
    /// The quantiles lean away from the curtailed rows, of which there may be many.
    pub(crate) fn learn(points: &[OperatingPoint]) -> Self {
        let mut load_by_wind = by_bin(WIND_BINS, 0.6, points.iter().map(|p| (wind_bin(p.wind), p.load)));
        for bin in 1..WIND_BINS {
            load_by_wind[bin] = load_by_wind[bin].or(load_by_wind[bin - 1]);
        }
        let mut curve = Self { load_by_wind, pitch_by_load: Vec::new() };
        let free = points.iter().filter(|point| !curve.falls_short(point));
        curve.pitch_by_load = by_bin(LOAD_BINS, 0.5, free.map(|p| (load_bin(p.load), p.pitch)));
        curve
    }

    fn falls_short(&self, point: &OperatingPoint) -> bool {
        let offered = self.load_by_wind.get(wind_bin(point.wind)).copied().flatten();
        offered.is_some_and(|offered| offered - point.load > SHORTFALL)
    }

    /// A shortfall alone is what a fault looks like. It takes a sign of intent to call it curtailment: power at its
    /// set-point, blades pitched out, or power held flat.
    pub(crate) fn holds_back(&self, point: &OperatingPoint, state: &mut DeratingState) -> bool {
        let short = self.falls_short(point);
        let usual_pitch = self.pitch_by_load.get(load_bin(point.load)).copied().flatten();
        let pitched = usual_pitch.is_some_and(|usual| point.pitch > usual + PITCH_MARGIN);
        let flat = (point.load - state.last_load).abs() < FLAT;
        let rows = if short && (pitched || flat) { state.rows.saturating_add(1) } else { 0 };
        *state = DeratingState { last_load: point.load, rows };
        let at_setpoint = (point.setpoint - point.load).abs() < 0.03;
        let offered = self.load_by_wind.get(wind_bin(point.wind)).copied().flatten().unwrap_or(0.0);
        let limited = at_setpoint && point.setpoint < 0.97 && (short || (flat && offered > point.setpoint));
        limited || rows >= ROWS_TO_INFER
    }
}
