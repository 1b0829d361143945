//! How good models and alarms are.

mod accuracy;

pub use accuracy::{Errors, Metrics};
