//! Filters raw rows down to normal operation, and computes the models' features from them.
//!
//! Start with `filter.rs`, which classifies each row and each reading from the rows up to it.
//! [`TrainingSet`] fits those filters to a farm, and also removes what only hindsight shows, such
//! as the weeks before a failure. [`MovingAverages`] computes the default model's features from
//! filtered rows, and [`Inputs`] computes the inputs that a recipe names.
//!
//! Training and serving both run this code, so what serving uses must never look at a later row.
//! The crate does no I/O.

mod density;
mod deprecated;
mod derating;
mod features;
mod filter;
mod filter_fitting;
mod filtered_rows;
mod hindsight;
mod inputs;
mod outliers;
mod rating;
mod selection;
mod sensor;
mod stuck_inputs;
mod training;
mod wakes;
mod ward_clustering;

#[expect(deprecated, reason = "release 0.1.0 exported them here")]
pub use deprecated::{Group, Memory, Screen, ScreenState, Screened};
pub use features::{Features, MovingAverages, TargetGroup};
pub use filter::{FilterState, RowFilter};
pub use filtered_rows::FilteredRows;
pub use inputs::{InputRows, Inputs};
pub use selection::Input;
pub use training::{FarmHistory, TrainingSet, TrainingTurbine, TurbineHistory};

#[cfg(test)]
mod tests;
