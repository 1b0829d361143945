//! An engineering model of a wind farm, for the demo, for tests and for pretraining. It covers the
//! weather, wakes, a controller, components that heat up with a lag, stops, gaps and faults. It is
//! not an aeroelastic code.
//!
//! Start at [`Simulation`], which produces each turbine's ten-minute rows, with any [`Fault`]s.
//! [`Database`] holds independent operating points to pretrain on.
//!
//! The crate does no I/O. The same seed must always give the same rows, so the order of the random
//! draws is part of its behaviour.

mod database;
mod fault;
mod process;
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
use self::{
    turbine::Turbine,
    weather::{Air, Weather},
};

const ROWS_PER_DAY: i64 = 144;
/// The chance in each row that a turbine's logger stops recording, which is about once a month.
const LOGGER_GAP_CHANCE: f64 = 2e-4;
/// The length of a logger's gap in rows: up to four hours.
const LOGGER_GAP_ROWS: std::ops::Range<i32> = 1..24;

/// A farm to simulate. The same settings always give the same rows, and adding a fault changes
/// nothing except through the fault's effect.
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

/// The name of the turbine with this index: `WT01` for 0.
pub fn turbine_name(index: usize) -> Result<TurbineId> {
    format!("WT{:02}", index + 1).parse()
}

impl Simulation {
    /// Runs the simulation, and returns each turbine's rows.
    pub fn rows(&self) -> Result<Vec<(TurbineId, Frame)>> {
        let free_air = self.free_air();
        (0..self.turbines)
            .map(|index| Ok((turbine_name(index)?, self.turbine_rows(index, &free_air)?)))
            .collect()
    }

    /// An independent stream of random numbers. The weather has stream 0, and each turbine has its
    /// index plus 1.
    fn random_stream(&self, stream: usize) -> ChaCha8Rng {
        let mut rng = ChaCha8Rng::seed_from_u64(self.seed);
        rng.set_stream(stream as u64);
        rng
    }

    /// The air upwind of the farm in each row.
    fn free_air(&self) -> Vec<(Timestamp, Air)> {
        let mut rng = self.random_stream(0);
        let mut weather = Weather::default();
        (0..self.days * ROWS_PER_DAY)
            .map(|row| self.start + Span::ROW * row)
            .map(|time| (time, weather.advance(time, &mut rng)))
            .collect()
    }

    fn turbine_rows(&self, index: usize, free_air: &[(Timestamp, Air)]) -> Result<Frame> {
        let mut rng = self.random_stream(index + 1);
        let mut turbine = Turbine::new(&mut rng);
        let faults: Vec<&Fault> = self
            .faults
            .iter()
            .filter(|fault| fault.turbine == index)
            .collect();

        let mut times = Vec::new();
        let mut columns: Vec<_> = signals()
            .into_iter()
            .map(|signal| (signal.name, Vec::new()))
            .collect();
        let mut gap_rows_left = 0;
        for &(time, air) in free_air {
            let air_at_rotor = wake::behind_others(air, index, self.turbines);
            let values = turbine.advance(time, air_at_rotor, &faults, &mut rng);

            if rng.random_bool(LOGGER_GAP_CHANCE) {
                gap_rows_left = rng.random_range(LOGGER_GAP_ROWS);
            } else if gap_rows_left > 0 {
                gap_rows_left -= 1;
            }
            if gap_rows_left == 0 {
                times.push(time);
                for ((_, column), value) in columns.iter_mut().zip(values) {
                    column.push(value);
                }
            }
        }
        Frame::new(times, columns)
    }
}
