//! An engineering model of a wind farm, for the demo, for tests and for pretraining: weather, wakes, a controller, components that
//! heat with lag, stops, gaps and faults. It is no aeroelastic code.

mod database;
mod fault;
mod turbine;
mod wake;
mod weather;

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rotorwatch_domain::{Frame, Result, Signal, Span, Timestamp, TurbineId};

pub use self::{
    database::Database,
    fault::{Effect, Fault},
};
use self::{turbine::Turbine, weather::Weather};

/// A farm to simulate. The same one always gives the same rows, and a fault changes nothing but its own effect.
#[derive(Clone, Debug)]
pub struct Simulation {
    pub turbines: usize,
    pub start: Timestamp,
    pub days: i64,
    pub seed: u64,
    pub faults: Vec<Fault>,
}

/// The columns of the simulated rows.
pub fn signals() -> Vec<Signal> {
    turbine::signals()
}

/// The name of the turbine at this position.
pub fn turbine_name(index: usize) -> Result<TurbineId> {
    format!("WT{:02}", index + 1).parse()
}

impl Simulation {
    pub fn rows(&self) -> Result<Vec<(TurbineId, Frame)>> {
        let stream = |number: usize| {
            let mut rng = ChaCha8Rng::seed_from_u64(self.seed);
            rng.set_stream(number as u64);
            rng
        };
        let mut rng = stream(0);
        let mut weather = Weather::default();
        let times = (0..self.days * 144).map(|row| self.start + Span::ROW * row);
        let air: Vec<_> = times
            .map(|time| (time, weather.advance(time, &mut rng)))
            .collect();
        let turbines = (0..self.turbines).map(|index| {
            let mut rng = stream(index + 1);
            let faults: Vec<&Fault> = self
                .faults
                .iter()
                .filter(|fault| fault.turbine == index)
                .collect();
            let mut turbine = Turbine::new(&mut rng);
            let mut unlogged = 0;
            let mut times = Vec::new();
            let mut columns = signals()
                .into_iter()
                .map(|signal| (signal.name, Vec::new()))
                .collect::<Vec<_>>();
            for &(time, air) in &air {
                let values = turbine.advance(
                    time,
                    wake::behind_others(air, index, self.turbines),
                    &faults,
                    &mut rng,
                );
                // About once a month the logger loses up to four hours.
                unlogged = if rng.random_bool(2e-4) {
                    rng.random_range(1..24)
                } else {
                    unlogged.max(1) - 1
                };
                if unlogged == 0 {
                    times.push(time);
                    columns
                        .iter_mut()
                        .zip(values)
                        .for_each(|((_, column), value)| column.push(value));
                }
            }
            Ok((turbine_name(index)?, Frame::new(times, columns)?))
        });
        turbines.collect()
    }
}

/// A standard normal draw.
fn normal(rng: &mut ChaCha8Rng) -> f64 {
    rng.sample(rand_distr::StandardNormal)
}

/// Moves `value` towards `goal` as a mass with this time constant does in one row.
fn relax(value: &mut f64, goal: f64, hours: f64) {
    *value += (goal - *value) * (1.0 - (-1.0 / (6.0 * hours)).exp());
}

/// One row of a random walk that keeps unit variance and forgets itself in about this many hours.
fn wander(value: &mut f64, hours: f64, rng: &mut ChaCha8Rng) -> f64 {
    let kept = (-1.0 / (6.0 * hours)).exp();
    *value = kept * *value + (1.0 - kept * kept).sqrt() * normal(rng);
    *value
}
