//! Times: a [`Stamp`] is what one cell says, and a [`Clock`] is what a whole column makes of it.

mod clock;
mod stamp;

pub(crate) use clock::{Clock, Folds, TimeColumn};
pub(crate) use stamp::{Stamp, offset_seconds, time_of_day};
