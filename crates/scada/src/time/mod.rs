//! Times: a [`Stamp`] is what one cell says, and a [`Clock`] is what a whole column makes of it.

mod clock;
mod column;
mod stamp;
mod swapped;

pub(crate) use clock::{Clock, Folds};
pub(crate) use column::TimeColumn;
pub(crate) use stamp::{Stamp, is_half_day_marker, offset_seconds, time_of_day};
