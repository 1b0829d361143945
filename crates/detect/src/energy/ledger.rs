//! One turbine's running sums of energy: by month for the farm's figures, and since any recent time for its alarms.

use std::collections::VecDeque;

use rotorwatch_domain::{Losses, Span, Timestamp};

use super::PowerSample;

/// The sums are remembered at each of the last rows, and at the start of each of the last days.
const REMEMBERED_ROWS: usize = 18;
const REMEMBERED_DAYS: usize = 90;
/// An alarm's loss is measured from the share that the turbine lacked over this long before the onset.
pub(crate) const BASELINE_WINDOW: Span = Span::days(60);
/// An anemometer's wander is within this share of the power. More than that was a loss before the onset too.
const LARGEST_BASELINE_SHARE: f64 = 0.04;
/// Twenty years. The detector stores each month apart, and keeps the older ones.
const REMEMBERED_MONTHS: usize = 240;

/// The share of its healthy power that a turbine has lately lacked while it ran freely, as two decayed sums in kW.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct RecentShortfall {
    pub(crate) lacking: f32,
    pub(crate) expected: f32,
}

impl RecentShortfall {
    /// The sums follow about this many rows.
    const ROWS: f32 = 144.0;

    pub(crate) fn add(&mut self, lacking_kw: f32, healthy_kw: f32) {
        let kept = 1.0 - 1.0 / Self::ROWS;
        *self = Self {
            lacking: kept * self.lacking + lacking_kw,
            expected: kept * self.expected + healthy_kw,
        };
    }

    /// NaN before the first row.
    pub(crate) fn share(self) -> f32 {
        self.lacking / self.expected
    }
}

/// The MWh that a turbine has lacked, and that no status entry explains. Noise can make them negative.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Shortfalls {
    /// While it ran freely.
    pub(crate) running: f64,
    /// While it seemed to be held back, or stood still.
    pub(crate) held_back: f64,
    pub(crate) stopped: f64,
    /// What its own healthy curve lacks against its peers', while a standing finding says so.
    pub(crate) below_peers: f64,
    /// The energy that was expected of it while it ran freely.
    pub(crate) expected: f64,
    /// The parts of `running` and of `expected` that came while it had no performance or yaw alarm.
    pub(crate) running_without_alarm: f64,
    pub(crate) expected_without_alarm: f64,
}

impl Shortfalls {
    /// Adds `other` this many times. A factor of -1 subtracts it.
    pub(crate) fn plus(self, factor: f64, other: Self) -> Self {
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

    /// The share of its healthy energy that it lacked while it had no alarm. Absent if it never ran so.
    pub(crate) fn share_without_alarm(self) -> Option<f64> {
        (self.expected_without_alarm > 0.0)
            .then(|| self.running_without_alarm / self.expected_without_alarm)
    }
}

/// Where an alarm's lost energy is counted from.
#[derive(Clone, Copy, Debug)]
pub(crate) struct EnergyStart {
    pub(crate) time: Timestamp,
    /// The turbine's running total then.
    pub(crate) total: Shortfalls,
    /// The share of its healthy power that it lacked before, which is not the alarm's doing.
    pub(crate) baseline_share: f64,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Ledger {
    /// Its row of the farm's present time, until all turbines have had their turn.
    pub(crate) pending: Option<PowerSample>,
    pub(crate) recent_shortfall: RecentShortfall,
    /// Since its monitoring began.
    pub(crate) total: Shortfalls,
    /// The total as it stood at the start of a row, oldest first.
    pub(crate) at_rows: VecDeque<(Timestamp, Shortfalls)>,
    /// The same at the first row of a day.
    pub(crate) at_days: VecDeque<(Timestamp, Shortfalls)>,
    /// By the month's start, oldest first. Noise can make a loss negative here.
    pub(crate) months: VecDeque<(Timestamp, Losses)>,
}

fn push_limited<T>(items: &mut VecDeque<T>, item: T, most: usize) {
    if items.len() >= most {
        items.pop_front();
    }
    items.push_back(item);
    if items.len() == most {
        items.shrink_to_fit();
    }
}

impl Ledger {
    /// Adds one row.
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
        self.total = self.total.plus(1.0, shortfalls);
        if let Some((_, month_losses)) = self.months.back_mut() {
            *month_losses += losses;
        }
    }

    /// The first remembered time from `time` on, and the total as it stood then. Absent if no row has come since.
    pub(crate) fn total_from(&self, time: Timestamp) -> Option<(Timestamp, Shortfalls)> {
        let remembered = self
            .at_days
            .iter()
            .chain(&self.at_rows)
            .filter(|&&(at, _)| at >= time);
        remembered.min_by_key(|&&(at, _)| at).copied()
    }

    /// The share that the turbine lacked before a remembered time. `training_share` stands in for the part of the
    /// window that lies before the remembered days.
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
            .plus(-1.0, total_at_start)
            .share_without_alarm()
            .unwrap_or(training_share);
        let weight = (time - start).per(BASELINE_WINDOW).clamp(0.0, 1.0);
        (weight * share + (1.0 - weight) * training_share)
            .clamp(-LARGEST_BASELINE_SHARE, LARGEST_BASELINE_SHARE)
    }

    /// Each month from `first_month` on, to the kWh. A cause under which more was made than expected has lost nothing.
    pub(crate) fn months_from(
        &self,
        first_month: Timestamp,
    ) -> impl Iterator<Item = (Timestamp, Losses)> {
        let tidied = |mwh: f64| (1000.0 * mwh.max(0.0)).round() / 1000.0;
        self.months
            .iter()
            .filter(move |&&(month, _)| month >= first_month)
            .map(move |&(month, sums)| {
                let losses = Losses {
                    produced_mwh: tidied(sums.produced_mwh),
                    stops_mwh: tidied(sums.stops_mwh),
                    curtailment_mwh: tidied(sums.curtailment_mwh),
                    underperformance_mwh: tidied(sums.underperformance_mwh),
                    unknown_mwh: tidied(sums.unknown_mwh),
                };
                (month, losses)
            })
    }
}
