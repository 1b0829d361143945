//! Reads times. A [`Stamp`] is the date and time written in one cell, and a [`Clock`] turns a
//! column of stamps into instants.

mod clock;
mod column;
mod cursor;
mod stamp;
mod swapped;
mod time_of_day;

pub(crate) use clock::{Clock, RepeatedHour};
pub(crate) use column::TimeColumn;
pub(crate) use stamp::Stamp;
pub(crate) use time_of_day::{is_half_day_marker, offset_seconds, time_of_day};

const HOUR_SECONDS: i32 = 3600;
const HALF_DAY_SECONDS: i32 = 12 * HOUR_SECONDS;
const DAY_SECONDS: i32 = 24 * HOUR_SECONDS;
