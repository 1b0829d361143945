//! Turns a column of stamps into instants, which requires the order of day and month, and the zone
//! with its daylight saving.

use std::{collections::HashSet, ops::ControlFlow};

use jiff::{
    civil::{Date, date},
    tz::{AmbiguousOffset, TimeZone},
};
use rotorwatch_domain::{Error, Result, Span, Timestamp};

use super::{Stamp, TimeColumn, swapped};
use crate::{
    DateFormat, Options, Zone,
    heading::Heading,
    notes::Notes,
    table::{Row, Table, break_if},
};

const ORDERS: [DateFormat; 3] = [
    DateFormat::DayFirst,
    DateFormat::MonthFirst,
    DateFormat::YearFirst,
];

/// How the stamps of one column are to be read.
pub(crate) struct Clock {
    order: DateFormat,
    /// The line that showed the order, if one did.
    order_line: Option<u64>,
    /// `None` if neither the file nor the user gave a zone.
    zone: Option<TimeZone>,
    /// Whether the newest row comes first.
    is_descending: bool,
    /// Whether a spreadsheet exchanged day and month wherever the day could be a month.
    is_half_swapped: bool,
}

/// The local times already seen for one turbine in the hour that the end of daylight saving
/// repeats.
#[derive(Default)]
pub(crate) struct RepeatedHour(HashSet<i64>);

impl Clock {
    pub(crate) fn new(
        table: &Table,
        heading: &Heading,
        column: TimeColumn,
        options: &Options,
        notes: &mut Notes,
    ) -> Result<Self> {
        let stamps: Vec<Stamp> = heading
            .rows()
            .filter_map(|row| column.stamp(&row, options.date_format.as_ref()))
            .collect();
        let order_before_swap = swapped::original_order(table, heading, column, notes)?;
        let is_half_swapped = order_before_swap.is_some();
        let (order, order_line) = match options.date_format.clone().or(order_before_swap) {
            Some(given) => (given, None),
            None if stamps.iter().all(Stamp::has_known_order) => (DateFormat::YearFirst, None),
            None => decide_order(table, heading, column, notes)?,
        };
        let zone = if stamps.iter().any(|stamp| stamp.offset.is_none()) {
            zone_of_local_times(table, heading, column, options, notes)?
        } else {
            options.timezone.clone()
        };

        let key = |stamp: &Stamp| (stamp.date(&order), stamp.seconds);
        // A step forward in time counts 1, and a step back -1.
        let net_steps: i64 = stamps
            .windows(2)
            .map(|pair| key(&pair[1]).cmp(&key(&pair[0])) as i64)
            .sum();
        Ok(Self {
            is_descending: net_steps < 0,
            zone: zone.map(|zone| zone.0),
            order,
            order_line,
            is_half_swapped,
        })
    }

    /// A clock for stamps that come one at a time. With no column to judge by, only the user's
    /// options apply.
    pub(crate) fn of_options(options: &Options) -> Self {
        Self {
            order: options.date_format.clone().unwrap_or(DateFormat::YearFirst),
            order_line: None,
            zone: options.timezone.clone().map(|zone| zone.0),
            is_descending: false,
            is_half_swapped: false,
        }
    }

    /// The instant of a stamp that is not part of a column. In the hour that the end of daylight
    /// saving repeats, it is the instant nearer to the current time.
    pub(crate) fn instant_alone(&self, stamp: Stamp) -> Result<Timestamp> {
        let mut repeated_hour = RepeatedHour::default();
        let earlier = self.instant(stamp, Some(&mut repeated_hour))?;
        let later = self.instant(stamp, Some(&mut repeated_hour))?;
        let distance = |instant: Timestamp| (instant - Timestamp::now()).as_seconds().abs();
        Ok(if distance(later) < distance(earlier) {
            later
        } else {
            earlier
        })
    }

    /// A row's stamp, with any swap of day and month undone.
    pub(crate) fn stamp(&self, column: TimeColumn, row: &Row) -> Option<Stamp> {
        let stamp = column.stamp(row, Some(&self.order))?;
        Some(if self.is_half_swapped {
            stamp.swapped().unwrap_or(stamp)
        } else {
            stamp
        })
    }

