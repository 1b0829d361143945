//! From a column of stamps to instants: the order of day and month, and the zone with its daylight saving.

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
    table::{Row, Table},
};

const ORDERS: [DateFormat; 3] = [
    DateFormat::DayFirst,
    DateFormat::MonthFirst,
    DateFormat::YearFirst,
];

pub(crate) struct Clock {
    order: DateFormat,
    /// The line that showed the order, if one did.
    shown_by: Option<u64>,
    /// Absent if neither the file nor the user gave one.
    zone: Option<TimeZone>,
    /// Whether the newest row comes first.
    descending: bool,
    /// Whether a spreadsheet exchanged day and month wherever the day could be a month.
    half_swapped: bool,
}

/// The local times that one turbine has had in the hour that the end of daylight saving repeats.
#[derive(Default)]
pub(crate) struct Folds(HashSet<i64>);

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
        let half_swapped = order_before_swap.is_some();
        let (order, shown_by) = match options.date_format.clone().or(order_before_swap) {
            Some(given) => (given, None),
            None if stamps.iter().all(Stamp::is_settled) => (DateFormat::YearFirst, None),
            None => decide_order(table, heading, column, notes)?,
        };
        let local = stamps.iter().any(|stamp| stamp.offset.is_none());
        let given = options.timezone.clone();
        let zone = match stated_zone(heading, column) {
            _ if !local => given,
            Some(Ok(stated)) => {
                if given.is_some_and(|given| given != stated) {
                    notes.on(
                        &table.label,
                        "it states its own time zone, which is used instead of --timezone.",
                    );
                }
                Some(stated)
            }
            Some(Err(error)) => Some(
                given.ok_or_else(|| table.error(format!("{error}, and pass it as --timezone")))?,
            ),
            None => given,
        };
        if local && zone.is_none() {
            notes.on(
                &table.label,
                "times have no zone and are taken as UTC; pass --timezone if they are local.",
            );
        }
        let key = |stamp: &Stamp| (stamp.date(&order), stamp.seconds);
        let steps: i64 = stamps
            .windows(2)
            .map(|pair| key(&pair[1]).cmp(&key(&pair[0])) as i64)
            .sum();
        Ok(Self {
            descending: steps < 0,
            zone: zone.map(|zone| zone.0),
            order,
            shown_by,
            half_swapped,
        })
    }

    /// For stamps that come one at a time, so that only the user can say how they are meant.
    pub(crate) fn of_options(options: &Options) -> Self {
        Self {
            order: options.date_format.clone().unwrap_or(DateFormat::YearFirst),
            shown_by: None,
            zone: options.timezone.clone().map(|zone| zone.0),
            descending: false,
            half_swapped: false,
        }
    }

    /// The instant of a stamp that has no column around it. In the hour that the end of daylight saving repeats, it is the
    /// one that lies nearer to now.
    pub(crate) fn instant_alone(&self, stamp: Stamp) -> Result<Timestamp> {
        let mut folds = Folds::default();
        let earlier = self.instant(stamp, Some(&mut folds))?;
        let later = self.instant(stamp, Some(&mut folds))?;
        let distance = |instant: Timestamp| (instant - Timestamp::now()).as_seconds().abs();
        Ok(if distance(later) < distance(earlier) {
            later
        } else {
            earlier
        })
    }

    pub(crate) fn stamp(&self, column: TimeColumn, row: &Row) -> Option<Stamp> {
        let stamp = column.stamp(row, Some(&self.order))?;
        Some(if self.half_swapped {
            stamp.swapped().unwrap_or(stamp)
        } else {
            stamp
        })
    }

    /// The instant of a stamp. With `folds`, a repeated hour is read in the file's order and a skipped one is an
    /// error; without, both take the offset from before the change.
    pub(crate) fn instant(&self, stamp: Stamp, folds: Option<&mut Folds>) -> Result<Timestamp> {
        let day = self.date(stamp)?;
        let local =
            day.duration_since(date(1970, 1, 1)).as_secs() + i64::from(stamp.seconds.unwrap_or(0));
        let offset = match (stamp.offset, &self.zone) {
            (Some(offset), _) => offset,
            (None, None) => 0,
            (None, Some(zone)) => {
                match (
                    zone.to_ambiguous_timestamp(Timestamp::from_unix(local)?.civil())
                        .offset(),
                    folds,
                ) {
                    (AmbiguousOffset::Unambiguous { offset }, _) => offset.seconds(),
                    (
                        AmbiguousOffset::Gap { before, .. } | AmbiguousOffset::Fold { before, .. },
                        None,
                    ) => before.seconds(),
                    (AmbiguousOffset::Fold { before, after }, Some(folds)) => {
                        if folds.0.insert(local) == self.descending {
                            after
                        } else {
                            before
                        }
                        .seconds()
                    }
                    (AmbiguousOffset::Gap { .. }, Some(_)) => {
                        let name = zone.iana_name().unwrap_or("this zone");
                        return Err(Error::invalid(format!(
                            "is a time that the clocks skip in {name}; if the logger ignores daylight saving, pass its fixed offset as --timezone"
                        )));
                    }
                }
            }
        };
        Ok(Timestamp::from_unix(local)? - Span::seconds(offset.into()))
    }

    fn date(&self, stamp: Stamp) -> Result<Date> {
        // A column that began with ISO dates has shown no order for any others.
        let undecided = !stamp.is_settled()
            && self.order == DateFormat::YearFirst
            && stamp.is_date(&DateFormat::DayFirst)
            && !stamp.is_date(&self.order);
        stamp.date(&self.order).ok_or_else(|| {
            Error::invalid(
                match (
                    self.shown_by,
                    ORDERS.iter().any(|order| stamp.is_date(order)),
                ) {
                    (Some(line), true) => {
                        format!(
                            "cannot be {} as line {line} is; pass --date-format",
                            name(&self.order)
                        )
                    }
                    (None, true) if undecided => {
                        "is written unlike the dates before it; pass --date-format".to_owned()
                    }
                    (None, true) => format!(
                        "cannot be {}; pass the right --date-format",
                        name(&self.order)
                    ),
                    (_, false) => "is not a date between 1900 and 2199".to_owned(),
                },
            )
        })
    }
}

