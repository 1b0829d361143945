//! Which of a farm's stored rows an evaluation trains on, and which it monitors.

use std::collections::{BTreeMap, BTreeSet};

use rotorwatch_domain::{Error, Period, Result, Span, Timestamp, TurbineId, thousands};
use rotorwatch_evaluate::default_split;
use rotorwatch_store::Frames;

/// The most values that an evaluation monitors. They are held in memory, at four bytes each.
/// Monitoring ends early if there are more.
const MAX_MONITORED_VALUES: u64 = 500_000_000;

/// The days on which a farm has rows, and how many rows each day has.
#[derive(Default)]
pub(crate) struct Calendar {
    pub(crate) turbines: BTreeSet<TurbineId>,
    /// The number of rows of all turbines, by the start of the day.
    rows_by_day: BTreeMap<Timestamp, u64>,
    /// The end of the last row, even if that lies far from all others.
    end: Option<Timestamp>,
}

#[derive(Debug)]
pub(crate) struct Periods {
    pub(crate) training: Period,
    pub(crate) monitored: Period,
    /// A note for the user, if monitoring ends early.
    pub(crate) note: Option<String>,
}

/// The periods that a job asks for. An open end is settled by the stored rows.
pub(crate) struct RequestedPeriods {
    pub(crate) training: Period,
    pub(crate) monitor_until: Timestamp,
    /// The share of the days to train on, if the training period has no end.
    pub(crate) training_share: Option<f64>,
    /// How many values each monitored row has.
    pub(crate) row_values: u64,
}

impl Calendar {
    pub(crate) fn add(&mut self, frames: Frames) {
        for (turbine, rows) in frames.into_iter().filter(|(_, rows)| !rows.is_empty()) {
            let days = rows
                .times()
                .chunk_by(|a, b| a.floor(Span::DAY) == b.floor(Span::DAY));
            for times in days {
                let day = times[0].floor(Span::DAY);
                *self.rows_by_day.entry(day).or_default() += times.len() as u64;
            }
            self.end = self.end.max(rows.period().map(|period| period.until));
            self.turbines.insert(turbine);
        }
    }

    fn days_in(&self, period: Period) -> impl Iterator<Item = (Timestamp, u64)> {
        let days = self
            .rows_by_day
            .range(period.from.floor(Span::DAY)..)
            .map(|(&day, &rows)| (day, rows));
        days.take_while(move |&(day, _)| day < period.until)
    }

    /// Divides the days into a training period and a monitored period.
    pub(crate) fn divide(&self, requested: &RequestedPeriods) -> Result<Periods> {
        let rows_end = self.end.ok_or_else(|| {
            Error::precondition(
                "too little data to evaluate: no turbine that is in service has rows",
            )
        })?;
        let end = requested.monitor_until.min(rows_end);
        let last_row = (end - Span::ROW).format_minute();
        let days: Vec<Timestamp> = self
            .days_in(Period::new(requested.training.from, end))
            .map(|(day, _)| day)
            .collect();
        let first_day = *days.first().ok_or_else(|| {
            Error::precondition(format!(
                "too little data to evaluate: there are no rows from the start of training to \
                 {last_row}"
            ))
        })?;

        let split = match requested.training.until {
            Timestamp::MAX => default_split(&days, requested.training_share).unwrap_or(end),
            given => given,
        };
        if split >= end {
            return Err(Error::precondition(format!(
                "too little data to evaluate: training ends at {}, and the last row is of \
                 {last_row}, so nothing is left to monitor",
                split.format_minute()
            )));
        }

        // A training period that lies before all rows keeps its start, so that the training
        // reports it as empty.
        let training_from = if first_day < split {
            requested.training.from.max(first_day)
        } else {
            requested.training.from
        };
        let mut periods = Periods {
            training: Period::new(training_from, split),
            monitored: Period::new(split, end),
            note: None,
        };
        self.limit_monitoring(&mut periods, requested.row_values)?;
        Ok(periods)
    }

    /// Ends monitoring before the first day on which its values would exceed the limit.
    fn limit_monitoring(&self, periods: &mut Periods, row_values: u64) -> Result<()> {
        let mut values = 0;
        let first_day_beyond = self.days_in(periods.monitored).find(|(_, rows)| {
            values += rows * row_values;
            values > MAX_MONITORED_VALUES
        });
        let Some((day, _)) = first_day_beyond else {
            return Ok(());
        };
        let limit = format!(
            "an evaluation holds at most {} monitored values",
            thousands(MAX_MONITORED_VALUES)
        );
        if day <= periods.monitored.from {
            return Err(Error::precondition(format!(
                "{limit}, and one day of this farm has more"
            )));
        }
        periods.monitored.until = day;
        periods.note = Some(format!(
            "Monitoring ends before {}, as {limit}. To evaluate later rows, end the training \
             later.",
            day.format_date()
        ));
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use rotorwatch_domain::Frame;

    use super::*;

    fn day(number: i64) -> Timestamp {
        Timestamp::from_unix(0).unwrap() + Span::days(number)
    }

    /// Divides the calendar of one turbine that has rows for 90 days.
    fn divide(training: Period, monitor_until: Timestamp, row_values: u64) -> Result<Periods> {
        let times = (0..90 * 144).map(|row| day(0) + Span::ROW * row).collect();
        let mut calendar = Calendar::default();
        calendar.add([("A".parse().unwrap(), Frame::new(times, Vec::new()).unwrap())].into());
        calendar.divide(&RequestedPeriods {
            training,
            monitor_until,
            training_share: None,
            row_values,
        })
    }

    #[test]
    fn open_ends_are_settled_by_the_rows() {
        let periods = divide(Period::ALWAYS, day(999), 10).unwrap();
        assert_eq!(
            (periods.training, periods.monitored),
            (Period::new(day(0), day(60)), Period::new(day(60), day(90)))
        );
        let periods = divide(Period::between(Some(day(30)), None), day(60), 10).unwrap();
        assert_eq!(periods.monitored, Period::new(day(50), day(60)));
        for training in [
            Period::between(None, Some(day(90))),
            Period::between(Some(day(95)), None),
        ] {
            assert!(
                divide(training, day(999), 10)
                    .unwrap_err()
                    .message
                    .starts_with("too little data")
            );
        }
    }

    #[test]
    fn monitoring_ends_where_its_rows_would_be_too_many() {
        let periods = divide(Period::ALWAYS, day(90), MAX_MONITORED_VALUES / (144 * 10)).unwrap();
        assert_eq!(periods.monitored, Period::new(day(60), day(70)));
        assert!(
            periods
                .note
                .unwrap()
                .starts_with("Monitoring ends before 1970-03-12")
        );
        assert!(
            divide(Period::ALWAYS, day(90), MAX_MONITORED_VALUES)
                .unwrap_err()
                .message
                .contains("one day")
        );
    }
}
