//! Dates that a spreadsheet half swapped.
//!
//! A month-first spreadsheet that opens day-first text turns `02/03/2021` into 3 February, and leaves `13/03/2021` as text.
//! The column then mixes real dates, none past the 12th, with text dates, all past it. The same happens the other way round.

use std::{collections::BTreeSet, ops::ControlFlow};

use jiff::civil::Date;
use rotorwatch_domain::Result;

use super::TimeColumn;
use crate::{DateFormat, heading::Heading, notes::Notes, table::Table};

/// With at least this many days, the mixture is not chance.
const CONVINCING_DAYS: usize = 8;

/// The days of a column that may be half swapped.
#[derive(Default)]
struct Days {
    real: BTreeSet<Date>,
    /// The real dates with their day and month exchanged.
    swapped_back: BTreeSet<Date>,
    text: BTreeSet<Date>,
    text_order: Option<DateFormat>,
}

impl Days {
    /// Absent once a date shows that the column is not half swapped, which a sound column does within a month.
    fn gather(table: &Table, heading: &Heading, column: TimeColumn) -> Result<Option<Self>> {
        let mut days = Self::default();
        let mut fits = true;
        table.scan(&mut |line, row| {
            let Some(stamp) = column.stamp(row, None).filter(|_| line > heading.last_line) else {
                return Ok(ControlFlow::Continue(()));
            };
            if let Some(swapped) = stamp.swapped() {
                days.real.extend(stamp.date(&DateFormat::YearFirst));
                days.swapped_back
                    .extend(swapped.date(&DateFormat::YearFirst));
            } else {
                // A real date past the 12th, and a text date that is not past it, are dates in both orders.
                let order = match [DateFormat::DayFirst, DateFormat::MonthFirst]
                    .map(|order| stamp.is_date(&order))
                {
                    [true, false] => Some(DateFormat::DayFirst),
                    [false, true] => Some(DateFormat::MonthFirst),
                    _ => None,
                };
                fits = order.is_some() && (days.text_order.is_none() || days.text_order == order);
                days.text
                    .extend(order.as_ref().and_then(|order| stamp.date(order)));
                days.text_order = order;
            }
            Ok(if fits {
                ControlFlow::Continue(())
            } else {
                ControlFlow::Break(())
            })
        })?;
        Ok(fits.then_some(days))
    }

    /// How many gaps there are in the text dates together with `others`.
    fn gaps(&self, others: &BTreeSet<Date>) -> usize {
        let days: Vec<&Date> = self.text.union(others).collect();
        days.windows(2)
            .filter(|pair| pair[0].tomorrow().ok() != Some(*pair[1]))
            .count()
    }
}

/// The order in which the column's dates were written, if a spreadsheet has since swapped those up to the 12th.
pub(super) fn original_order(
    table: &Table,
    heading: &Heading,
    column: TimeColumn,
    notes: &mut Notes,
) -> Result<Option<DateFormat>> {
    let Some(days) = Days::gather(table, heading, column)? else {
        return Ok(None);
    };
    if days.real.is_empty() {
        return Ok(None);
    }
    let gaps_as_written = days.gaps(&days.real);
    let gaps_if_swapped = days.gaps(&days.swapped_back);
    if days.text.is_empty() {
        if gaps_if_swapped == 0 && gaps_as_written > 1 {
            let remark = "its dates are a month apart, and would be consecutive with day and month exchanged. They are read as written; check that no spreadsheet swapped them.";
            notes.on(&table.label, remark);
        }
        return Ok(None);
    }
    let is_convincing = days.real.len() + days.text.len() >= CONVINCING_DAYS;
    let is_swapped =
        gaps_if_swapped < gaps_as_written || (gaps_if_swapped == gaps_as_written && is_convincing);
    let outcome = if is_swapped {
        "A spreadsheet swapped the day and month of the real ones, and they are swapped back."
    } else {
        "They are read as written; check that no spreadsheet swapped the day and month of the real ones."
    };
    let mixture = "its times mix real dates, none past the 12th, with text dates, all past it.";
    notes.on(&table.label, format_args!("{mixture} {outcome}"));
    Ok(days.text_order.filter(|_| is_swapped))
}