fn name(order: &DateFormat) -> &'static str {
    match order {
        DateFormat::MonthFirst => "month-first",
        DateFormat::YearFirst => "year-first",
        DateFormat::DayFirst | DateFormat::Pattern(_) => "day-first",
    }
}

/// Reads down the column until a date rules an order out. If none does, an order that makes the days consecutive
/// is taken; failing that, the user must say.
fn decide_order(
    table: &Table,
    heading: &Heading,
    column: TimeColumn,
    notes: &mut Notes,
) -> Result<(DateFormat, Option<u64>)> {
    let mut possible = ORDERS.to_vec();
    let mut shown_by = None;
    let mut days = HashSet::new();
    let mut example = None;
    let mut dotted = false;
    table.scan(&mut |line, row| {
        let stamp = column
            .stamp(row, None)
            .filter(|stamp| line > heading.last_line && !stamp.is_settled());
        let Some(stamp) = stamp.filter(|stamp| possible.iter().any(|order| stamp.is_date(order)))
        else {
            return Ok(ControlFlow::Continue(()));
        };
        let before = possible.len();
        possible.retain(|order| stamp.is_date(order));
        shown_by = if possible.len() < before {
            Some(line)
        } else {
            shown_by
        };
        days.insert(ORDERS.map(|order| stamp.date(&order)));
        dotted |= stamp.dotted;
        if example.is_none() && stamp.date(&ORDERS[0]) != stamp.date(&ORDERS[1]) {
            example = Some((line, column.text(row)));
        }
        Ok(if possible.len() == 1 {
            ControlFlow::Break(())
        } else {
            ControlFlow::Continue(())
        })
    })?;
    let spread = |order: &DateFormat| {
        let index = ORDERS.iter().position(|known| known == order).unwrap_or(0);
        let dates = || days.iter().filter_map(|dates| dates[index]);
        dates().min().zip(dates().max()).map_or(0, |(first, last)| {
            last.duration_since(first).as_hours() / 24 + 1
        })
    };
    // Two-digit years leave year-first open nearly always. It is rare, so it must be the only one without gaps.
    let consecutive: Vec<&DateFormat> = possible
        .iter()
        .filter(|order| days.len() > 1 && spread(order) == days.len() as i64)
        .collect();
    let common: Vec<&DateFormat> = possible
        .iter()
        .filter(|order| **order != DateFormat::YearFirst)
        .collect();
    let (order, reason) = match (
        possible.as_slice(),
        consecutive.as_slice(),
        common.as_slice(),
        example,
    ) {
        ([only], ..) => return Ok((only.clone(), shown_by)),
        (_, [only], ..) => ((*only).clone(), "which makes the days consecutive"),
        (_, _, [only], _) if spread(only) > 30 * spread(&DateFormat::YearFirst) => {
            (DateFormat::YearFirst, "which keeps them close together")
        }
        (_, _, [only], _) => ((*only).clone(), "with the year last"),
        (.., None) => return Ok((DateFormat::DayFirst, None)),
        _ if dotted => (DateFormat::DayFirst, "as is usual with full stops"),
        (.., Some((line, text))) => {
            let cause = format!(
                "{text} could be day-first or month-first, and no other date settles it; pass --date-format day-first or month-first"
            );
            return Err(table.error_at(line, cause));
        }
    };
    notes.on(
        &table.label,
        format_args!(
            "dates are read {}, {reason}; pass --date-format if that is wrong.",
            name(&order)
        ),
    );
    Ok((order, shown_by))
}

/// A zone in the time column's name or unit, as in `Time (UTC+1)`, or in a line above the header.
fn stated_zone(heading: &Heading, column: TimeColumn) -> Option<Result<Zone>> {
    let header = format!(
        "{} {}",
        heading.names[column.time_of_day.unwrap_or(column.date)],
        heading.units[column.date]
    );
    let mut pieces = header
        .split(['(', ')', '[', ']'])
        .chain(header.split([' ', '_', '(', ')']));
    let looks_zoned = |piece: &&str| {
        piece.contains('/')
            || (piece.trim().len() >= 3 && super::offset_seconds(piece.trim()).is_some())
    };
    let named = pieces
        .by_ref()
        .filter(looks_zoned)
        .find_map(|piece| piece.parse().ok());
    let suffixed = || {
        heading.names[column.date]
            .ends_with("UTC")
            .then_some(Zone(TimeZone::UTC))
    };
    named.or_else(suffixed).map(Ok).or_else(|| {
        heading
            .stated(&["time zone", "timezone", "tz"])
            .map(|text| text.parse())
    })
}
