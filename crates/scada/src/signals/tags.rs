//! The long form that historians export: a row for each tag and time, with the value in a separate
//! column.

use std::{borrow::Cow, collections::HashMap, ops::ControlFlow};

use rotorwatch_domain::{Result, SignalName, Unit};

use crate::{
    heading::Heading,
    limits,
    meaning::{Interpreter, Words},
    notes::quoted,
    number,
    table::{Row, Table, break_if},
    time::TimeColumn,
};

/// In OPC Data Access, the quality of a good value.
const OPC_GOOD: f64 = 192.0;
/// In OPC Data Access, the lowest quality that is not bad.
const OPC_UNCERTAIN: f64 = 64.0;
/// Of each text column, at most this many distinct values are looked at to find the one that names
/// signals.
const TRIAL_VALUES: usize = 2000;

/// Where a long table keeps its tags and their values.
#[derive(Clone)]
pub(crate) struct Tags {
    /// The columns that together name a row's signal: a column of tags, one of statistics, or both.
    name_columns: Vec<usize>,
    pub(super) value_columns: Vec<usize>,
    unit_column: Option<usize>,
    quality_column: Option<usize>,
}

pub(super) struct Tag {
    pub(super) name: String,
    /// Empty if the table gives the tag no unit.
    pub(super) unit: String,
}

impl Tags {
    /// Finds the columns of a long table. `None` if the table has a column for each signal, or is a
    /// log.
    pub(crate) fn find(
        table: &Table,
        heading: &Heading,
        time: TimeColumn,
        interpreter: Interpreter,
    ) -> Result<Option<Self>> {
        let words = heading.words();
        let other_columns: Vec<usize> = heading
            .columns()
            .filter(|&column| !time.holds(column))
            .collect();
        let (texts, not_texts): (Vec<usize>, Vec<usize>) = other_columns
            .iter()
            .partition(|&&column| heading.is_text(column));
        let is_measured = |&column: &usize| {
            interpreter
                .meaning(&heading.names[column], &heading.units[column])
                .role
                .is_some()
        };
        let measured: Vec<usize> = not_texts.iter().copied().filter(is_measured).collect();
        let statistic_column = texts
            .iter()
            .copied()
            .find(|&column| holds_statistics(heading, column));

        let mapping = interpreter.mapping;
        let mapped_tag = mapping.and_then(|mapping| heading.column(mapping.tag.as_ref()?));
        let mapped_value = mapping.and_then(|mapping| heading.column(mapping.value.as_ref()?));
        let value_columns = mapped_value.map_or_else(
            || value_columns(heading, &other_columns),
            |column| vec![column],
        );
        let has_event_column = words.iter().any(|words| words.has("event"));
        let tag_column = match mapped_tag {
            None if measured.is_empty() && !value_columns.is_empty() && !has_event_column => {
                let candidates: Vec<usize> = other_columns
                    .iter()
                    .copied()
                    .filter(|column| !value_columns.contains(column))
                    .collect();
                tag_column(table, heading, &candidates, interpreter)?
            }
            given => given,
        };
        let value_columns = match (tag_column, statistic_column) {
            (None, None) => return Ok(None),
            (None, Some(_)) => measured,
            (Some(_), _) => value_columns,
        };
        if value_columns.is_empty() {
            if mapped_tag.is_some() {
                return Err(table.error(
                    "it has no column of values beside its tags; name one in the mapping \
                     file: value = \"…\"",
                ));
            }
            return Ok(None);
        }

        let holds_quality = |&column: &usize| {
            let holds_opc_codes = words[column].has("quality")
                && heading
                    .cells(column)
                    .any(|cell| number::by_any_mark(cell) == Some(OPC_GOOD));
            let holds_words =
                words[column].has_any(&["quality", "status"]) && heading.is_text(column);
            (holds_opc_codes || holds_words) && Some(column) != tag_column
        };
        let holds_units = |&column: &usize| {
            words[column].has_any_word(&["uom", "units", "engunits"]) || heading.holds_units(column)
        };
        Ok(Some(Self {
            name_columns: tag_column.into_iter().chain(statistic_column).collect(),
            value_columns,
            unit_column: other_columns.iter().copied().find(holds_units),
            quality_column: other_columns.iter().copied().find(holds_quality),
        }))
    }

    /// The columns of names, values, units and quality.
    pub(super) fn columns(&self) -> Vec<usize> {
        let optional = self.unit_column.iter().chain(&self.quality_column);
        self.name_columns
            .iter()
            .chain(&self.value_columns)
            .chain(optional)
            .copied()
            .collect()
    }

