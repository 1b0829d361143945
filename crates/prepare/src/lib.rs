//! From raw rows to what a model may learn from or be asked about. Training and serving run this same code.
//!
//! A [`Screen`] judges each row and reading by what came before it. [`TrainingSet`] adds what only hindsight
//! shows, such as the weeks before a failure. [`Memory`] turns screened rows into the default model's features,
//! and [`Inputs`] into those that a recipe names.

mod density;
mod derating;
mod features;
mod hindsight;
mod inputs;
mod outliers;
mod rating;
mod screen;
mod screens;
mod selection;
mod sensor;
mod stuck_inputs;
mod training;
mod wakes;
mod ward;

pub use features::{Features, Group, Memory};
pub use inputs::{InputRows, Inputs};
pub use screen::{Screen, ScreenState, Screened};
pub use selection::Input;
pub use training::{FarmHistory, TrainingSet, TrainingTurbine, TurbineHistory};

#[cfg(test)]
mod tests;
