//! The detector's readiness checks and gauges. Its counters are in `state/counters.rs`.

mod coverage;
pub(crate) mod health;
