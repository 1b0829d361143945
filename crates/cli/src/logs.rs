//! A service's log.

use std::io::IsTerminal;

use anyhow::{Context, Result};
use tracing::Level;
use tracing_subscriber::{EnvFilter, filter::filter_fn, prelude::*};

#[derive(clap::Args)]
#[command(next_help_heading = "Logs")]
pub(crate) struct Logs {
    /// Which lines to write to standard error, such as `debug`, or `info,rotorwatch_calls=debug` for one about each call
    #[arg(long, value_name = "FILTER", default_value = "info")]
    log: String,
    /// Their form [default: text on a terminal, else json]
    #[arg(long, value_enum)]
    log_format: Option<LogFormat>,
}

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum LogFormat {
    Text,
    Json,
}

impl Logs {
    pub(crate) fn start(&self) -> Result<()> {
        let filter = EnvFilter::try_new(&self.log).context("--log")?;
        let terminal = std::io::stderr().is_terminal();
        // Below warnings, libraries write out headers and addresses, which can hold secrets.
        let discreet = filter_fn(|line| {
            line.target().starts_with("rotorwatch") || *line.level() <= Level::WARN
        });
        let logs = tracing_subscriber::fmt()
            .with_env_filter(filter)
            .with_writer(std::io::stderr);
        match self.log_format.unwrap_or(if terminal {
            LogFormat::Text
        } else {
            LogFormat::Json
        }) {
            LogFormat::Text => logs.with_ansi(terminal).finish().with(discreet).init(),
            LogFormat::Json => logs
                .json()
                .flatten_event(true)
                .with_span_list(false)
                .finish()
                .with(discreet)
                .init(),
        }
        Ok(())
    }
}
