//! How far, how fast and when a baseline moves. The scale is 1 throughout.

use super::*;
use crate::drift::baseline::{Baseline, BaselineMode, ModelShift};

/// A baseline that started at zero, after so many days of the same departure.
fn followed(days: usize, departure: f32, mode: BaselineMode) -> Baseline {
    let mut baseline = Baseline::default();
    for _ in 0..days {
        baseline.follow(departure, 1.0, mode, &Settings::default());
    }
    baseline
}

#[test]
fn a_day_moves_the_baseline_eight_days_later_and_counts_as_at_most_two_scales() {
    let level = |days, departure| followed(days, departure, BaselineMode::WithinReach).level;
    assert_close(level(8, 1.0), 0.0);
    assert_close(level(9, 1.0), 0.035);
    assert_close(level(9, 10.0), 0.035 * 2.0);
}

#[test]
fn the_mode_sets_how_far_a_baseline_moves() {
    let level = |departure, mode| followed(108, departure, mode).level;
    assert_close(level(2.0, BaselineMode::Frozen), 0.0);
    assert_close(level(2.0, BaselineMode::WithinReach), 2.0);
    assert_close(level(-2.0, BaselineMode::WithinReach), -2.5);
    assert_close(level(-2.0, BaselineMode::Falling), 100.0 * 0.035 * -2.0);
}

#[test]
fn a_new_model_does_not_give_back_the_reach_that_a_baseline_has_used() {
    let mut baseline = Baseline {
        level: 1.5,
        ..Baseline::default()
    };
    // The new model expects 2.5 K less. The level stops half a scale short of its residual.
    let shift = ModelShift { old: 1.5, new: 4.0 };
    baseline.return_to_model(shift, 1.0, &Settings::default());
    assert_close(baseline.level, 3.5);
    assert_close(baseline.anchor, 3.5 - 1.5);
}
