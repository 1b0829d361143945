//! What a client of Rotorwatch's services does in several steps, and the files that it reads and
//! writes on the way.
//!
//! Start reading at [`run::FarmRun`], the whole job on one farm. It imports files into private
//! services ([`trial`]), trains, monitors, and writes the [`results`]. The other public modules
//! each hold one workflow, such as [`import`], [`evaluation`], [`portfolio`] or [`backup`]. All of
//! them call the services through a [`Remote`].
//!
//! This crate parses no flags and prints nothing. Results are return values, and progress and notes
//! go to an [`Observer`]. Its messages name the command line's flags, since that is its caller.

pub mod backup;
pub mod demo;
pub mod evaluation;
pub mod events;
pub mod import;
pub mod input;
pub mod inspection;
pub mod models;
mod observer;
pub mod portfolio;
pub mod prediction;
pub mod recipes;
mod remote;
pub mod restore;
pub mod results;
pub mod retraining;
pub mod run;
pub mod trial;

pub use self::{
    observer::{Observer, ProgressBar},
    remote::{DEFAULT_FARM, Remote, login_name, require_turbine},
};

/// Joins an error and its causes into one line. The message of a Rotorwatch error already quotes
/// its source, so the line ends there.
pub fn error_line(error: &anyhow::Error) -> String {
    let mut messages = Vec::new();
    for cause in error.chain() {
        messages.push(cause.to_string());
        if cause.is::<rotorwatch_domain::Error>() {
            break;
        }
    }
    messages.join(": ")
}
