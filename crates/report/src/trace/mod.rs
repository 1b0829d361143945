//! One signal of one turbine against its expected values, aggregated into as many points as a chart
//! can show.
//!
//! `data` gathers rows and scores into `point`s. `band` judges them, `readout` writes their
//! tooltips, and `figure` and `peers` draw them.

mod band;
mod data;
mod figure;
mod peers;
mod point;
mod readout;

pub use self::data::Trace;

#[cfg(test)]
mod tests;
