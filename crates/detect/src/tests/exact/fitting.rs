//! The scales, the peers' share and the factor on the limits that known training days give.

use super::*;

/// The median absolute deviation of a standard normal distribution.
const NORMAL_MAD: f32 = 0.674_49;
/// The floor of a temperature's scale, in kelvin.
const FLOOR: f32 = 0.45;

/// Twenty days whose residuals alternate between plus and minus `kelvin`.
fn alternating(kelvin: f32) -> TurbineData {
    noiseless_turbine(&[kelvin, -kelvin].repeat(10))
}

/// The limits of a lone turbine whose residuals are zero, except on its last days.
fn fit_with_hot_end(days: usize, hot_days: usize, kelvin: f32) -> Limits {
    let mut residuals = vec![0.0; days];
    residuals[days - hot_days..].fill(kelvin);
    fit_noiseless(&["oil"], &[noiseless_turbine(&residuals)], 0.0).remove(0)
}

#[test]
fn a_scale_is_at_least_the_farms_median_and_includes_the_floor() {
    let farm = fit_noiseless(&["oil"], &[0.0, 1.0, 2.0].map(alternating), 0.0);
    for (limits, kelvin) in farm.iter().zip([1.0, 1.0, 2.0]) {
        assert_close(limits.targets[0].scale, (kelvin / NORMAL_MAD).hypot(FLOOR));
    }
}

#[test]
fn a_long_hot_tail_widens_the_scale() {
    // The median absolute deviation is zero, but the 90th percentile is 3 K.
    let limits = fit_with_hot_end(20, 4, 3.0);
    assert_close(limits.targets[0].scale, (3.0_f32 / 1.281_55).hypot(FLOOR));
}

#[test]
fn the_peers_share_is_the_weighted_slope_of_a_turbine_on_its_peers() {
    // Each turbine is the other's only peer.
    let farm = fit_noiseless(&["oil"], &[1.0, 0.25].map(alternating), 1.3);
    let slope = (0.25 + 0.25) / (1.0 + 0.25 * 0.25);
    assert_close(farm[0].targets[0].peer_share, 1.3 * slope);
}

#[test]
fn training_days_that_would_raise_an_alarm_raise_the_limits_by_at_most_half() {
    // Forty days allow no alarm. Each hot day scores the maximum of 5, and the load-weighted
    // mean's chart climbs fastest.
    let level_per_day = (5.0 - 1.3 - 0.25 / FLOOR) / 4.4;
    for (hot_days, factor) in [(1, 1.0), (2, 2.0 * level_per_day), (3, 1.5)] {
        assert_close(fit_with_hot_end(40, hot_days, 10.0).limit_factor, factor);
    }
}
