//! Curtailment and derating: the controller holds power below what the wind offers.
//!
//! *Load*, here and throughout the crate, is power as a share of rated power.

use rotorwatch_domain::{Span, Timestamp, stats};
use serde::{Deserialize, Serialize};

/// Power is held back if the wind offers this much more, as a share of rated power.
pub(crate) const SHORTFALL: f32 = 0.15;
/// Degrees by which the blades must stand beyond their usual angle for the load.
pub(crate) const PITCH_MARGIN: f32 = 3.0;
/// The pitch margin while power is flat, when a smaller angle is enough to show curtailment.
const PITCH_MARGIN_WHEN_FLAT: f32 = 1.0;
/// Power counts as held flat if it moves less than this share of rated from one row to the next.
const MAX_FLAT_CHANGE: f32 = 0.003;
/// Power is at a known cap if it lies within this share of rated power of it.
const AT_CAP: f32 = 0.005;
/// How long a cap is remembered after power was last held at it. The wind may stay too weak to
/// reach the cap for days.
const CAP_MEMORY: Span = Span::days(7);
/// Power is flat by nature outside these shares of rated: near cut-in, and at the rating.
const CAPPED_LOADS: std::ops::Range<f32> = 0.05..0.9;
/// Curtailment is inferred after this many consecutive rows, because a start or a stop looks like
/// curtailment for a row or two.
const ROWS_TO_INFER: u32 = 3;
/// A steady wind can hold power flat for a while too, so a cap is believed only after an hour.
const ROWS_TO_LEARN_CAP: u32 = 6;
/// Power is at its set-point if it lies within this share of rated power of it.
const AT_SETPOINT: f32 = 0.03;
/// A set-point at or above this share of rated power does not limit the turbine.
const UNLIMITED_SETPOINT: f32 = 0.97;
/// The width of a bin of the power curve, in m/s.
const WIND_BIN: f32 = 0.5;
pub(crate) const WIND_BINS: usize = 50;
const LOAD_BINS: usize = 10;
/// A bin needs an hour of rows to have a quantile.
const MIN_ROWS_PER_BIN: usize = 6;
/// The quantile of the load that the power curve follows. It lies above the median, because
/// curtailed rows, of which there may be many, pull the median down.
const POWER_CURVE_QUANTILE: f64 = 0.6;

/// The readings of a row in which the turbine produces. Load and set-point are shares of rated
/// power. A value that is not measured is NaN.
#[derive(Clone, Copy)]
pub(crate) struct OperatingPoint {
    pub(crate) load: f32,
    pub(crate) wind: f32,
    pub(crate) pitch: f32,
    /// The generator's speed, or else the rotor's.
    pub(crate) speed: f32,
    pub(crate) setpoint: f32,
}

/// The farm's usual load for each wind speed, and usual pitch for each load.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Derating {
    load_by_wind: Vec<Option<f32>>,
    pitch_by_load: Vec<Option<f32>>,
}

/// What curtailment detection remembers of earlier rows.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(crate) struct DeratingState {
    last_load: f32,
    /// The number of consecutive rows that have looked curtailed.
    rows: u32,
    /// The number of consecutive rows in which power has looked held at a cap.
    #[serde(default)]
    capped_rows: u32,
    /// The load at which power was last capped, and when.
    #[serde(default)]
    cap: Option<(f32, Timestamp)>,
}

impl DeratingState {
    /// The known cap, if it is recent and this load lies on it.
    fn cap_at(&self, load: f32, now: Timestamp) -> Option<f32> {
        let (cap, last_held) = self.cap?;
        (now - last_held <= CAP_MEMORY && (load - cap).abs() < AT_CAP).then_some(cap)
    }
}

pub(crate) fn wind_bin(wind: f32) -> usize {
    ((wind / WIND_BIN) as usize).min(WIND_BINS - 1)
}

fn load_bin(load: f32) -> usize {
    ((load * LOAD_BINS as f32) as usize).min(LOAD_BINS - 1)
}

