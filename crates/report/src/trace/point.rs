//! One point of a chart, which aggregates the rows of one step of time.

/// The count, sum, minimum and maximum of the finite values that were added.
#[derive(Clone, Copy)]
pub(super) struct Aggregate {
    sum: f64,
    pub(super) count: u32,
    pub(super) low: f32,
    pub(super) high: f32,
}

impl Default for Aggregate {
    fn default() -> Self {
        Self {
            sum: 0.0,
            count: 0,
            low: f32::NAN,
            high: f32::NAN,
        }
    }
}

impl Aggregate {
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

    /// The value that is furthest from zero.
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
    pub(super) reported: Aggregate,
    /// This field and the next three cover only the rows of normal operation that have a
    /// prediction.
    pub(super) observed: Aggregate,
    pub(super) expected: Aggregate,
    pub(super) residual: Aggregate,
    pub(super) trained_std: Aggregate,
    /// The control chart's level.
    pub(super) level: Aggregate,
    /// What the other turbines reported.
    pub(super) others: Aggregate,
    /// The measure that an alarm was judged by, if the point is a day that has it.
    pub(super) daily_measure: Option<f32>,
    pub(super) is_monitored: bool,
    pub(super) has_normal_rows: bool,
}

impl Point {
    /// The values behind the observed line. If the point has an expected value, they come from the
    /// same rows as that.
    pub(super) fn shown(&self) -> Aggregate {
        if self.observed.count > 0 {
            self.observed
        } else {
            self.reported
        }
    }

    pub(super) fn is_paused(&self) -> bool {
        self.is_monitored && !self.has_normal_rows
    }
}

/// The same step of time on a turbine that the trace is compared with.
#[derive(Clone, Copy, Default)]
pub(super) struct PeerPoint {
    pub(super) residual: Aggregate,
    pub(super) reported: Aggregate,
}
