use rotorwatch_domain::{Period, Span, Timestamp};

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
    /// The turbine's position in the farm.
    pub turbine: usize,
    pub effect: Effect,
    pub period: Period,
    /// How long it takes to grow to its full size.
    pub growth: Span,
}

impl Fault {
    /// Its share of its full size, if it is there at all.
    pub(crate) fn strength(&self, time: Timestamp) -> Option<f64> {
        self.period.contains(time).then(|| {
            (time + Span::ROW - self.period.from)
                .per(self.growth)
                .min(1.0)
        })
    }
}
