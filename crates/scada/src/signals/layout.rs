//! Which of a table's cells hold which turbine's signals.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};

use rotorwatch_domain::{Result, Role, SignalName, Span};

use super::{
    Owner, Tags, column_numbers,
    fields::{self, Field},
    wide::{self, FieldName},
};
use crate::{
    Decimal, Options, Stamped,
    heading::Heading,
    limits,
    meaning::{Interpreter, Meaning, Profile, split_unit},
    notes::{Notes, quoted},
    number::{self, Evidence},
    table::{Row, Table},
    time::TimeColumn,
};

/// The columns that give a row's time, turbine and tag.
#[derive(Clone)]
pub(super) struct Keys {
    pub(super) time: TimeColumn,
    pub(super) turbine: Option<usize>,
    pub(super) tags: Option<Tags>,
}

impl Keys {
    /// A row's turbine and tag. Each is empty if no column gives it.
    pub(super) fn turbine_and_tag(&self, row: &Row) -> (String, String) {
        let turbine = self
            .turbine
            .map(|column| row.cell(column).text().into_owned())
            .unwrap_or_default();
        let tag = self
            .tags
            .as_ref()
            .map(|tags| tags.of_row(row).into_owned())
            .unwrap_or_default();
        (turbine, tag)
    }

    pub(super) fn columns(&self) -> Vec<usize> {
        let mut columns = self.tags.as_ref().map(Tags::columns).unwrap_or_default();
        columns.push(self.time.date);
        columns.extend(self.time.time_of_day);
        columns.extend(self.turbine);
        columns
    }
}

/// One of a table's signals.
pub(crate) struct Column {
    pub(crate) name: SignalName,
    pub(crate) meaning: Meaning,
    /// The values that the mapping file says stand for a failed sensor.
    pub(super) failure_codes: Vec<f32>,
}

/// Signals that have one owner, and share their rows and times.
pub(super) struct Group {
    pub(super) owner: Owner,
    pub(super) time: TimeColumn,
    pub(super) cells: Vec<SignalCell>,
}

/// Where one signal's value is in a row.
#[derive(Clone, Copy)]
pub(super) struct SignalCell {
    /// The index among the layout's signals.
    pub(super) signal: usize,
    /// The cell's position in the row.
    pub(super) position: usize,
}

pub(crate) struct Layout {
    pub(super) keys: Keys,
    pub(super) stamped: Stamped,
    pub(crate) profile: Option<&'static Profile>,
    pub(crate) signals: Vec<Column>,
    pub(super) groups: Vec<Group>,
    /// In the long form, the groups that each tag's rows belong to.
    pub(super) groups_by_tag: HashMap<String, Vec<usize>>,
    /// The decimal mark of each position in the row.
    pub(super) decimals: Vec<Decimal>,
}

/// Refuses a table with more than [`limits::SERIES`] pairs of a turbine and a signal.
pub(super) fn check_series(table: &Table, count: usize) -> Result<()> {
    if count > limits::SERIES {
        let limit = limits::SERIES;
        return Err(table.error(format_args!(
            "it has more than {limit} pairs of a turbine and a signal, which is the limit"
        )));
    }
    Ok(())
}

impl Layout {
    pub(super) fn new(
        table: &Table,
        heading: &Heading,
        keys: Keys,
        mut interpreter: Interpreter,
        options: &Options,
        notes: &mut Notes,
    ) -> Result<Self> {
        let fields = match &keys.tags {
            Some(tags) => fields::of_tags(table, heading, keys.time, tags)?,
            None => fields::of_columns(table, heading, keys.time, keys.turbine, notes),
        };
        if keys.tags.is_some() {
            let tags: Vec<String> = fields.iter().map(|field| field.header.clone()).collect();
            interpreter.profile = Profile::recognise(&tags).or(interpreter.profile);
            notes.add_for_file(
                &table.label,
                "it has one row for each tag and time; each tag is read as a signal.",
            );
        }

        let names = name_fields(heading, &fields, &keys, interpreter, options);
        let positions: BTreeSet<usize> = fields.iter().map(|field| field.position).collect();
        let mut layout = Self {
            stamped: stamped(table, heading, keys.time, options, notes),
            profile: interpreter.profile,
            signals: Vec::new(),
            groups: Vec::new(),
            groups_by_tag: HashMap::new(),
            decimals: decimals(table, heading, &positions, options)?,
            keys,
        };

        let signals = layout.add_signals(table, heading, &fields, &names, interpreter, notes)?;
        let table_owner = layout
            .keys
            .turbine
            .map_or_else(|| Owner::of(table, heading, options), Owner::Column);
        layout.add_groups(table, &fields, &names, &signals, table_owner)?;
        Ok(layout)
    }

