//! A two-sided chart of an instrument's daily offset.

use rotorwatch_domain::Timestamp;

use crate::drift::cusum::{Cusum, Design};

#[derive(Clone, Debug, Default)]
pub(crate) struct OffsetChart {
    pub(crate) high: Cusum,
    pub(crate) low: Cusum,
    /// The recent offset beyond the accepted one, in the instrument's unit.
    pub(crate) size: f32,
    /// The offset that an operator has judged. It is forgotten when the instrument reads true again.
    pub(crate) accepted: f32,
}

impl OffsetChart {
    /// Takes a day's offset, and gives its score.
    pub(crate) fn add(&mut self, offset: f32, scale: f32, day: Timestamp, design: Design) -> f32 {
        if offset.abs() < (offset - self.accepted).abs() {
            self.accepted = 0.0;
        }
        let departure = offset - self.accepted;
        let score = departure / scale;
        self.size = if self.highest().level > 0.0 {
            self.size.midpoint(departure)
        } else {
            departure
        };
        self.high.add(score, day, design);
        self.low.add(-score, day, design);
        score
    }

    pub(crate) fn highest(&self) -> Cusum {
        if self.high.level >= self.low.level {
            self.high
        } else {
            self.low
        }
    }

    /// Starts afresh, with the present offset as normal.
    pub(crate) fn accept(&mut self) {
        *self = Self {
            accepted: self.accepted + self.size,
            ..Self::default()
        };
    }
}
