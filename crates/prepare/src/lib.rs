//! From raw rows to what a model may learn from or be asked about. Training and serving run this same code.
//!
//! A [`Screen`] judges each row and reading by what came before it. [`TrainingSet`] adds what only hindsight
//! shows, such as the weeks before a failure. [`Memory`] turns screened rows into features.

mod density;
mod derating;
mod features;
mod hindsight;
mod outliers;
mod rating;
mod screen;
mod sensor;
mod training;
mod ward;

pub use features::{Features, Group, Memory};
pub use screen::{Screen, ScreenState, Screened};
pub use training::{FarmHistory, TrainingSet, TrainingTurbine, TurbineHistory};

#[cfg(test)]
mod tests;
