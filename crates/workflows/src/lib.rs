//! Client-side workflows, such as a run, an import or a backup, and the files that they read and
//! write.
//!
//! Start reading at [`run::FarmRun`], which is `rotorwatch run`. It starts private services in this
//! process ([`trial`]), imports one farm's files, trains, monitors, and writes the [`results`]. The
//! other public modules each hold a workflow or a step of one, such as [`import`], [`evaluation`],
//! [`portfolio`] or [`backup`]. They call the services through a [`Remote`], over gRPC even when
//! the services are private. [`restore`] and [`inspection`] call no service.
//!
//! This crate parses no flags and prints nothing. Results are return values, and progress and notes
//! go to an [`Observer`]. Its messages name the command line's flags, since that is its caller.
//!
//! `#[compiled_once]` boxes an async function's future, so that the crates which await the function
//! do not compile it again. Nothing here is recursive, although the macro is `async_recursion`.

pub mod backup;
pub mod demo;
pub mod evaluation;
pub mod events;
pub mod import;
pub mod input;
pub mod inspection;
pub mod models;
mod observer;
pub mod planted;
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