    /// Adds a signal for each distinct name, and returns the index of each field's signal.
    fn add_signals(
        &mut self,
        table: &Table,
        heading: &Heading,
        fields: &[Field],
        names: &[FieldName],
        interpreter: Interpreter,
        notes: &mut Notes,
    ) -> Result<Vec<usize>> {
        let mut signals_by_name = HashMap::new();
        let mut turbines_by_name = HashMap::<&str, HashSet<Option<&str>>>::new();
        let mut signals = Vec::new();
        for (field, field_name) in fields.iter().zip(names) {
            let header = &field_name.signal;
            let turbine = field_name.turbine.as_deref();
            // A name may recur for another turbine, but not for the same one.
            let turbines = turbines_by_name.entry(header).or_default();
            let is_taken = match turbine {
                None => !turbines.is_empty(),
                Some(_) => turbines.contains(&turbine) || turbines.contains(&None),
            };
            turbines.insert(turbine);
            let mut name = header.clone();
            if is_taken {
                name = format!("{header} (column {})", field.position + 1);
                let remark = format!(
                    "two columns are named {}; the later one is called {}.",
                    quoted(header),
                    quoted(&name)
                );
                notes.add_for_file(&table.label, remark);
            }

            if !signals_by_name.contains_key(&name) {
                let failure_codes = interpreter
                    .mapping
                    .map(|mapping| mapping.failure_codes(header));
                signals_by_name.insert(name.clone(), self.signals.len());
                self.signals.push(Column {
                    name: name
                        .parse()
                        .map_err(|error| table.error_at(heading.last_line, error))?,
                    meaning: interpreter.meaning(header, field.unit.as_str()),
                    failure_codes: failure_codes.unwrap_or_default().to_vec(),
                });
            }
            let signal = signals_by_name[&name];
            check_unit(table, field, &self.signals[signal])?;
            signals.push(signal);
        }

        if self.signals.len() > limits::COLUMNS {
            return Err(table.error(format_args!(
                "it has more than {} signals, which is the limit",
                limits::COLUMNS
            )));
        }
        Ok(signals)
    }

    /// Groups the fields by turbine, time column and tag. A field that names no turbine, in a table
    /// whose other fields do, goes to every turbine.
    fn add_groups(
        &mut self,
        table: &Table,
        fields: &[Field],
        names: &[FieldName],
        signals: &[usize],
        table_owner: Owner,
    ) -> Result<()> {
        let turbines: BTreeSet<&str> = names
            .iter()
            .filter_map(|name| name.turbine.as_deref())
            .collect();
        let mut groups_by_key = HashMap::new();
        let mut cell_count = 0;
        for ((field, name), &signal) in fields.iter().zip(names).zip(signals) {
            let owners: Vec<Option<&str>> = match name.turbine.as_deref() {
                None if !turbines.is_empty() => turbines.iter().copied().map(Some).collect(),
                turbine => vec![turbine],
            };
            cell_count += owners.len();
            check_series(table, cell_count)?;
            for turbine in owners {
                let group = *groups_by_key
                    .entry((turbine, field.time, &field.tag))
                    .or_insert(self.groups.len());
                if group == self.groups.len() {
                    let owner = turbine.map_or_else(
                        || table_owner.clone(),
                        |name| Owner::Stated(name.to_owned()),
                    );
                    self.groups.push(Group {
                        owner,
                        time: field.time,
                        cells: Vec::new(),
                    });
                    if let Some(tag) = &field.tag {
                        self.groups_by_tag
                            .entry(tag.clone())
                            .or_default()
                            .push(group);
                    }
                }
                self.groups[group].cells.push(SignalCell {
                    signal,
                    position: field.position,
                });
            }
        }

        if self.groups.is_empty() {
            self.groups.push(Group {
                owner: table_owner,
                time: self.keys.time,
                cells: Vec::new(),
            });
        }
        Ok(())
    }

    /// How far a row's time lies after the start of its interval.
    pub(super) fn shift(&self, step: Span) -> Span {
        if self.stamped == Stamped::End {
            step
        } else {
            Span::default()
        }
    }
}

/// Refuses a field whose unit differs from that of the same signal of an earlier turbine.
fn check_unit(table: &Table, field: &Field, column: &Column) -> Result<()> {
    let are_known = field.unit.standard().is_some() && column.meaning.unit.standard().is_some();
    let (_, unit_in_name) = split_unit(column.name.as_str());
    let is_stated_in_name = unit_in_name.is_stated();
    if are_known
        && field.unit != column.meaning.unit
        && !is_stated_in_name
        && !column.meaning.is_mapped()
    {
        let header = quoted(&field.header);
        let cause = format!(
            "{header} is in {}, and another turbine's in {}; split the file by unit",
            field.unit, column.meaning.unit
        );
        return Err(table.error(cause));
    }
    Ok(())
}

