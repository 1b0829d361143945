//! The control chart of one statistic on one channel: a CUSUM with an adaptive scale, and a zero
//! that a verdict can move.

use rotorwatch_domain::Timestamp;

use super::cusum::{Cusum, Design};
use crate::Settings;

/// A day is an outlier if its score is further from zero than this. It is the 90th percentile of a
/// standard normal distribution.
const OUTLIER_SCORE: f32 = 1.28;
/// The share of normally distributed days that are outliers: 10% on each side.
const EXPECTED_OUTLIER_SHARE: f32 = 0.2;
/// On a day below the recent high, the high falls by this share of the difference.
const HIGH_DECAY: f32 = 0.1;
/// The judged level is capped at this multiple of the recent high. Otherwise a level that the
/// signal has long left behind would hide the next fault.
const MAX_JUDGED_OVER_HIGH: f32 = 2.0;

/// One day's input to a chart, in the channel's unit.
#[derive(Clone, Copy)]
pub(crate) struct Measurement {
    /// How far the statistic is from its healthy value, after all corrections.
    pub(crate) departure: f32,
    /// The standard deviation of the departure on such a day, on a healthy turbine.
    pub(crate) scale: f32,
}

impl Measurement {
    /// The departure in scales.
    pub(crate) fn score(self) -> f32 {
        self.departure / self.scale
    }
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Chart {
    /// The CUSUM of all completed days.
    pub(crate) cusum: Cusum,
    /// The CUSUM including the part of today that has passed. It is discarded when the day ends.
    pub(crate) interim: Option<Cusum>,
    /// A factor on the scale, of 1 or more. It grows while the chart has too many outlier days.
    pub(crate) widening: f32,
    /// Bit `n` is set if the day `n` charted days ago was an outlier.
    pub(crate) outlier_days: u32,
    /// A slowly decaying maximum of the daily departures. A verdict makes it the judged level.
    pub(crate) recent_high: f32,
    /// The departure that an operator has judged. The CUSUM counts only what lies beyond it.
    pub(crate) judged_level: f32,
}

impl Default for Chart {
    fn default() -> Self {
        Self {
            cusum: Cusum::default(),
            interim: None,
            widening: 1.0,
            outlier_days: 0,
            recent_high: 0.0,
            judged_level: 0.0,
        }
    }
}

impl Chart {
    /// The CUSUM, including today's interim check if there was one.
    pub(crate) fn current(&self) -> Cusum {
        self.interim.unwrap_or(self.cusum)
    }

    /// The day's departure beyond the judged level, in widened scales. A judged fault varies from
    /// day to day, so a share of its level is added to the scale in quadrature.
    fn score(&self, day: Measurement, settings: &Settings) -> f32 {
        let scale = (day.scale * self.widening).hypot(settings.judged_scatter * self.judged_level);
        (day.departure - self.judged_level) / scale
    }

    /// Computes the interim CUSUM from the part of the day that has passed. The partial day counts
    /// in proportion to `share_of_day`.
    pub(crate) fn interim_check(
        &mut self,
        day_start: Timestamp,
        day: Measurement,
        share_of_day: f32,
        design: Design,
        settings: &Settings,
    ) {
        // A day adds to the level in inverse proportion to the limit. So a quarter of a day gets
        // four times the limit, and adds a quarter as much.
        let partial_design = Design {
            limit: design.limit / share_of_day,
            ..design
        };
        let mut cusum = self.cusum;
        cusum.add(self.score(day, settings), day_start, partial_design);
        self.interim = Some(cusum);
    }

    /// Adds a completed day.
    pub(crate) fn add_day(
        &mut self,
        day_start: Timestamp,
        day: Measurement,
        design: Design,
        settings: &Settings,
    ) {
        let score = self.score(day, settings);
        self.cusum.add(score, day_start, design);

        let is_outlier = score.abs() > OUTLIER_SCORE;
        self.outlier_days = self.outlier_days << 1 | u32::from(is_outlier);

        let decayed_high = self.recent_high + HIGH_DECAY * (day.departure - self.recent_high);
        self.recent_high = day.departure.max(decayed_high);
        self.judged_level = self
            .judged_level
            .min(MAX_JUDGED_OVER_HIGH * self.recent_high)
            .max(0.0);
    }

    /// Widens the scale if the day `baseline_delay_days` ago was an outlier, and narrows it
    /// otherwise. The steps cancel out when the share of outliers is [`EXPECTED_OUTLIER_SHARE`].
    pub(crate) fn adapt_scale(&mut self, settings: &Settings) {
        let was_outlier = (self.outlier_days >> settings.baseline_delay_days & 1) as f32;
        let factor = libm::expf(settings.widening_rate * (was_outlier - EXPECTED_OUTLIER_SHARE));
        self.widening = (self.widening * factor).clamp(1.0, settings.most_widening);
    }

    /// Applies a verdict: resets the CUSUM, and sets the judged level to the larger of the recent
    /// high and `departure`.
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
