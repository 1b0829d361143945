//! Faults that can be injected into a simulation.

use rotorwatch_domain::{Period, Span, Timestamp};

/// What a fault does at its full size.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Effect {
    /// All of a component's temperatures rise, by this many kelvin at half load and more above it.
    Heat {
        component: &'static str,
        kelvin: f64,
    },
    /// This share of the power is lost.
    PowerLoss(f64),
    /// A sensor reads off by this much.
    SensorBias { signal: &'static str, by: f64 },
    /// A sensor keeps its last value.
    FrozenSensor { signal: &'static str },
    /// The nacelle does not turn.
    StuckNacelle,
}

#[derive(Clone, Debug)]
pub struct Fault {
    /// The turbine's index in the farm, counting from 0.
    pub turbine: usize,
    pub effect: Effect,
    pub period: Period,
    /// How long the fault takes to grow to its full size.
    pub growth: Span,
}

impl Fault {
    /// The share of its full size that the fault has in the row at `time`. `None` outside its
    /// period.
    pub(crate) fn strength(&self, time: Timestamp) -> Option<f64> {
        if !self.period.contains(time) {
            return None;
        }
        let age_at_row_end = time + Span::ROW - self.period.from;
        Some(age_at_row_end.per(self.growth).min(1.0))
    }
}
