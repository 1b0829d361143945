//! One turbine's running totals of energy. They give the monthly losses, and the loss since any
//! recent time for an alarm.

use std::collections::VecDeque;

use rotorwatch_domain::{Losses, Span, Timestamp};

use super::{KWH_PER_MWH, PowerSample};

/// The running total is kept for the start of each of this many last rows.
const REMEMBERED_ROWS: usize = 18;
/// The running total is also kept for the start of each of this many last days.
const REMEMBERED_DAYS: usize = 90;
/// An alarm's loss excludes the share of power that the turbine already lacked over this long
/// before the onset.
pub(crate) const BASELINE_WINDOW: Span = Span::days(60);
/// The cap on the share of power that an alarm's loss excludes. An anemometer's drift explains up
/// to this much, and anything more was a real loss before the onset too.
const LARGEST_BASELINE_SHARE: f64 = 0.04;
/// Twenty years. The detector service stores each month separately, and keeps the older ones.
const REMEMBERED_MONTHS: usize = 240;

/// The share of its healthy power that a turbine has recently lacked while running freely, as two
/// exponentially decayed sums in kW.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct RecentShortfall {
    pub(crate) lacking: f32,
    pub(crate) expected: f32,
}

impl RecentShortfall {
    /// The time constant of the decay, in rows: one day.
    const ROWS: f32 = 144.0;

    pub(crate) fn add(&mut self, lacking_kw: f32, healthy_kw: f32) {
        let decay = 1.0 - 1.0 / Self::ROWS;
        *self = Self {
            lacking: decay * self.lacking + lacking_kw,
            expected: decay * self.expected + healthy_kw,
        };
    }

    /// The lacking power as a share of the expected power. NaN before the first row.
    pub(crate) fn share(self) -> f32 {
        self.lacking / self.expected
    }
}

/// The energy, in MWh, that a turbine has lacked and that no status event explains. Noise can make
/// the values negative.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Shortfalls {
    /// The shortfall while the turbine ran freely.
    pub(crate) running: f64,
    /// The shortfall while the turbine seemed to be curtailed.
    pub(crate) held_back: f64,
    /// The shortfall while the turbine stood still.
    pub(crate) stopped: f64,
    /// The shortfall of the turbine's healthy curve against its peers' curves, while an alarm
    /// reports that.
    pub(crate) below_peers: f64,
    /// The energy that was expected while the turbine ran freely.
    pub(crate) expected: f64,
    /// The part of `running` from times without a performance or yaw alarm.
    pub(crate) running_without_alarm: f64,
    /// The part of `expected` from the same times.
    pub(crate) expected_without_alarm: f64,
}

impl Shortfalls {
    pub(crate) fn plus(self, other: Self) -> Self {
        self.add_scaled(1.0, other)
    }

    pub(crate) fn minus(self, other: Self) -> Self {
        self.add_scaled(-1.0, other)
    }

    fn add_scaled(self, factor: f64, other: Self) -> Self {
        Self {
            running: self.running + factor * other.running,
            held_back: self.held_back + factor * other.held_back,
            stopped: self.stopped + factor * other.stopped,
            below_peers: self.below_peers + factor * other.below_peers,
            expected: self.expected + factor * other.expected,
            running_without_alarm: self.running_without_alarm
                + factor * other.running_without_alarm,
            expected_without_alarm: self.expected_without_alarm
                + factor * other.expected_without_alarm,
        }
    }

    /// The share of its healthy energy that the turbine lacked while it had no alarm. `None` if it
    /// never ran without one.
    pub(crate) fn share_without_alarm(self) -> Option<f64> {
        (self.expected_without_alarm > 0.0)
            .then(|| self.running_without_alarm / self.expected_without_alarm)
    }
}

