//! Tests on data without noise, so that every expected value can be worked out by hand. They check
//! single rules of the detector, which the noisy farm of the other tests is too coarse to show.

mod alarms;
mod baseline;
mod charts;
mod fitting;
mod row_checks;
mod scoring;
mod worked_example;

use super::*;
use crate::{
    drift::{
        Drift, Side, day::BLOCKS, peers::PeerMedian, scoring::ChannelScores, statistics::MEAN,
    },
    limits::Spread,
    rows::Residual,
};

const ROWS_PER_DAY: i64 = 144;

#[track_caller]
fn assert_close(actual: f32, expected: f32) {
    assert!(
        (actual - expected).abs() < 1e-3,
        "{actual} is not {expected}"
    );
}

/// A turbine whose residual on every target is `daily_residuals[n]` throughout day `n`.
fn noiseless_turbine(daily_residuals: &[f32]) -> TurbineData {
    let mut data = turbine(0, days(0, daily_residuals.len() as i64));
    for signal in &mut data.forecast.signals {
        for (row, observed) in signal.observed.iter_mut().enumerate() {
            *observed = signal.mean[row] + daily_residuals[row / ROWS_PER_DAY as usize];
        }
    }
    data
}

/// Fits limits for the named targets, with power as the only input. `few_rows` is 0, so that a
/// day's scale does not depend on its number of rows.
fn fit_noiseless(targets: &[&str], past: &[TurbineData], peer_weight: f32) -> Vec<Limits> {
    let recipe = Recipe::default()
        .set("detector.few_rows", "0")
        .unwrap()
        .set("detector.peer_weight", &peer_weight.to_string())
        .unwrap();
    let unseen = vec![true; past[0].rows.len()];
    let mut turbines = held_out(past, &unseen);
    for turbine in &mut turbines {
        turbine.inputs.retain(|signal| signal.is(Role::Power));
        turbine
            .targets
            .retain(|signal| targets.contains(&signal.name.as_str()));
    }
    fit_limits(&recipe.detector, &[], &turbines).unwrap()
}

/// Limits in which every statistic has this scale, and the peers' share is 0.5. With a scale of 1,
/// a temperature's score is its departure in kelvin, and its mean's allowance is 0.85 + 0.25.
fn limits_with_scale(targets: &[&str], scale: f32) -> Limits {
    let past = [noiseless_turbine(&[0.0; 10])];
    let mut limits = fit_noiseless(targets, &past, Settings::default().peer_weight).remove(0);
    limits.rated_power = RATED_KW;
    for target in &mut limits.targets {
        target.scale = scale;
        target.peer_share = 0.5;
    }
    for channel in &mut limits.channels {
        for spread in channel.spreads.0.iter_mut().flatten() {
            *spread = Spread { centre: 0.0, scale };
        }
    }
    limits
}

/// A farm whose residuals are all zero for twelve days.
fn noiseless_scene(turbines: usize, limits: Limits) -> Scene {
    let rows = (0..turbines).map(|_| noiseless_turbine(&[0.0; 12]));
    Scene::with_rows(vec![limits; turbines], rows.collect())
}

fn residual(observed: f32, expected: f32, std: f32) -> Residual {
    Residual {
        observed,
        expected,
        std,
    }
}

/// One turbine's drift charts, fed directly instead of through a monitor.
struct Charts {
    limits: Limits,
    drift: Drift,
    /// One entry for each target.
    peers: Vec<PeerMedian>,
    budget: f64,
}

impl Charts {
    /// Empty charts with a scale of 1. The targets must be named in the order of [`TARGETS`].
    fn new(targets: &[&str]) -> Self {
        let limits = limits_with_scale(targets, 1.0);
        let mut drift = Drift::default();
        drift.adopt(&limits, |_| None, |_| false);
        Self {
            limits,
            drift,
            peers: vec![PeerMedian::default(); targets.len()],
            budget: Farm::DEFAULT_ALARM_BUDGET,
        }
    }

    fn add_rows(&mut self, target: usize, rows: std::ops::Range<i64>, value: Residual, load: f32) {
        for row in rows {
            self.drift.signals[target].today.add(
                day(0) + Span::ROW * row,
                value,
                load,
                &self.limits.targets[target],
                &self.limits,
            );
        }
    }

    /// Gives the first targets these residuals for a whole day, at full load.
    fn fill_day(&mut self, residuals: &[f32]) -> &mut Self {
        for (target, &kelvin) in residuals.iter().enumerate() {
            self.add_rows(target, 0..ROWS_PER_DAY, residual(kelvin, 0.0, 1.0), 1.0);
        }
        self
    }

    fn set_peers(&mut self, target: usize, median: f32) {
        self.peers[target].blocks = [median; BLOCKS];
        self.peers[target].mean = median;
    }

    /// Today's scores on the channel that has this target alone.
    fn scores(&self, target: usize) -> ChannelScores {
        let channel = self.limits.single_channel(target).unwrap();
        self.drift.scores(&self.peers, &self.limits)[channel]
    }

    /// A target's daily mean in the harmful direction, after all corrections.
    fn corrected_mean(&self, target: usize) -> f32 {
        self.scores(target).harmful[MEAN].unwrap().departure
    }

    fn close_day(&mut self) -> &mut Self {
        let scores = self.drift.scores(&self.peers, &self.limits);
        self.drift
            .close_day(day(0), &scores, &self.peers, &self.limits, self.budget);
        self
    }

    /// The level of the first target's chart of the daily mean.
    fn level(&self, side: Side) -> f32 {
        let channel = self.limits.single_channel(0).unwrap();
        let chart = self.drift.channels[channel].side(side)[MEAN];
        chart.current().level
    }
}