    /// A row's tag; empty if it has none.
    pub(super) fn of_row<'r>(&self, row: &'r Row) -> Cow<'r, str> {
        match self.name_columns.as_slice() {
            [only] => row.cell(*only).into_text(),
            several => {
                let names: Vec<Cow<str>> = several
                    .iter()
                    .map(|&column| row.cell(column).into_text())
                    .collect();
                Cow::Owned(names.join(" ").trim().to_owned())
            }
        }
    }

    /// Whether the historian marks the row's value as bad.
    pub(super) fn is_bad(&self, row: &Row) -> bool {
        self.quality_column.is_some_and(|column| {
            let cell = row.cell(column);
            let says_bad = cell
                .text()
                .get(..3)
                .is_some_and(|start| start.eq_ignore_ascii_case("bad"));
            says_bad || number::by_any_mark(&cell).is_some_and(|code| code < OPC_UNCERTAIN)
        })
    }

    /// Scans the table for its tags that have a number, in the order in which they first appear.
    pub(super) fn list(
        &self,
        table: &Table,
        heading: &Heading,
        time: TimeColumn,
    ) -> Result<Vec<Tag>> {
        let mut tags: Vec<Tag> = Vec::new();
        let mut positions: HashMap<String, usize> = HashMap::new();
        table.scan(&mut |line, row| {
            let tag = self.of_row(row);
            // A row of totals has no time.
            let has_value = || {
                !row.cell(time.date).is_empty()
                    && self
                        .value_columns
                        .iter()
                        .any(|&column| number::is_number(&row.cell(column)))
            };
            if line <= heading.last_line || tag.is_empty() {
                return Ok(ControlFlow::Continue(()));
            }

            let unit = self
                .unit_column
                .map(|column| row.cell(column).into_text())
                .unwrap_or_default();
            match positions
                .get(tag.as_ref())
                .map(|&position| &mut tags[position].unit)
            {
                Some(first_unit) if first_unit.is_empty() => *first_unit = unit.into_owned(),
                Some(first_unit)
                    if !unit.is_empty()
                        && *first_unit != unit
                        && Unit::new(first_unit) != Unit::new(&unit) =>
                {
                    let tag = quoted(&tag);
                    let cause = format!(
                        "{tag} is in {} here, and in {} before; split the file by unit",
                        quoted(&unit),
                        quoted(first_unit)
                    );
                    return Err(table.error_at(line, cause));
                }
                None if has_value() => {
                    tag.parse::<SignalName>()
                        .map_err(|error| table.error_at(line, error))?;
                    positions.insert(tag.to_string(), tags.len());
                    tags.push(Tag {
                        name: tag.into_owned(),
                        unit: unit.into_owned(),
                    });
                }
                Some(_) | None => {}
            }
            if tags.len() > limits::TAGS {
                return Err(table.error_at(
                    line,
                    format_args!("it has more than {} tags, which is the limit", limits::TAGS),
                ));
            }
            Ok(ControlFlow::Continue(()))
        })?;
        Ok(tags)
    }
}

/// Whether a column's cells all name a statistic, and not all the same one.
fn holds_statistics(heading: &Heading, column: usize) -> bool {
    let cells = || heading.cells(column);
    let first_cell = cells().next();
    cells().all(|cell| Words::of_text(&cell.text()).is_statistic())
        && cells().any(|cell| Some(cell) != first_cell)
}

/// The columns called `Value`, `Avg` and the like. Failing those, the only column of numbers that
/// are not identifiers.
fn value_columns(heading: &Heading, columns: &[usize]) -> Vec<usize> {
    let words = heading.words();
    let is_named_as_value = |&column: &usize| {
        words[column].is_statistic()
            || (words[column].has("value") && words[column].is_only(&["tag", "unknown"]))
    };
    let named: Vec<usize> = columns.iter().copied().filter(is_named_as_value).collect();
    if !named.is_empty() {
        return named;
    }

    let holds_numbers = |&column: &usize| {
        heading.mostly(column, number::is_number)
            && !words[column].has_any(&["name", "turbine", "quality", "code", "duration"])
    };
    let numeric: Vec<usize> = columns.iter().copied().filter(holds_numbers).collect();
    if numeric.len() == 1 {
        numeric
    } else {
        Vec::new()
    }
}

/// The column whose header says that it holds tags. Otherwise, the one with the most distinct
/// values that read as names of signals, if those are at least a fifth of its values.
fn tag_column(
    table: &Table,
    heading: &Heading,
    candidates: &[usize],
    interpreter: Interpreter,
) -> Result<Option<usize>> {
    let words = heading.words();
    let is_named_as_tag = |&column: &usize| {
        words[column].has("tag") && words[column].is_only(&["tag", "name", "unknown"])
    };
    let named = candidates.iter().copied().filter(is_named_as_tag);
    if let Some(column) =
        named.max_by_key(|&column| (heading.is_text(column), std::cmp::Reverse(column)))
    {
        return Ok(Some(column));
    }

    let may_hold_tags = |&column: &usize| {
        heading.is_text(column)
            && !heading.holds_units(column)
            && !words[column].has_any(&["message", "status", "component"])
    };
    let texts: Vec<usize> = candidates.iter().copied().filter(may_hold_tags).collect();
    if texts.is_empty() {
        return Ok(None);
    }

    // A historian writes one tag after another, so the first rows may show only one.
    let mut is_signal_by_column = vec![HashMap::<String, bool>::new(); texts.len()];
    let mut kept_values = 0;
    table.scan(&mut |line, row| {
        if line <= heading.last_line {
            return Ok(ControlFlow::Continue(()));
        }
        for (&column, is_signal_by_text) in texts.iter().zip(&mut is_signal_by_column) {
            let text = row.cell(column).into_text();
            if is_signal_by_text.len() < TRIAL_VALUES
                && !is_signal_by_text.contains_key(text.as_ref())
            {
                let is_signal = interpreter.meaning(&text, "").role.is_some();
                is_signal_by_text.insert(text.to_string(), is_signal);
                kept_values += 1;
            }
        }
        Ok(break_if(kept_values >= limits::TAGS))
    })?;

    let mut best = None;
    let mut most_signals = 0;
    for (column, is_signal_by_text) in texts.into_iter().zip(is_signal_by_column) {
        let signals = is_signal_by_text
            .values()
            .filter(|&&is_signal| is_signal)
            .count();
        if signals > most_signals && 5 * signals >= is_signal_by_text.len() {
            best = Some(column);
            most_signals = signals;
        }
    }
    Ok(best)
}