/// Where an alarm's lost energy is counted from.
#[derive(Clone, Copy, Debug)]
pub(crate) struct EnergyStart {
    pub(crate) time: Timestamp,
    /// The turbine's running total at `time`.
    pub(crate) total: Shortfalls,
    /// The share of its healthy power that the turbine lacked before `time`. The alarm's loss
    /// excludes it.
    pub(crate) baseline_share: f64,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Ledger {
    /// The turbine's row of the current tick. It is counted when the tick ends, because that needs
    /// the peers' rows.
    pub(crate) pending: Option<PowerSample>,
    pub(crate) recent_shortfall: RecentShortfall,
    /// The running total since monitoring began.
    pub(crate) total: Shortfalls,
    /// The total at the start of each of the last rows, oldest first.
    pub(crate) at_rows: VecDeque<(Timestamp, Shortfalls)>,
    /// The total at the first row of each of the last days, oldest first.
    pub(crate) at_days: VecDeque<(Timestamp, Shortfalls)>,
    /// Each month's start and losses, oldest first. Noise can make a loss negative here.
    pub(crate) months: VecDeque<(Timestamp, Losses)>,
}

/// Appends an item, and drops the oldest one if the queue would exceed `max_len`.
fn push_limited<T>(items: &mut VecDeque<T>, item: T, max_len: usize) {
    if items.len() >= max_len {
        items.pop_front();
    }
    items.push_back(item);
    if items.len() == max_len {
        items.shrink_to_fit();
    }
}

impl Ledger {
    /// Adds one row's energy to the running total and to its month.
    pub(crate) fn add(&mut self, time: Timestamp, losses: Losses, shortfalls: Shortfalls) {
        push_limited(&mut self.at_rows, (time, self.total), REMEMBERED_ROWS);

        let is_new_day = self
            .at_days
            .back()
            .is_none_or(|&(last, _)| last < time.floor(Span::DAY));
        if is_new_day {
            push_limited(&mut self.at_days, (time, self.total), REMEMBERED_DAYS);
            let month = time.month_start();
            if self.months.back().is_none_or(|&(last, _)| last < month) {
                push_limited(
                    &mut self.months,
                    (month, Losses::default()),
                    REMEMBERED_MONTHS,
                );
            }
        }

        self.total = self.total.plus(shortfalls);
        if let Some((_, month_losses)) = self.months.back_mut() {
            *month_losses += losses;
        }
    }

    /// The first remembered time at or after `time`, with the total at that time. `None` if no row
    /// has come since.
    pub(crate) fn total_from(&self, time: Timestamp) -> Option<(Timestamp, Shortfalls)> {
        let remembered = self
            .at_days
            .iter()
            .chain(&self.at_rows)
            .filter(|&&(at, _)| at >= time);
        remembered.min_by_key(|&&(at, _)| at).copied()
    }

    /// The share of its healthy power that the turbine lacked in the [`BASELINE_WINDOW`] before a
    /// remembered time. `training_share` is used for the part of the window before the remembered
    /// days.
    pub(crate) fn baseline_share_before(
        &self,
        time: Timestamp,
        total_then: Shortfalls,
        training_share: f64,
    ) -> f64 {
        let (start, total_at_start) = self
            .total_from(time - BASELINE_WINDOW)
            .unwrap_or((time, total_then));
        let share = total_then
            .minus(total_at_start)
            .share_without_alarm()
            .unwrap_or(training_share);
        let weight = (time - start).per(BASELINE_WINDOW).clamp(0.0, 1.0);
        (weight * share + (1.0 - weight) * training_share)
            .clamp(-LARGEST_BASELINE_SHARE, LARGEST_BASELINE_SHARE)
    }

    /// The losses of each month from `first_month` on, rounded to the kWh. A negative loss, where
    /// more was produced than expected, is reported as zero.
    pub(crate) fn months_from(
        &self,
        first_month: Timestamp,
    ) -> impl Iterator<Item = (Timestamp, Losses)> {
        let round_to_kwh = |mwh: f64| (KWH_PER_MWH * mwh.max(0.0)).round() / KWH_PER_MWH;
        self.months
            .iter()
            .filter(move |&&(month, _)| month >= first_month)
            .map(move |&(month, sums)| {
                let losses = Losses {
                    produced_mwh: round_to_kwh(sums.produced_mwh),
                    stops_mwh: round_to_kwh(sums.stops_mwh),
                    curtailment_mwh: round_to_kwh(sums.curtailment_mwh),
                    underperformance_mwh: round_to_kwh(sums.underperformance_mwh),
                    unknown_mwh: round_to_kwh(sums.unknown_mwh),
                };
                (month, losses)
            })
    }
}
