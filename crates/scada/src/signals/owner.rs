//! Which turbine a table's values belong to.

use std::cmp::Reverse;

use crate::{
    Options,
    heading::Heading,
    meaning::{Interpreter, Words},
    table::Table,
    turbine_names,
};

/// Where the turbine's name comes from, for a group of columns.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Owner {
    /// Each row has the name in this column.
    Column(usize),
    /// The name is in the header, in a line above it, or given by the user.
    Stated(String),
    /// The name is taken from that of the file or the sheet.
    FileName(String),
}

impl Owner {
    /// The owner of a table that has no column of turbines.
    pub(crate) fn of(table: &Table, heading: &Heading, options: &Options) -> Self {
        let stated = heading.preamble_value(&[
            "turbine",
            "turbine name",
            "turbine id",
            "wtg",
            "wind turbine",
            "asset",
        ]);
        if let Some(name) = stated.or(options.turbine.as_ref().map(|id| id.as_str())) {
            return Self::Stated(name.to_owned());
        }
        let by_sheet = table
            .sheet
            .as_deref()
            .map(turbine_names::in_file_name)
            .filter(|name| name != "turbine");
        let by_file = || turbine_names::in_file_name(table.source.stem());
        Self::FileName(by_sheet.unwrap_or_else(by_file))
    }
}

/// The column of turbine names, by its header. `excluded` are columns that are known to hold
/// something else.
pub(crate) fn turbine_column(
    heading: &Heading,
    interpreter: Interpreter,
    excluded: &[usize],
) -> Option<usize> {
    if let Some(given) = interpreter.turbine_column(heading) {
        return Some(given);
    }

    let words = heading.words();
    let candidates = || {
        heading
            .columns()
            .filter(|column| !excluded.contains(column) && heading.cells(*column).next().is_some())
    };
    let names_turbines = |&column: &usize| {
        words[column].has("turbine")
            && words[column].is_only(&["turbine", "wind", "name"])
            && !heading.holds_units(column)
    };
    let names_anything = |&column: &usize| {
        words[column].has("name") && words[column].is_only(&["name"]) && heading.is_text(column)
    };
    let best = candidates()
        .filter(names_turbines)
        .max_by_key(|&column| (heading.is_text(column), Reverse(column)));
    best.or_else(|| candidates().find(names_anything))
}

/// Whether a text is evidently a turbine's name, as `WTG-03` and `T07` are.
pub fn is_evident_turbine_name(text: &str) -> bool {
    let words = Words::of_text(text);
    words.has("number")
        && words.has_any(&["turbine", "t"])
        && words.is_only(&["turbine", "t", "number", "wind"])
}

/// The column whose first cells are all evidently turbine names, whatever its header. If no header
/// is understood, any short code with a letter and a digit will do, such as `R80711`.
pub(crate) fn column_of_evident_names(heading: &Heading, excluded: &[usize]) -> Option<usize> {
    const LONGEST_CODE: usize = 20;
    let find_column_of = |test: &dyn Fn(&str) -> bool| {
        let mut texts = heading
            .columns()
            .filter(|&column| !excluded.contains(&column) && heading.is_text(column));
        texts.find(|&column| heading.cells(column).all(|cell| test(&cell.text())))
    };
    let is_no_header_understood = heading
        .words()
        .iter()
        .all(|words| words.is_only(&["unknown", "number"]));
    let is_code = |text: &str| {
        text.len() <= LONGEST_CODE
            && text.contains(char::is_alphabetic)
            && text.contains(char::is_numeric)
    };
    match find_column_of(&is_evident_turbine_name) {
        None if is_no_header_understood => find_column_of(&is_code),
        column => column,
    }
}