/// The given quantile of the values in each bin. `None` for a bin with too few values.
pub(crate) fn quantile_by_bin(
    bin_count: usize,
    quantile: f64,
    values: impl Iterator<Item = (usize, f32)>,
) -> Vec<Option<f32>> {
    let mut bins = vec![Vec::new(); bin_count];
    for (bin, value) in values {
        if !value.is_nan() {
            bins[bin].push(value);
        }
    }
    bins.into_iter()
        .map(|values| (values.len() >= MIN_ROWS_PER_BIN).then(|| stats::quantile(values, quantile)))
        .collect()
}

/// The value of one bin of a curve, or NaN if the curve has none there.
pub(crate) fn bin_value(curve: &[Option<f32>], bin: usize) -> f32 {
    curve.get(bin).copied().flatten().unwrap_or(f32::NAN)
}

impl Derating {
    /// Fits the power curve, and then the pitch curve to the points that do not fall short of it.
    pub(crate) fn learn(points: &[OperatingPoint]) -> Self {
        let loads = points
            .iter()
            .map(|point| (wind_bin(point.wind), point.load));
        let mut load_by_wind = quantile_by_bin(WIND_BINS, POWER_CURVE_QUANTILE, loads);
        for bin in 1..WIND_BINS {
            load_by_wind[bin] = load_by_wind[bin].or(load_by_wind[bin - 1]);
        }
        let mut curves = Self {
            load_by_wind,
            pitch_by_load: Vec::new(),
        };

        let pitches = points
            .iter()
            .filter(|point| !curves.falls_short(point))
            .map(|point| (load_bin(point.load), point.pitch));
        curves.pitch_by_load = quantile_by_bin(LOAD_BINS, 0.5, pitches);
        curves
    }

    /// The usual load at this wind speed, or NaN if it is not known.
    pub(crate) fn offered_load(&self, wind: f32) -> f32 {
        bin_value(&self.load_by_wind, wind_bin(wind))
    }

    /// The usual pitch at this load, or NaN if it is not known.
    pub(crate) fn usual_pitch(&self, load: f32) -> f32 {
        bin_value(&self.pitch_by_load, load_bin(load))
    }

    pub(crate) fn falls_short(&self, point: &OperatingPoint) -> bool {
        self.offered_load(point.wind) - point.load > SHORTFALL
    }

    /// Whether the controller is limiting power in this row.
    ///
    /// A shortfall alone could be a fault. Curtailment also needs a sign that it is deliberate:
    /// power at its set-point, blades pitched out, or power held flat.
    pub(crate) fn is_curtailed(
        &self,
        point: &OperatingPoint,
        now: Timestamp,
        state: &mut DeratingState,
    ) -> bool {
        let is_short = self.falls_short(point);
        let extra_pitch = point.pitch - self.usual_pitch(point.load);
        let is_flat = (point.load - state.last_load).abs() < MAX_FLAT_CHANGE;
        state.last_load = point.load;

        let looks_curtailed = is_short && (is_flat || extra_pitch > PITCH_MARGIN);
        state.rows = if looks_curtailed {
            state.rows.saturating_add(1)
        } else {
            0
        };
        let is_inferred = state.rows >= ROWS_TO_INFER;

        // If the wind offers little more than the cap, there is no visible shortfall, but the
        // blades still pitch out.
        let is_pitched = extra_pitch > PITCH_MARGIN_WHEN_FLAT;
        let looks_capped =
            is_flat && (is_short || is_pitched) && CAPPED_LOADS.contains(&point.load);
        state.capped_rows = if looks_capped {
            state.capped_rows.saturating_add(1)
        } else {
            0
        };
        if state.capped_rows >= ROWS_TO_LEARN_CAP {
            // The mean with the known cap keeps the noise of one row from moving it.
            let known_cap = state.cap_at(point.load, now).unwrap_or(point.load);
            state.cap = Some((known_cap.midpoint(point.load), now));
        }
        let is_at_known_cap = state.cap_at(point.load, now).is_some();

        let is_at_setpoint = (point.setpoint - point.load).abs() < AT_SETPOINT
            && point.setpoint < UNLIMITED_SETPOINT;
        let wind_offers_more = self.offered_load(point.wind) > point.setpoint;
        let is_limited = is_at_setpoint && (is_short || (is_flat && wind_offers_more));
        is_limited || is_inferred || is_at_known_cap
    }
}
