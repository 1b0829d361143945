//! Detects a column in which a spreadsheet swapped the day and month of some dates.
//!
//! A month-first spreadsheet that opens day-first text turns `02/03/2021` into 3 February, and
//! leaves `13/03/2021` as text. The column then mixes real dates, none past the 12th, with text
//! dates, all past it. The same happens the other way round.

use std::{collections::BTreeSet, ops::ControlFlow};

use jiff::civil::Date;
use rotorwatch_domain::Result;

use super::TimeColumn;
use crate::{
    DateFormat,
    heading::Heading,
    notes::Notes,
    table::{Table, break_if},
};

/// With at least this many days, the mixture is not chance.
const CONVINCING_DAYS: usize = 8;

/// The days of a column that may be half swapped.
#[derive(Default)]
struct Days {
    /// The dates that the spreadsheet converted, as they stand.
    real: BTreeSet<Date>,
    /// The real dates with their day and month exchanged.
    swapped_back: BTreeSet<Date>,
    /// The dates that the spreadsheet left as text.
    text: BTreeSet<Date>,
    text_order: Option<DateFormat>,
}

impl Days {
    /// `None` as soon as a date shows that the column is not half swapped, which a normal column
    /// does within a month.
    fn gather(table: &Table, heading: &Heading, column: TimeColumn) -> Result<Option<Self>> {
        let mut days = Self::default();
        let mut may_be_swapped = true;
        table.scan(&mut |line, row| {
            let Some(stamp) = column.stamp(row, None).filter(|_| line > heading.last_line) else {
                return Ok(ControlFlow::Continue(()));
            };
            if let Some(swapped) = stamp.swapped() {
                days.real.extend(stamp.date(&DateFormat::YearFirst));
                days.swapped_back
                    .extend(swapped.date(&DateFormat::YearFirst));
            } else {
                // A text date past the 12th is valid in exactly one order. A date that is valid in
                // both orders, or in neither, shows that the column is not half swapped.
                let is_day_first = stamp.is_date(&DateFormat::DayFirst);
                let is_month_first = stamp.is_date(&DateFormat::MonthFirst);
                let order = match (is_day_first, is_month_first) {
                    (true, false) => Some(DateFormat::DayFirst),
                    (false, true) => Some(DateFormat::MonthFirst),
                    _ => None,
                };
                may_be_swapped =
                    order.is_some() && (days.text_order.is_none() || days.text_order == order);
                days.text
                    .extend(order.as_ref().and_then(|order| stamp.date(order)));
                days.text_order = order;
            }
            Ok(break_if(!may_be_swapped))
        })?;
        Ok(may_be_swapped.then_some(days))
    }

    /// The number of gaps in the union of the text dates and `others`.
    fn gaps(&self, others: &BTreeSet<Date>) -> usize {
        let days: Vec<&Date> = self.text.union(others).collect();
        days.windows(2)
            .filter(|pair| pair[0].tomorrow().ok() != Some(*pair[1]))
            .count()
    }
}

/// The order in which the column's dates were written, if a spreadsheet has since swapped those up
/// to the 12th.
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
            let remark = "its dates are a month apart, and would be consecutive with day and month \
                 exchanged. They are read as written; check that no spreadsheet swapped them.";
            notes.add_for_file(&table.label, remark);
        }
        return Ok(None);
    }

    let is_convincing = days.real.len() + days.text.len() >= CONVINCING_DAYS;
    let is_swapped =
        gaps_if_swapped < gaps_as_written || (gaps_if_swapped == gaps_as_written && is_convincing);
    let outcome = if is_swapped {
        "A spreadsheet swapped the day and month of the real ones, and they are swapped back."
    } else {
        "They are read as written; check that no spreadsheet swapped the day and month of the \
         real ones."
    };
    let mixture = "its times mix real dates, none past the 12th, with text dates, all past it.";
    notes.add_for_file(&table.label, format_args!("{mixture} {outcome}"));
    Ok(days.text_order.filter(|_| is_swapped))
}
