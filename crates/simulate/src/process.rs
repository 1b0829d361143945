//! Random draws and first-order processes, stepped one ten-minute row at a time.

use rand::RngExt;
use rand_chacha::ChaCha8Rng;

const ROWS_PER_HOUR: f64 = 6.0;

/// Draws from the standard normal distribution.
pub(crate) fn normal(rng: &mut ChaCha8Rng) -> f64 {
    rng.sample(rand_distr::StandardNormal)
}

/// The share of a deviation that is left after one row, with a time constant of `hours`.
fn decay_per_row(hours: f64) -> f64 {
    (-1.0 / (ROWS_PER_HOUR * hours)).exp()
}

/// Moves `value` towards `target` for one row, as a lag with a time constant of `hours`.
pub(crate) fn relax(value: &mut f64, target: f64, hours: f64) {
    *value += (target - *value) * (1.0 - decay_per_row(hours));
}

/// Advances an autoregressive process by one row, and returns its new value. The process has unit
/// variance, and a correlation time of `hours`.
pub(crate) fn wander(value: &mut f64, hours: f64, rng: &mut ChaCha8Rng) -> f64 {
    let decay = decay_per_row(hours);
    *value = decay * *value + (1.0 - decay * decay).sqrt() * normal(rng);
    *value
}