    /// The instant of a stamp. With `repeated_hour`, the hour that daylight saving repeats is read
    /// in the file's order, and the hour that it skips is an error. Without it, both take the
    /// offset from before the change.
    pub(crate) fn instant(
        &self,
        stamp: Stamp,
        repeated_hour: Option<&mut RepeatedHour>,
    ) -> Result<Timestamp> {
        let day = self.date(stamp)?;
        let local =
            day.duration_since(date(1970, 1, 1)).as_secs() + i64::from(stamp.seconds.unwrap_or(0));
        let offset = match (stamp.offset, &self.zone) {
            (Some(offset), _) => offset,
            (None, None) => 0,
            (None, Some(zone)) => self.offset_in(zone, local, repeated_hour)?,
        };
        Ok(Timestamp::from_unix(local)? - Span::seconds(offset.into()))
    }

    /// The zone's offset, in seconds east of UTC, at a local time in seconds since 1970.
    fn offset_in(
        &self,
        zone: &TimeZone,
        local: i64,
        repeated_hour: Option<&mut RepeatedHour>,
    ) -> Result<i32> {
        let civil = Timestamp::from_unix(local)?.civil();
        let offset = match (zone.to_ambiguous_timestamp(civil).offset(), repeated_hour) {
            (AmbiguousOffset::Unambiguous { offset }, _) => offset,
            (AmbiguousOffset::Gap { before, .. } | AmbiguousOffset::Fold { before, .. }, None) => {
                before
            }
            (AmbiguousOffset::Fold { before, after }, Some(RepeatedHour(seen_times))) => {
                // The later instant comes first in a descending file, and second in an ascending
                // one.
                let is_first_occurrence = seen_times.insert(local);
                if is_first_occurrence == self.is_descending {
                    after
                } else {
                    before
                }
            }
            (AmbiguousOffset::Gap { .. }, Some(_)) => {
                let name = zone.iana_name().unwrap_or("this zone");
                return Err(Error::invalid(format!(
                    "is a time that the clocks skip in {name}; if the logger ignores daylight \
                     saving, pass its fixed offset as --timezone"
                )));
            }
        };
        Ok(offset.seconds())
    }

    fn date(&self, stamp: Stamp) -> Result<Date> {
        stamp
            .date(&self.order)
            .ok_or_else(|| Error::invalid(self.why_no_date(stamp)))
    }

    /// The error message for a stamp that is not a date in the column's order.
    fn why_no_date(&self, stamp: Stamp) -> String {
        if !ORDERS.iter().any(|order| stamp.is_date(order)) {
            return "is not a date between 1900 and 2199".to_owned();
        }
        let order = order_name(&self.order);
        if let Some(line) = self.order_line {
            return format!("cannot be {order} as line {line} is; pass --date-format");
        }

        // A column that began with ISO dates has shown no order for any others.
        let is_order_undecided = !stamp.has_known_order()
            && self.order == DateFormat::YearFirst
            && stamp.is_date(&DateFormat::DayFirst);
        if is_order_undecided {
            "is written unlike the dates before it; pass --date-format".to_owned()
        } else {
            format!("cannot be {order}; pass the right --date-format")
        }
    }
}

fn order_name(order: &DateFormat) -> &'static str {
    match order {
        DateFormat::MonthFirst => "month-first",
        DateFormat::YearFirst => "year-first",
        DateFormat::DayFirst | DateFormat::Pattern(_) => "day-first",
    }
}

