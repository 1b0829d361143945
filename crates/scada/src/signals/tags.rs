//! The long form that historians export: a row for each tag and time, with the value in a column of its own.

use std::{borrow::Cow, collections::HashMap, ops::ControlFlow};

use rotorwatch_domain::{Result, Unit};

use crate::{
    heading::Heading,
    limits,
    meaning::{Interpreter, Words},
    notes::quoted,
    number,
    table::{Row, Table},
    time::TimeColumn,
};

/// In OPC Data Access, the quality of a good value, and the lowest that is not bad.
const OPC_GOOD: f64 = 192.0;
const OPC_UNCERTAIN: f64 = 64.0;
/// Of each text column, at most this many distinct values are looked at to find the one that names signals.
const TRIAL_VALUES: usize = 2000;

/// Where a long table keeps its tags and their values.
#[derive(Clone)]
pub(crate) struct Tags {
    /// Together they name a row's signal: a column of tags, one of statistics, or both.
    name_columns: Vec<usize>,
    pub(super) value_columns: Vec<usize>,
    unit_column: Option<usize>,
    quality_column: Option<usize>,
}

impl Tags {
    /// Absent if the table has a column for each signal, or is a log.
    pub(crate) fn find(
        table: &Table,
        heading: &Heading,
        time: TimeColumn,
        interpreter: Interpreter,
    ) -> Result<Option<Self>> {
        let words = heading.words();
        let others: Vec<usize> = heading
            .columns()
            .filter(|&column| !time.holds(column))
            .collect();
        let (texts, not_texts): (Vec<usize>, Vec<usize>) =
            others.iter().partition(|&&column| heading.is_text(column));
        let is_measured = |&column: &usize| {
            interpreter
                .meaning(&heading.names[column], &heading.units[column])
                .role
                .is_some()
        };
        let measured: Vec<usize> = not_texts.iter().copied().filter(is_measured).collect();
        let statistic_column = texts.iter().copied().find(|&column| {
            heading
                .cells(column)
                .all(|cell| Words::of_text(&cell.text()).is_statistic())
                && heading
                    .cells(column)
                    .any(|cell| Some(cell) != heading.cells(column).next())
        });

        let mapped = |name: Option<&String>| name.and_then(|name| heading.column(name));
        let mapped_tag = mapped(interpreter.mapping.and_then(|mapping| mapping.tag.as_ref()));
        let mapped_value = mapped(
            interpreter
                .mapping
                .and_then(|mapping| mapping.value.as_ref()),
        );
        let value_columns =
            mapped_value.map_or_else(|| value_columns(heading, &others), |column| vec![column]);
        let tells_of_events = words.iter().any(|words| words.has("event"));
        let tag_column = match mapped_tag {
            None if measured.is_empty() && !value_columns.is_empty() && !tells_of_events => {
                let candidates: Vec<usize> = others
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
            return match mapped_tag {
                Some(_) => Err(table.error(
                    "it has no column of values beside its tags; name one in the mapping file: value = \"…\"",
                )),
                None => Ok(None),
            };
        }
        let says_quality = |&column: &usize| {
            let holds_opc_codes = words[column].has("quality")
                && heading
                    .cells(column)
                    .any(|cell| number::by_any_mark(cell) == Some(OPC_GOOD));
            let holds_words =
                words[column].has_any(&["quality", "status"]) && heading.is_text(column);
            (holds_opc_codes || holds_words) && Some(column) != tag_column
        };
        Ok(Some(Self {
            name_columns: tag_column.into_iter().chain(statistic_column).collect(),
            value_columns,
            unit_column: others.iter().copied().find(|&column| {
                let is_named_so = ["uom", "units", "engunits"]
                    .iter()
                    .any(|word| words[column].has_word(word));
                is_named_so || heading.holds_units(column)
            }),
            quality_column: others.iter().copied().find(says_quality),
        }))
    }

    /// All columns that it accounts for.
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

    /// Each tag of the whole table with its unit, in the order in which they first appear.
    pub(super) fn list(
        &self,
        table: &Table,
        heading: &Heading,
        time: TimeColumn,
    ) -> Result<Vec<(String, String)>> {
        let mut tags: Vec<(String, String)> = Vec::new();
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
                .map(|&position| &mut tags[position].1)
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
                    tag.parse::<rotorwatch_domain::SignalName>()
                        .map_err(|error| table.error_at(line, error))?;
                    positions.insert(tag.to_string(), tags.len());
                    tags.push((tag.into_owned(), unit.into_owned()));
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

/// The columns called `Value`, `Avg` and the like. Failing those, the only column of numbers that are not identifiers.
fn value_columns(heading: &Heading, columns: &[usize]) -> Vec<usize> {
    let words = heading.words();
    let is_named_so = |&column: &usize| {
        words[column].is_statistic()
            || (words[column].has("value") && words[column].is_only(&["tag", "unknown"]))
    };
    let named: Vec<usize> = columns.iter().copied().filter(is_named_so).collect();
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

/// The column whose header says that it holds tags; else the one with the most values that read as names of signals.
fn tag_column(
    table: &Table,
    heading: &Heading,
    candidates: &[usize],
    interpreter: Interpreter,
) -> Result<Option<usize>> {
    let words = heading.words();
    let is_named_so = |&column: &usize| {
        words[column].has("tag") && words[column].is_only(&["tag", "name", "unknown"])
    };
    let named = candidates.iter().copied().filter(is_named_so);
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
    let mut names_a_signal = vec![HashMap::<String, bool>::new(); texts.len()];
    let mut kept_values = 0;
    table.scan(&mut |line, row| {
        for (&column, verdicts) in texts
            .iter()
            .zip(&mut names_a_signal)
            .filter(|_| line > heading.last_line)
        {
            let text = row.cell(column).into_text();
            if verdicts.len() < TRIAL_VALUES && !verdicts.contains_key(text.as_ref()) {
                verdicts.insert(
                    text.to_string(),
                    interpreter.meaning(&text, "").role.is_some(),
                );
                kept_values += 1;
            }
        }
        Ok(if kept_values < limits::TAGS {
            ControlFlow::Continue(())
        } else {
            ControlFlow::Break(())
        })
    })?;
    let mut best = None;
    let mut most_signals = 0;
    for (column, verdicts) in texts.into_iter().zip(names_a_signal) {
        let signals = verdicts.values().filter(|&&is_signal| is_signal).count();
        if signals > most_signals && 5 * signals >= verdicts.len() {
            best = Some(column);
            most_signals = signals;
        }
    }
    Ok(best)
}
