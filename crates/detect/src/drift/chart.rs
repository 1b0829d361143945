//! The chart of one statistic on one channel: its CUSUM, and what moves its scale and its zero.

use rotorwatch_domain::Timestamp;

use super::cusum::{Cusum, Design};
use crate::Settings;

/// A day is far out beyond this many scales, on either side.
const FAR_SCALES: f32 = 1.28;
/// The share of a normal distribution that lies so far out.
const FAR_SHARE: f32 = 0.2;
/// The share of the way by which the recent high sinks to each lower day.
const HIGH_DECAY: f32 = 0.1;

/// What a chart takes of one day, in the channel's unit.
#[derive(Clone, Copy)]
pub(crate) struct Measurement {
    /// How far the statistic is from its healthy value, after all corrections.
    pub(crate) departure: f32,
    /// The spread that such a day has in health.
    pub(crate) scale: f32,
}

impl Measurement {
    pub(crate) fn score(self) -> f32 {
        self.departure / self.scale
    }
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Chart {
    pub(crate) cusum: Cusum,
    /// The CUSUM with the part of today that has passed, until the day's end replaces it.
    pub(crate) so_far: Option<Cusum>,
    /// What its scale is multiplied by, because it has had too many far-out days.
    pub(crate) widening: f32,
    /// Bit `n` says whether the day `n` days ago was far out.
    pub(crate) far_days: u32,
    /// The highest departure of the last days. A verdict takes it as the level that was judged.
    pub(crate) recent_high: f32,
    /// The departure that an operator has judged. The CUSUM counts only what lies beyond it.
    pub(crate) judged_level: f32,
}

impl Default for Chart {
    fn default() -> Self {
        Self {
            cusum: Cusum::default(),
            so_far: None,
            widening: 1.0,
            far_days: 0,
            recent_high: 0.0,
            judged_level: 0.0,
        }
    }
}

impl Chart {
    pub(crate) fn current(&self) -> Cusum {
        self.so_far.unwrap_or(self.cusum)
    }

    fn score(&self, day: Measurement, settings: &Settings) -> f32 {
        let scale = (day.scale * self.widening).hypot(settings.judged_scatter * self.judged_level);
        (day.departure - self.judged_level) / scale
    }

    /// Shows where the CUSUM stands with the `share` of the day that has passed.
    pub(crate) fn interim_check(
        &mut self,
        start: Timestamp,
        day: Measurement,
        share: f32,
        design: Design,
        settings: &Settings,
    ) {
        let mut cusum = self.cusum;
        cusum.add(
            self.score(day, settings),
            start,
            Design {
                limit: design.limit / share,
                ..design
            },
        );
        self.so_far = Some(cusum);
    }

    pub(crate) fn add_day(
        &mut self,
        start: Timestamp,
        day: Measurement,
        design: Design,
        settings: &Settings,
    ) {
        let score = self.score(day, settings);
        self.cusum.add(score, start, design);
        self.far_days = self.far_days << 1 | u32::from(score.abs() > FAR_SCALES);
        self.recent_high = day
            .departure
            .max(self.recent_high + HIGH_DECAY * (day.departure - self.recent_high));
        // A level that has long been left behind must not hide the next fault.
        self.judged_level = self.judged_level.min(2.0 * self.recent_high).max(0.0);
    }

    /// Widens or narrows the scale by the day that has now grown old enough.
    pub(crate) fn adapt_scale(&mut self, settings: &Settings) {
        let was_far = (self.far_days >> settings.baseline_delay_days & 1) as f32;
        let factor = libm::expf(settings.widening_rate * (was_far - FAR_SHARE));
        self.widening = (self.widening * factor).clamp(1.0, settings.most_widening);
    }

    /// Starts the CUSUM afresh, from the recent high or from `departure`, whichever is more.
    pub(crate) fn judge(&mut self, departure: f32) {
        self.recent_high = self.recent_high.max(departure);
        *self = Self {
            widening: self.widening,
            recent_high: self.recent_high,
            judged_level: self.recent_high.max(0.0),
            ..Self::default()
        };
    }
}
