//! Results go to standard output, and notes to standard error.

use std::{
    fmt::Display,
    io::{self, Write},
};

use anyhow::Result;
use serde::Serialize;

/// Names come from files, and must not break a line or steer the terminal.
fn printable(text: impl Display) -> String {
    text.to_string().replace(char::is_control, " ")
}

pub(crate) fn say(line: impl Display) -> Result<()> {
    Ok(writeln!(io::stdout(), "{}", printable(line))?)
}

pub(crate) fn note(line: impl Display) {
    // There is nowhere left to report a failure to.
    let _ = writeln!(io::stderr(), "{}", printable(line));
}

/// An error and its causes. The message of a Rotorwatch error already quotes its source, so the line ends there.
pub(crate) fn one_line(error: &anyhow::Error) -> String {
    let mut messages = Vec::new();
    for cause in error.chain() {
        messages.push(cause.to_string());
        if cause.is::<rotorwatch_domain::Error>() {
            break;
        }
    }
    messages.join(": ")
}

pub(crate) fn notes(notes: &[String]) {
    notes
        .iter()
        .for_each(|text| note(format_args!("note: {text}")));
}

pub(crate) fn json(value: &impl Serialize) -> Result<()> {
    Ok(writeln!(
        io::stdout(),
        "{}",
        serde_json::to_string_pretty(value)?
    )?)
}

/// Prints aligned columns.
pub(crate) fn table<const N: usize>(
    header: [&str; N],
    rows: impl IntoIterator<Item = [String; N]>,
) -> Result<()> {
    let rows: Vec<[String; N]> = std::iter::once(header.map(str::to_uppercase))
        .chain(rows)
        .collect();
    let widths: [usize; N] = std::array::from_fn(|column| {
        rows.iter()
            .map(|row| row[column].chars().count())
            .max()
            .unwrap_or(0)
    });
    rows.iter().try_for_each(|row| {
        let cells: Vec<String> = row
            .iter()
            .zip(widths)
            .map(|(cell, width)| format!("{cell:width$}"))
            .collect();
        say(cells.join("  ").trim_end())
    })
}

/// A value for a table, or a dash.
pub(crate) fn cell(value: Option<impl Display>) -> String {
    value.map_or_else(|| "-".to_owned(), |value| value.to_string())
}

/// The flag that every listing has.
#[derive(Clone, Copy, clap::Args)]
pub(crate) struct Format {
    /// Print JSON instead of a table
    #[arg(long)]
    pub(crate) json: bool,
}

impl Format {
    /// Prints items as JSON, or as a table with a row for each.
    pub(crate) fn list<T: Serialize, const N: usize>(
        self,
        items: &[T],
        header: [&str; N],
        row: impl Fn(&T) -> [String; N],
    ) -> Result<()> {
        if self.json {
            json(&items)
        } else {
            table(header, items.iter().map(row))
        }
    }
}
