//! A two-sided chart of an instrument's daily offset.

use rotorwatch_domain::Timestamp;

use crate::drift::cusum::{Cusum, Design};

#[derive(Clone, Debug, Default)]
pub(crate) struct OffsetChart {
    /// The CUSUM of days on which the instrument reads high.
    pub(crate) high: Cusum,
    /// The CUSUM of days on which it reads low.
    pub(crate) low: Cusum,
    /// The recent offset minus the accepted one, in the instrument's unit.
    pub(crate) size: f32,
    /// The offset that an operator has judged, or zero. It is reset when the instrument reads
    /// correctly again.
    pub(crate) accepted: f32,
}

impl OffsetChart {
    /// Adds a day's offset, and returns its score.
    pub(crate) fn add(&mut self, offset: f32, scale: f32, day: Timestamp, design: Design) -> f32 {
        // An offset that is nearer to zero than to the accepted one means that it was corrected.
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

    pub(crate) fn has_accepted_offset(&self) -> bool {
        self.accepted != 0.0
    }

    /// The higher of the two CUSUMs.
    pub(crate) fn highest(&self) -> Cusum {
        if self.high.level >= self.low.level {
            self.high
        } else {
            self.low
        }
    }

    /// Resets the chart, and accepts the current offset as normal.
    pub(crate) fn accept(&mut self) {
        *self = Self {
            accepted: self.accepted + self.size,
            ..Self::default()
        };
    }
}