/// The turbine and the signal that each field's header names.
fn name_fields(
    heading: &Heading,
    fields: &[Field],
    keys: &Keys,
    interpreter: Interpreter,
    options: &Options,
) -> Vec<FieldName> {
    let as_written: Vec<&str> = fields.iter().map(|field| field.header.as_str()).collect();
    let unnumbered = column_numbers::without_parenthesised(&as_written);
    let headers = unnumbered.as_ref().unwrap_or(&as_written);
    let split_without_other_numbers =
        || wide::split(&column_numbers::without_other_forms(headers)?, interpreter);
    if keys.turbine.is_none()
        && let Some(mut names) =
            split_without_other_numbers().or_else(|| wide::split(headers, interpreter))
        && !are_statistics(heading, fields, &names, interpreter)
    {
        if keys.tags.is_some() {
            wide::drop_shared_levels(&mut names);
        }
        return names;
    }

    // A column keeps its whole header if a stored farm or the mapping file knows it by that.
    let is_known = |header: &&str| {
        options
            .known_signals
            .iter()
            .any(|signal| signal.name.as_str() == *header)
            || interpreter
                .mapping
                .is_some_and(|mapping| mapping.lists(header))
    };
    let keeps_headers = as_written
        .iter()
        .zip(headers)
        .any(|(written, header)| written != header && is_known(written));
    let headers = if keeps_headers { &as_written } else { headers };

    let may_name_turbine =
        keys.turbine.is_none() && (keys.tags.is_some() || (unnumbered.is_some() && !keeps_headers));
    if may_name_turbine && let Some(names) = wide::split_off_only_turbine(headers) {
        return names;
    }
    headers
        .iter()
        .map(|header| FieldName::without_turbine(header))
        .collect()
}

/// Whether the supposed turbines are really statistics in an unknown language. Their names are then
/// words, and the power of one is above that of another in every row, as a maximum is above a mean.
fn are_statistics(
    heading: &Heading,
    fields: &[Field],
    names: &[FieldName],
    interpreter: Interpreter,
) -> bool {
    const MIN_ROWS: usize = 10;
    let is_word = |name: &str| name.chars().count() > 2 && name.chars().all(char::is_alphabetic);
    let mut power_positions = BTreeMap::new();
    for (field, field_name) in fields.iter().zip(names) {
        match field_name.turbine.as_deref() {
            Some(name) if !is_word(name) || field.tag.is_some() => return false,
            Some(name) if interpreter.meaning(&field_name.signal, "").is(Role::Power) => {
                power_positions.insert(name, field.position);
            }
            _ => {}
        }
    }

    let positions: Vec<usize> = power_positions.into_values().take(2).collect();
    let [first, second] = positions[..] else {
        return false;
    };
    let mut rows_above = 0;
    let mut rows_below = 0;
    for row in heading.rows() {
        let first_power = number::by_any_mark(&row.cell(first));
        let second_power = number::by_any_mark(&row.cell(second));
        if let Some((first_power, second_power)) = first_power.zip(second_power) {
            rows_above += usize::from(first_power > second_power);
            rows_below += usize::from(first_power < second_power);
        }
    }
    (rows_above == 0 || rows_below == 0) && rows_above + rows_below >= MIN_ROWS
}

/// Which end of its interval a row's time marks: as the user says, or else as the column's name
/// does.
fn stamped(
    table: &Table,
    heading: &Heading,
    time: TimeColumn,
    options: &Options,
    notes: &mut Notes,
) -> Stamped {
    match options.stamped {
        Some(given) => given,
        None if heading.words()[time.date].has("end") => {
            notes.add_for_file(
                &table.label,
                "its times are taken to mark the end of each interval; pass --stamped start \
                 if not.",
            );
            Stamped::End
        }
        None => Stamped::Start,
    }
}

/// Each column's decimal mark: the one that its cells show, or else the one that all the file's
/// values show.
fn decimals(
    table: &Table,
    heading: &Heading,
    positions: &BTreeSet<usize>,
    options: &Options,
) -> Result<Vec<Decimal>> {
    if let Some(given) = options.decimal {
        return Ok(vec![given; heading.names.len()]);
    }
    let value_cells = positions
        .iter()
        .flat_map(|&position| heading.cells(position));
    let file_mark = match number::evidence(value_cells) {
        Evidence::Shows(decimal) => decimal,
        Evidence::None | Evidence::Ambiguous(Decimal::Point) => Decimal::Point,
        Evidence::Ambiguous(Decimal::Comma) => {
            return Err(table.error(
                "its numbers are all like 1,234, which could have a decimal comma or grouped \
                 thousands; pass --decimal comma or --decimal point",
            ));
        }
    };
    let column_mark = |column| match number::evidence(heading.cells(column)) {
        Evidence::Shows(decimal) => decimal,
        _ => file_mark,
    };
    Ok(heading.columns().map(column_mark).collect())
}
