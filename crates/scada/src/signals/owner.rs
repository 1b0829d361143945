//! Which turbine a table's values belong to.

use std::cmp::Reverse;

use crate::{
    Options,
    heading::Heading,
    meaning::{Interpreter, Words},
    table::Table,
    turbine_names,
};

/// Whose the values of a group of columns are.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Owner {
    /// Each row says.
    Column(usize),
    /// The file, its header or the user says.
    Stated(String),
    /// Only the file's name says.
    FileName(String),
}

impl Owner {
    /// For a table with no column of turbines.
    pub(crate) fn of(table: &Table, heading: &Heading, options: &Options) -> Self {
        let stated = heading.stated(&[
            "turbine",
            "turbine name",
            "turbine id",
            "wtg",
            "wind turbine",
            "asset",
        ]);
        match stated.or(options.turbine.as_ref().map(|id| id.as_str())) {
            Some(name) => Self::Stated(name.to_owned()),
            None => {
                let by_sheet = table
                    .sheet
                    .as_deref()
                    .map(turbine_names::in_file_name)
                    .filter(|name| name != "turbine");
                Self::FileName(
                    by_sheet.unwrap_or_else(|| turbine_names::in_file_name(table.source.stem())),
                )
            }
        }
    }
}

/// The column of turbine names, by its header. `taken` are columns that are known to hold something else.
pub(crate) fn turbine_column(
    heading: &Heading,
    interpreter: Interpreter,
    taken: &[usize],
) -> Option<usize> {
    let mapped = interpreter
        .mapping
        .and_then(|mapping| mapping.turbine.as_ref());
    let profiled = interpreter
        .profile
        .and_then(|profile| profile.turbine.as_ref());
    if let Some(given) = mapped
        .into_iter()
        .chain(profiled)
        .find_map(|name| heading.column(name))
    {
        return Some(given);
    }
    let words = heading.words();
    let candidates = || {
        heading
            .columns()
            .filter(|column| !taken.contains(column) && heading.cells(*column).next().is_some())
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

/// Whether text is a turbine's name on the face of it, as `WTG-03` and `T07` are.
pub fn is_evident_turbine_name(text: &str) -> bool {
    let words = Words::of_text(text);
    words.has("number")
        && words.has_any(&["turbine", "t"])
        && words.is_only(&["turbine", "t", "number", "wind"])
}

/// The column whose first cells are all turbine names on the face of it, whatever its header. Where no header says
/// anything, any short code with a digit will do, such as `R80711`.
pub(crate) fn column_of_evident_names(heading: &Heading, taken: &[usize]) -> Option<usize> {
    const LONGEST_CODE: usize = 20;
    let all_cells_pass = |test: &dyn Fn(&str) -> bool| {
        let mut texts = heading
            .columns()
            .filter(|&column| !taken.contains(&column) && heading.is_text(column));
        texts.find(|&column| heading.cells(column).all(|cell| test(&cell.text())))
    };
    let are_headers_mute = heading
        .words()
        .iter()
        .all(|words| words.is_only(&["unknown", "number"]));
    let is_code = |text: &str| {
        text.len() <= LONGEST_CODE
            && text.contains(char::is_alphabetic)
            && text.contains(char::is_numeric)
    };
    match all_cells_pass(&is_evident_turbine_name) {
        None if are_headers_mute => all_cells_pass(&is_code),
        found => found,
    }
}
