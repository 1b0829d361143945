//! The list of alarms, of the portfolio or of a farm: searching it, acting on many at once, and
//! downloading it.

mod bulk;
mod bulk_form;
mod filters;
mod list;
mod matches;

pub(crate) use self::{
    bulk::act,
    list::{download, show},
};
