//! The rows of one step of time, summed up into one point of a chart.

/// Of the values that are numbers.
#[derive(Clone, Copy)]
pub(super) struct Spread {
    sum: f64,
    pub(super) count: u32,
    pub(super) low: f32,
    pub(super) high: f32,
}

impl Default for Spread {
    fn default() -> Self {
        Self {
            sum: 0.0,
            count: 0,
            low: f32::NAN,
            high: f32::NAN,
        }
    }
}

impl Spread {
    pub(super) fn add(&mut self, value: f32) {
        if value.is_finite() {
            self.sum += f64::from(value);
            self.count += 1;
            self.low = self.low.min(value);
            self.high = self.high.max(value);
        }
    }

    pub(super) fn mean(self) -> f32 {
        (self.sum / f64::from(self.count)) as f32
    }

    pub(super) fn furthest(self) -> f32 {
        if -self.low > self.high {
            self.low
        } else {
            self.high
        }
    }
}

#[derive(Clone, Copy, Default)]
pub(super) struct Point {
    /// Every row, as it was reported.
    pub(super) reported: Spread,
    /// These four are of the rows of normal operation that have a prediction.
    pub(super) observed: Spread,
    pub(super) expected: Spread,
    pub(super) residual: Spread,
    pub(super) trained_std: Spread,
    pub(super) level: Spread,
    /// What the other turbines reported.
    pub(super) others: Spread,
    /// The measure that an alarm was judged by, if the point is a day that has it.
    pub(super) daily_measure: Option<f32>,
    pub(super) monitored: bool,
    pub(super) normal: bool,
}

impl Point {
    /// The rows behind the observed line. Where there is an expected value, the two are of the same rows.
    pub(super) fn shown(&self) -> Spread {
        if self.observed.count > 0 {
            self.observed
        } else {
            self.reported
        }
    }

    pub(super) fn is_paused(&self) -> bool {
        self.monitored && !self.normal
    }
}

/// The same step of time on a turbine that the trace is compared with.
#[derive(Clone, Copy, Default)]
pub(super) struct PeerPoint {
    pub(super) residual: Spread,
    pub(super) reported: Spread,
}
