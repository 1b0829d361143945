//! The flags for the log of a service or a feed.

use std::io::{self, IsTerminal};

use anyhow::{Context, Result};
use tracing::Level;
use tracing_subscriber::{EnvFilter, filter::filter_fn, prelude::*};

#[derive(clap::Args)]
#[command(next_help_heading = "Logs")]
pub(crate) struct LogFlags {
    /// Which lines to write to standard error, such as `debug`, or `info,rotorwatch_calls=debug`
    /// for a line about each call
    #[arg(long, value_name = "FILTER", default_value = "info")]
    log: String,
    /// The format of the lines [default: text on a terminal, else json]
    #[arg(long, value_enum)]
    log_format: Option<LogFormat>,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum LogFormat {
    Text,
    Json,
}

impl LogFlags {
    /// Installs the process's logger.
    pub(crate) fn start(&self) -> Result<()> {
        let user_filter = EnvFilter::try_new(&self.log).context("--log")?;
        // Below the warning level, libraries log headers and addresses, which can hold secrets.
        let secrets_filter = filter_fn(|line| {
            line.target().starts_with("rotorwatch") || *line.level() <= Level::WARN
        });

        let is_terminal = io::stderr().is_terminal();
        let default_format = if is_terminal {
            LogFormat::Text
        } else {
            LogFormat::Json
        };

        let builder = tracing_subscriber::fmt()
            .with_env_filter(user_filter)
            .with_writer(io::stderr);
        match self.log_format.unwrap_or(default_format) {
            LogFormat::Text => {
                let logger = builder.with_ansi(is_terminal).finish();
                logger.with(secrets_filter).init();
            }
            LogFormat::Json => {
                let builder = builder.json().flatten_event(true).with_span_list(false);
                builder.finish().with(secrets_filter).init();
            }
        }
        Ok(())
    }
}
