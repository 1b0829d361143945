//! The values that loggers write for a failed sensor. Averaged with real readings, they would look
//! like a real reading.

use rotorwatch_domain::{Role, Signal, Statistic};

/// The usual codes: runs of nines, and the limits of 16-bit integers at the usual scales.
const USUAL_CODES: [f32; 14] = [
    -999.0, -999.9, -9999.0, -9999.9, -99_999.0, 9999.0, 9999.9, 99_999.0, 32_767.0, -32_767.0,
    -32_768.0, 65_535.0, -3276.8, 6553.5,
];

/// No part heats or cools by this many degrees and back within ten minutes. This catches codes such
/// as −40 and 0.
const LARGEST_JUMP_KELVIN: f32 = 30.0;

/// Tells a signal's failure codes from its readings.
pub(super) struct FailureCodes {
    /// The physically possible range, in the signal's unit. `None` if it is not known.
    possible_range: Option<(f32, f32)>,
    /// For a temperature: how far a reading can be from the others of its ten minutes, in the
    /// signal's unit.
    largest_jump: Option<f32>,
}

impl FailureCodes {
    pub(super) fn of(signal: &Signal) -> Self {
        let (scale, offset) = signal.to_standard();
        let in_signal_unit = |standard: f32| ((f64::from(standard) - offset) / scale) as f32;
        let range = signal
            .role
            .filter(|_| signal.statistic != Statistic::Std)
            .and_then(Role::possible_range);
        let is_temperature = signal.is(Role::Temperature) || signal.is(Role::AmbientTemperature);
        Self {
            possible_range: range.map(|(low, high)| (in_signal_unit(low), in_signal_unit(high))),
            largest_jump: is_temperature.then_some(LARGEST_JUMP_KELVIN / scale as f32),
        }
    }

    pub(super) fn is_code(&self, value: f32) -> bool {
        match self.possible_range {
            Some((low, high)) => value < low || value > high,
            None => USUAL_CODES.contains(&value),
        }
    }

    /// Replaces the codes among the values of one ten-minute slot with NaN, and returns how many
    /// there were. If there is no real reading, the codes stay, so that the detector can report the
    /// sensor.
    pub(super) fn remove(&self, values: &mut [f32]) -> u64 {
        if values
            .iter()
            .all(|&value| value.is_nan() || self.is_code(value))
        {
            return 0;
        }
        let mut removed = blank(values, |value| self.is_code(value));

        let lowest = values.iter().copied().fold(f32::NAN, f32::min);
        let highest = values.iter().copied().fold(f32::NAN, f32::max);
        if let Some(largest_jump) = self.largest_jump.filter(|&jump| highest - lowest > jump) {
            // Of two readings that far apart, the upper is taken as the median. The code is the
            // lower, since high codes are impossible values and are already gone.
            let mut readings: Vec<f32> = values
                .iter()
                .copied()
                .filter(|value| !value.is_nan())
                .collect();
            readings.sort_by(f32::total_cmp);
            let median = readings[readings.len() / 2];
            removed += blank(values, |value| (value - median).abs() > largest_jump);
        }
        removed
    }
}

/// Replaces the values that pass `test` with NaN, and returns how many there were.
fn blank(values: &mut [f32], test: impl Fn(f32) -> bool) -> u64 {
    let mut blanked = 0;
    for value in values.iter_mut().filter(|value| test(**value)) {
        *value = f32::NAN;
        blanked += 1;
    }
    blanked
}