/// Decides the order of a column's dates, and returns it with the line that showed it, if any.
///
/// The column is read until its dates have ruled out all orders but one. If several remain, an
/// order that makes the days consecutive is taken. Failing that, the usual order is taken if there
/// is one, and otherwise the user must say.
fn decide_order(
    table: &Table,
    heading: &Heading,
    column: TimeColumn,
    notes: &mut Notes,
) -> Result<(DateFormat, Option<u64>)> {
    /// Year-first is taken if the only other order makes the dates span over this many times as
    /// many days.
    const MAX_SPREAD_RATIO: i64 = 30;

    let mut possible = ORDERS.to_vec();
    let mut order_line = None;
    let mut days = HashSet::new();
    let mut ambiguous_example = None;
    let mut is_dotted = false;
    table.scan(&mut |line, row| {
        let stamp = column
            .stamp(row, None)
            .filter(|stamp| line > heading.last_line && !stamp.has_known_order());
        let Some(stamp) = stamp.filter(|stamp| possible.iter().any(|order| stamp.is_date(order)))
        else {
            return Ok(ControlFlow::Continue(()));
        };
        let count_before = possible.len();
        possible.retain(|order| stamp.is_date(order));
        if possible.len() < count_before {
            order_line = Some(line);
        }
        days.insert(ORDERS.map(|order| stamp.date(&order)));
        is_dotted |= stamp.is_dotted;
        if ambiguous_example.is_none()
            && stamp.date(&DateFormat::DayFirst) != stamp.date(&DateFormat::MonthFirst)
        {
            ambiguous_example = Some((line, column.text(row)));
        }
        Ok(break_if(possible.len() == 1))
    })?;

    let days_spanned = |order: &DateFormat| {
        let index = ORDERS
            .iter()
            .position(|candidate| candidate == order)
            .unwrap_or(0);
        let dates = || days.iter().filter_map(|dates| dates[index]);
        dates().min().zip(dates().max()).map_or(0, |(first, last)| {
            last.duration_since(first).as_hours() / 24 + 1
        })
    };
    // With two-digit years, year-first is nearly always possible. It is rare, so it is taken only
    // on evidence.
    let consecutive: Vec<&DateFormat> = possible
        .iter()
        .filter(|order| days.len() > 1 && days_spanned(order) == days.len() as i64)
        .collect();
    let year_last: Vec<&DateFormat> = possible
        .iter()
        .filter(|order| **order != DateFormat::YearFirst)
        .collect();

    let (order, reason) = if let [only] = possible.as_slice() {
        return Ok((only.clone(), order_line));
    } else if let [only] = consecutive[..] {
        (only.clone(), "which makes the days consecutive")
    } else if let [only] = year_last[..] {
        if days_spanned(only) > MAX_SPREAD_RATIO * days_spanned(&DateFormat::YearFirst) {
            (DateFormat::YearFirst, "which keeps them close together")
        } else {
            (only.clone(), "with the year last")
        }
    } else {
        let Some((line, text)) = ambiguous_example else {
            // Day-first and month-first give the same dates.
            return Ok((DateFormat::DayFirst, None));
        };
        if !is_dotted {
            let cause = format!(
                "{text} could be day-first or month-first, and no other date settles it; pass \
                 --date-format day-first or month-first"
            );
            return Err(table.error_at(line, cause));
        }
        (DateFormat::DayFirst, "as is usual with full stops")
    };
    notes.add_for_file(
        &table.label,
        format_args!(
            "dates are read {}, {reason}; pass --date-format if that is wrong.",
            order_name(&order)
        ),
    );
    Ok((order, order_line))
}

/// The zone of a column's times that have no offset: the one that the file states, or else the
/// user's.
fn zone_of_local_times(
    table: &Table,
    heading: &Heading,
    column: TimeColumn,
    options: &Options,
    notes: &mut Notes,
) -> Result<Option<Zone>> {
    let user_zone = options.timezone.clone();
    match stated_zone(heading, column) {
        Some(Ok(file_zone)) => {
            if user_zone.is_some_and(|user_zone| user_zone != file_zone) {
                notes.add_for_file(
                    &table.label,
                    "it states its own time zone, which is used instead of --timezone.",
                );
            }
            Ok(Some(file_zone))
        }
        Some(Err(error)) if user_zone.is_none() => {
            Err(table.error(format!("{error}, and pass it as --timezone")))
        }
        None if user_zone.is_none() => {
            notes.add_for_file(
                &table.label,
                "times have no zone and are taken as UTC; pass --timezone if they are local.",
            );
            Ok(None)
        }
        Some(Err(_)) | None => Ok(user_zone),
    }
}

/// A zone in the time column's name or unit, as in `Time (UTC+1)`, or in a line above the header.
fn stated_zone(heading: &Heading, column: TimeColumn) -> Option<Result<Zone>> {
    let header = format!(
        "{} {}",
        heading.names[column.time_of_day.unwrap_or(column.date)],
        heading.units[column.date]
    );
    let pieces = header
        .split(['(', ')', '[', ']'])
        .chain(header.split([' ', '_', '(', ')']));
    let looks_zoned = |piece: &&str| {
        piece.contains('/')
            || (piece.trim().len() >= 3 && super::offset_seconds(piece.trim()).is_some())
    };
    if let Some(zone) = pieces
        .filter(looks_zoned)
        .find_map(|piece| piece.parse().ok())
    {
        return Some(Ok(zone));
    }
    if heading.names[column.date].ends_with("UTC") {
        return Some(Ok(Zone(TimeZone::UTC)));
    }
    heading
        .preamble_value(&["time zone", "timezone", "tz"])
        .map(str::parse)
}
