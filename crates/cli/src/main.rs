//! The `rotorwatch` binary: every service, and the client of them all.

mod choice;
mod commands;
mod device;
mod evaluation;
mod examples;
mod input;
mod logs;
mod output;
mod platform;
mod portfolio;
mod progress;
mod remote;
mod replay;
mod results;
mod security;
mod settings;
mod trial;
mod watched;

use std::{io::ErrorKind, process::ExitCode};

/// Monitoring, and training the papers' networks, allocate and free many small buffers.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

#[tokio::main]
async fn main() -> ExitCode {
    match async { settings::parse::<commands::Cli>()?.run().await }.await {
        Ok(()) => ExitCode::SUCCESS,
        // Whoever reads the output, such as `head`, has seen enough.
        Err(error)
            if error
                .downcast_ref::<std::io::Error>()
                .is_some_and(|error| error.kind() == ErrorKind::BrokenPipe) =>
        {
            ExitCode::SUCCESS
        }
        Err(error) => {
            output::note(format_args!("error: {}", output::one_line(&error)));
            ExitCode::FAILURE
        }
    }
}
