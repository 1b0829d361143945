//! Printing. Results go to standard output, and notes and errors to standard error.

use std::{
    fmt::Display,
    io::{self, Write},
};

use anyhow::Result;
use rotorwatch_domain::JobId;
use serde::Serialize;

/// The length of the start of an id that tables show, and that commands accept in its place.
const SHORT_ID_LENGTH: usize = 8;
/// The most names that [`names_cell`] spells out.
const MAX_NAMES_IN_CELL: usize = 3;

/// Replaces control characters. Names come from files, and must not break a line or control the
/// terminal.
fn sanitised(text: impl Display) -> String {
    text.to_string().replace(char::is_control, " ")
}

/// Prints a line to standard output.
pub(crate) fn say(line: impl Display) -> Result<()> {
    Ok(writeln!(io::stdout(), "{}", sanitised(line))?)
}

pub(crate) fn blank_line() -> Result<()> {
    say("")
}

pub(crate) fn say_to_stderr(line: impl Display) {
    // There is nowhere left to report a failure to.
    let _ = writeln!(io::stderr(), "{}", sanitised(line));
}

/// Prints a remark to standard error, after `note:`.
pub(crate) fn note(text: impl Display) {
    say_to_stderr(format_args!("note: {text}"));
}

pub(crate) fn notes(texts: &[String]) {
    texts.iter().for_each(note);
}

/// Says which command shows an evaluation's result again.
pub(crate) fn how_to_show_again(id: JobId) {
    say_to_stderr(format_args!(
        "To see this result again: rotorwatch jobs show {id}"
    ));
}

pub(crate) fn json(value: &impl Serialize) -> Result<()> {
    let text = serde_json::to_string_pretty(value)?;
    Ok(writeln!(io::stdout(), "{text}")?)
}

/// Prints aligned columns, under a header in capitals.
pub(crate) fn table<const N: usize>(
    header: [&str; N],
    rows: impl IntoIterator<Item = [String; N]>,
) -> Result<()> {
    let mut lines = vec![header.map(str::to_uppercase)];
    lines.extend(rows);

    let mut widths = [0; N];
    for line in &lines {
        for (width, cell) in widths.iter_mut().zip(line) {
            *width = cell.chars().count().max(*width);
        }
    }

    for line in &lines {
        let padded_cells: Vec<String> = line
            .iter()
            .zip(widths)
            .map(|(cell, width)| format!("{cell:width$}"))
            .collect();
        say(padded_cells.join("  ").trim_end())?;
    }
    Ok(())
}

/// A table cell with the value, or with a dash if there is none.
pub(crate) fn cell(value: Option<impl Display>) -> String {
    value.map_or_else(|| "-".to_owned(), |value| value.to_string())
}

/// A table cell with the text, or with a dash if it is empty.
pub(crate) fn text_cell(text: &str) -> String {
    cell((!text.is_empty()).then_some(text))
}

/// A table cell with the first few names, and the number of the others.
pub(crate) fn names_cell(names: &[impl Display]) -> String {
    let first_names = names.iter().take(MAX_NAMES_IN_CELL);
    let first_names: Vec<String> = first_names.map(ToString::to_string).collect();
    let listed = first_names.join(", ");
    match names.len() - first_names.len() {
        0 => text_cell(&listed),
        others => format!("{listed} and {others} more"),
    }
}

pub(crate) fn short_id(id: impl Display) -> String {
    id.to_string()[..SHORT_ID_LENGTH].to_owned()
}

/// The flag that chooses between a table and JSON.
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
