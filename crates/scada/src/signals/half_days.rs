//! Times on a twelve-hour clock with no AM or PM.
//!
//! In rows that run forward, a day's clock starts again once, at noon. That tells the two halves
//! apart.

use std::{collections::HashMap, ops::ControlFlow};

use rotorwatch_domain::Result;

use super::layout::Keys;
use crate::{
    heading::Heading,
    table::Table,
    time::{Clock, Stamp},
};

const ROWS_OUT_OF_ORDER: &str = "its times seem to be on a twelve-hour clock with no AM or PM, and \
    its rows do not run forward, so morning cannot be told from afternoon; export it with 24-hour \
    times";

/// For each line, whether its time is after noon. That is unknown on a day with rows in only one
/// half, except for the first day, which is taken to start late, and the last, which is taken to
/// end early.
pub(super) struct HalfDays(Vec<Option<bool>>);

/// The current day of one turbine and tag.
struct Day {
    last_stamp: Stamp,
    is_first: bool,
    /// The lines whose half is not decided yet: those before the clock has started again.
    early_lines: Vec<usize>,
    has_passed_noon: bool,
}

impl Day {
    fn first(stamp: Stamp) -> Self {
        Self {
            is_first: true,
            ..Self::later(stamp)
        }
    }

    fn later(stamp: Stamp) -> Self {
        Self {
            last_stamp: stamp,
            is_first: false,
            early_lines: Vec::new(),
            has_passed_noon: false,
        }
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Half {
    BeforeNoon,
    AfterNoon,
}

/// Whether the first rows have only the hours 1 to 12, and one turbine's go from 12 to 1 within a
/// day. That shows a twelve-hour clock in a file that is too short to repeat a time.
pub(super) fn goes_from_twelve_to_one(heading: &Heading, keys: &Keys, clock: &Clock) -> bool {
    let mut last_stamps = HashMap::new();
    let mut has_twelve_to_one = false;
    for row in heading.rows() {
        let Some(stamp) = clock.stamp(keys.time, &row) else {
            continue;
        };
        if !(1..=12).contains(&stamp.hour()) {
            return false;
        }
        let last = last_stamps.insert(keys.turbine_and_tag(&row), stamp);
        has_twelve_to_one |= last.is_some_and(|last| {
            last.day() == stamp.day() && last.hour() == 12 && stamp.hour() == 1
        });
    }
    has_twelve_to_one
}

impl HalfDays {
    pub(super) fn gather(
        table: &Table,
        heading: &Heading,
        keys: &Keys,
        clock: &Clock,
    ) -> Result<Self> {
        let mut halves = Self(Vec::new());
        let mut days = HashMap::<(String, String), Day>::new();
        table.scan(&mut |line, row| {
            let Some(stamp) = clock
                .stamp(keys.time, row)
                .filter(|_| line > heading.last_line)
            else {
                return Ok(ControlFlow::Continue(()));
            };
            let index = line as usize;
            halves.0.resize(halves.0.len().max(index + 1), None);
            let day = days
                .entry(keys.turbine_and_tag(row))
                .or_insert_with(|| Day::first(stamp));
            if day.last_stamp.day() != stamp.day() {
                if day.is_first {
                    halves.assign_early_lines(day, Half::AfterNoon);
                }
                *day = Day::later(stamp);
            }

            let has_rows = day.has_passed_noon || !day.early_lines.is_empty();
            if has_rows && stamp.seconds_since_twelve() < day.last_stamp.seconds_since_twelve() {
                if day.has_passed_noon {
                    return Err(table.error_at(line, ROWS_OUT_OF_ORDER));
                }
                halves.assign_early_lines(day, Half::BeforeNoon);
                day.has_passed_noon = true;
            }

            day.last_stamp = stamp;
            if day.has_passed_noon {
                halves.0[index] = Some(true);
            } else {
                day.early_lines.push(index);
            }
            Ok(ControlFlow::Continue(()))
        })?;

        for day in days.values_mut().filter(|day| !day.is_first) {
            halves.assign_early_lines(day, Half::BeforeNoon);
        }
        Ok(halves)
    }

    fn assign_early_lines(&mut self, day: &mut Day, half: Half) {
        for line in day.early_lines.drain(..) {
            self.0[line] = Some(half == Half::AfterNoon);
        }
    }

    pub(super) fn is_after_noon(&self, line: u64) -> Option<bool> {
        self.0.get(line as usize).copied().flatten()
    }
}
