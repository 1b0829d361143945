//! Printing what will be monitored, and what will not. It comes before a command's results.

use anyhow::Result;
use rotorwatch_domain::Watchlist;
use rotorwatch_scada::{FileKind, Summary};

use crate::output::{self, blank_line, say};

/// Files with no signals, such as a log alone, say nothing about what is monitored. For them, only
/// the guesses are printed.
pub(crate) fn print(summary: &Summary) -> Result<()> {
    let watchlist = &summary.watchlist;
    let has_signals = summary
        .files
        .iter()
        .any(|file| file.kind == FileKind::Signals);

    if has_signals {
        print_components(watchlist)?;
    }
    for guess in &watchlist.guesses {
        say(format_args!("guess: {guess}"))?;
    }
    if has_signals || !watchlist.guesses.is_empty() {
        blank_line()?;
    }
    Ok(())
}

fn print_components(watchlist: &Watchlist) -> Result<()> {
    if watchlist.components.is_empty() {
        say("No component is monitored.")?;
    } else {
        let rows = watchlist.components.iter().map(|(component, columns)| {
            let names: Vec<&str> = columns.iter().map(|column| column.as_str()).collect();
            [component.to_string(), names.join(", ")]
        });
        output::table(["component", "monitored by"], rows)?;
    }
    for column in &watchlist.unmonitored {
        say(format_args!("not monitored: {column}"))?;
    }
    for input in &watchlist.missing {
        say(format_args!("missing: {input}"))?;
    }
    Ok(())
}
