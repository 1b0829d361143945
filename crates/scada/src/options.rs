//! The user's options, for what the files do not state themselves.

use std::str::FromStr;

use jiff::tz::{Offset, TimeZone};
use rotorwatch_domain::{Error, Result, Signal, TurbineId};

use crate::Mapping;

#[derive(Clone, Debug, Default)]
pub struct Options {
    /// The zone of times that carry no offset, in files that state no zone. `None` means UTC.
    pub timezone: Option<Zone>,
    pub date_format: Option<DateFormat>,
    pub stamped: Option<Stamped>,
    pub decimal: Option<Decimal>,
    pub encoding: Option<TextEncoding>,
    /// The turbine to use for files that name none.
    pub turbine: Option<TurbineId>,
    pub mapping: Option<Mapping>,
    /// Turbines from earlier imports, which logs and asset tables may name.
    pub known_turbines: Vec<TurbineId>,
    /// Signals from earlier imports. They keep their meaning and their unit, unless the mapping
    /// lists them.
    pub known_signals: Vec<Signal>,
}

/// A time zone by its IANA name, or a fixed offset such as `+01:00` or `UTC-5`.
#[derive(Clone, Debug, PartialEq)]
pub struct Zone(pub(crate) TimeZone);

impl FromStr for Zone {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let text = text.trim();
        let fixed = || {
            Offset::from_seconds(crate::time::offset_seconds(text)?)
                .ok()
                .map(TimeZone::fixed)
        };
        let named = TimeZone::get(text).ok().filter(|zone| !zone.is_unknown());
        named.or_else(fixed).map(Self).ok_or_else(|| {
            Error::invalid(format!(
                "unknown time zone {text:?}; use a name like Europe/Paris, or an offset like +01:00"
            ))
        })
    }
}

/// The order of a date's numbers.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum DateFormat {
    DayFirst,
    MonthFirst,
    YearFirst,
    /// A `strftime` pattern for the whole time.
    Pattern(String),
}

impl FromStr for DateFormat {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        match text {
            "day-first" | "dmy" => Ok(Self::DayFirst),
            "month-first" | "mdy" => Ok(Self::MonthFirst),
            "year-first" | "ymd" => Ok(Self::YearFirst),
            _ if text.contains('%') => Ok(Self::Pattern(text.to_owned())),
            _ => Err(Error::invalid(
                "use day-first, month-first, year-first, or a pattern like '%d/%m/%Y %H:%M'",
            )),
        }
    }
}

/// Which end of its interval a row's time marks.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stamped {
    Start,
    End,
}

impl FromStr for Stamped {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        match text {
            "start" => Ok(Self::Start),
            "end" => Ok(Self::End),
            _ => Err(Error::invalid("use start or end")),
        }
    }
}

/// The mark between a number's whole part and its fraction.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Decimal {
    Point,
    Comma,
}

impl FromStr for Decimal {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        match text {
            "point" | "." => Ok(Self::Point),
            "comma" | "," => Ok(Self::Comma),
            _ => Err(Error::invalid("use point or comma")),
        }
    }
}

/// A character encoding, by any of its usual labels.
#[derive(Clone, Copy, Debug)]
pub struct TextEncoding(pub(crate) &'static encoding_rs::Encoding);

impl FromStr for TextEncoding {
    type Err = Error;

    fn from_str(label: &str) -> Result<Self> {
        encoding_rs::Encoding::for_label_no_replacement(label.as_bytes())
            .map(Self)
            .ok_or_else(|| {
                Error::invalid(format!(
                    "unknown encoding {label:?}; use a label like utf-8, windows-1250 or shift_jis"
                ))
            })
    }
}
