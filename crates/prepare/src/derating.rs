//! Curtailment and derating: the controller holds power below what the wind offers.

use rotorwatch_domain::{Span, Timestamp, stats};
use serde::{Deserialize, Serialize};

/// Power is held back if the wind offers this much more, as a share of rated power.
pub(crate) const SHORTFALL: f32 = 0.15;
/// Degrees by which the blades must stand beyond their usual angle for the load.
pub(crate) const PITCH_MARGIN: f32 = 3.0;
/// The same while the power is flat, when a smaller angle is enough to show intent.
const PITCH_MARGIN_WHEN_FLAT: f32 = 1.0;
/// Power counts as held flat if it moves less than this share of rated from one row to the next.
const FLAT: f32 = 0.003;
/// Power is at a known cap if it lies within this share of rated power of it.
const AT_CAP: f32 = 0.005;
/// A cap is remembered for this long after power was last held at it, since the wind may fall below it for days.
const CAP_MEMORY: Span = Span::days(7);
/// Power is flat by nature outside these shares of rated: near cut-in, and at the rating.
const CAPPED_LOADS: std::ops::Range<f32> = 0.05..0.9;
/// A start or a stop looks the same for a row or two.
const ROWS_TO_INFER: u32 = 3;
/// A steady wind can hold power flat for a while too, so a cap is believed only after an hour.
const ROWS_TO_LEARN_CAP: u32 = 6;
/// The width of a bin of the power curve, in m/s, and how many there are.
const WIND_BIN: f32 = 0.5;
pub(crate) const WIND_BINS: usize = 50;
const LOAD_BINS: usize = 10;

/// A producing row. Load and set-point are shares of rated power; NaN stands for what is not measured.
#[derive(Clone, Copy)]
pub(crate) struct OperatingPoint {
    pub(crate) load: f32,
    pub(crate) wind: f32,
    pub(crate) pitch: f32,
    /// Of the generator, or else of the rotor.
    pub(crate) speed: f32,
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
    /// How many rows in a row have looked curtailed.
    rows: u32,
    /// How many rows in a row have looked as if held at a cap.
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

/// The `p` quantile of each bin that has an hour of rows.
pub(crate) fn by_bin(
    bins: usize,
    p: f64,
    values: impl Iterator<Item = (usize, f32)>,
) -> Vec<Option<f32>> {
    let mut binned = vec![Vec::new(); bins];
    values
        .filter(|(_, value)| !value.is_nan())
        .for_each(|(bin, value)| binned[bin].push(value));
    binned
        .into_iter()
        .map(|values| (values.len() >= 6).then(|| stats::quantile(values, p)))
        .collect()
}

impl Derating {
    /// The quantiles lean away from the curtailed rows, of which there may be many.
    pub(crate) fn learn(points: &[OperatingPoint]) -> Self {
        let mut load_by_wind = by_bin(
            WIND_BINS,
            0.6,
            points.iter().map(|p| (wind_bin(p.wind), p.load)),
        );
        for bin in 1..WIND_BINS {
            load_by_wind[bin] = load_by_wind[bin].or(load_by_wind[bin - 1]);
        }
        let mut curve = Self {
            load_by_wind,
            pitch_by_load: Vec::new(),
        };
        let free = points.iter().filter(|point| !curve.falls_short(point));
        curve.pitch_by_load = by_bin(LOAD_BINS, 0.5, free.map(|p| (load_bin(p.load), p.pitch)));
        curve
    }

    /// The usual load at this wind speed; NaN if training never saw it.
    pub(crate) fn offered_load(&self, wind: f32) -> f32 {
        self.load_by_wind
            .get(wind_bin(wind))
            .copied()
            .flatten()
            .unwrap_or(f32::NAN)
    }

    /// The usual pitch at this load; NaN if it is not known.
    pub(crate) fn usual_pitch(&self, load: f32) -> f32 {
        self.pitch_by_load
            .get(load_bin(load))
            .copied()
            .flatten()
            .unwrap_or(f32::NAN)
    }

    pub(crate) fn falls_short(&self, point: &OperatingPoint) -> bool {
        self.offered_load(point.wind) - point.load > SHORTFALL
    }

    /// A shortfall alone is what a fault looks like. It takes a sign of intent to call it curtailment: power at its
    /// set-point, blades pitched out, or power held flat.
    pub(crate) fn holds_back(
        &self,
        point: &OperatingPoint,
        now: Timestamp,
        state: &mut DeratingState,
    ) -> bool {
        let is_short = self.falls_short(point);
        let extra_pitch = point.pitch - self.usual_pitch(point.load);
        let is_flat = (point.load - state.last_load).abs() < FLAT;
        state.last_load = point.load;
        let looks_curtailed = is_short && (is_flat || extra_pitch > PITCH_MARGIN);
        state.rows = if looks_curtailed {
            state.rows.saturating_add(1)
        } else {
            0
        };
        let is_inferred = state.rows >= ROWS_TO_INFER;

        // In a wind that offers little more than the cap there is no shortfall to see, but the blades still move.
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

        let is_at_setpoint = (point.setpoint - point.load).abs() < 0.03 && point.setpoint < 0.97;
        let wind_offers_more = self.offered_load(point.wind) > point.setpoint;
        let is_limited = is_at_setpoint && (is_short || (is_flat && wind_offers_more));
        is_limited || is_inferred || is_at_known_cap
    }
}
