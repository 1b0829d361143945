//! The `rotorwatch` binary: the command line for running the services and for calling them.
//!
//! Start reading at [`commands`], which lists every command and has a module for each. Flags that
//! several commands share are in [`flags`], and [`settings`] lets variables and a file set them.
//!
//! This crate only parses, calls and prints. Starting services belongs in `rotorwatch-platform`,
//! and work of several steps belongs in `rotorwatch-workflows`.

mod commands;
mod examples;
mod flags;
mod output;
mod progress;
mod settings;
mod watchlist;

use std::{io, process::ExitCode};

use anyhow::Result;
use rotorwatch_workflows::error_line;

/// Monitoring, and training the papers' networks, allocate and free many small buffers.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

#[tokio::main]
async fn main() -> ExitCode {
    match run().await {
        Ok(()) => ExitCode::SUCCESS,
        // The reader of the output, such as `head`, has seen enough.
        Err(error) if is_broken_pipe(&error) => ExitCode::SUCCESS,
        Err(error) => {
            output::say_to_stderr(format_args!("error: {}", error_line(&error)));
            ExitCode::FAILURE
        }
    }
}

async fn run() -> Result<()> {
    settings::parse::<commands::Cli>()?.run().await
}

fn is_broken_pipe(error: &anyhow::Error) -> bool {
    let io_error = error.downcast_ref::<io::Error>();
    io_error.is_some_and(|error| error.kind() == io::ErrorKind::BrokenPipe)
}
