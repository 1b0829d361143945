//! Reads one table of signals: first as its headers describe it, and again if its rows show a
//! column of turbines or a twelve-hour clock that the headers did not.

use rotorwatch_domain::{Doubt, Result, Span, counted};

use super::{
    SignalFile, Tags,
    half_days::{HalfDays, goes_from_twelve_to_one},
    layout::{Keys, Layout},
    owner::{self, Owner},
    rows,
    shared_times::{Conflicts, SharedTimes, has_bunched_rows},
};
use crate::{
    Options,
    heading::Heading,
    meaning::{Interpreter, toml_string},
    notes::{Notes, quoted},
    table::Table,
    time::{Clock, TimeColumn},
};

/// The inputs that are shared by every attempt to parse one table.
struct TableParser<'a> {
    table: &'a Table,
    heading: &'a Heading,
    clock: Clock,
    interpreter: Interpreter<'a>,
    options: &'a Options,
}

/// The result of parsing a table with one choice of keys.
struct Attempt {
    file: SignalFile,
    conflicts: Conflicts,
    notes: Notes,
}

pub(crate) fn read(
    table: &Table,
    heading: &Heading,
    time: TimeColumn,
    tags: Option<Tags>,
    interpreter: Interpreter,
    options: &Options,
    notes: &mut Notes,
) -> Result<SignalFile> {
    let clock = Clock::new(table, heading, time, options, notes)?;
    let parser = TableParser {
        table,
        heading,
        clock,
        interpreter,
        options,
    };

    let mut keys = Keys {
        time,
        turbine: None,
        tags,
    };
    let named_turbine = owner::turbine_column(heading, interpreter, &keys.columns());
    keys.turbine = named_turbine;
    if named_turbine.is_none() && matches!(Owner::of(table, heading, options), Owner::FileName(_)) {
        keys.turbine = owner::column_of_evident_names(heading, &keys.columns());
    }

    let mut attempt = parser.parse(keys, None)?;
    if attempt.conflicts.are_suspicious() {
        attempt = parser.tell_rows_apart(attempt)?;
    } else if attempt.file.layout.keys.turbine.is_none() && has_bunched_rows(&attempt.file)? {
        attempt = parser.tell_clocks_apart(attempt)?;
    } else if goes_from_twelve_to_one(heading, &attempt.file.layout.keys, &parser.clock) {
        attempt = parser.parse_twelve_hour_clock(attempt.file.layout.keys)?;
    }
    notes.merge(attempt.notes);

    let layout = &attempt.file.layout;
    if let Some(column) = layout.keys.turbine
        && Some(column) != named_turbine
    {
        let guess = column_guess(heading, column, "turbine", "is taken to name the turbine");
        notes.add_guess(guess);
    }
    if is_time_a_guess(heading, time, layout, interpreter) {
        let guess = column_guess(heading, time.date, "time", "is taken as the time");
        notes.add_guess(guess);
    }
    Ok(attempt.file)
}

/// Whether the table's one column of times has a header that does not say so, and is not in the
/// mapping.
fn is_time_a_guess(
    heading: &Heading,
    time: TimeColumn,
    layout: &Layout,
    interpreter: Interpreter,
) -> bool {
    let header = &heading.names[time.date];
    let is_mapped = interpreter
        .mapping
        .is_some_and(|mapping| mapping.time.as_ref() == Some(header));
    let is_named_as_time =
        heading.words()[time.date].has_any(&["time", "date", "start", "end", "t"]);
    let is_index = header.is_empty() || header.starts_with("__index_level_");
    let has_times_for_each_tag = layout.groups.iter().any(|group| group.time != time);
    !is_mapped && !is_named_as_time && !is_index && !has_times_for_each_tag
}

/// The remark that tells the user what a column is guessed to be. `key` is the mapping file's name
/// for that kind of column.
fn column_guess(heading: &Heading, column: usize, key: &str, what: &str) -> Doubt {
    let name = &heading.names[column];
    Doubt {
        column: Some(name.clone()),
        remark: format!(
            "Column {} {what}; this is a guess from its values.",
            quoted(name)
        ),
        section: None,
        mapping_line: format!("{key} = {}", toml_string(name)),
    }
}

impl TableParser<'_> {
    fn parse(&self, keys: Keys, half_days: Option<&HalfDays>) -> Result<Attempt> {
        let mut notes = Notes::default();
        let layout = Layout::new(
            self.table,
            self.heading,
            keys,
            self.interpreter,
            self.options,
            &mut notes,
        )?;
        let file = rows::parse(
            self.table,
            self.heading,
            layout,
            &self.clock,
            half_days,
            &mut notes,
        )?;
        let keeps_last = self
            .interpreter
            .mapping
            .is_some_and(|mapping| mapping.repeats.is_some());
        let conflicts = if keeps_last {
            Conflicts::default()
        } else {
            Conflicts::of(&file)?
        };
        Ok(Attempt {
            file,
            conflicts,
            notes,
        })
    }

    /// Looks for what sets apart the rows that share a time: a column of turbines, a twelve-hour
    /// clock, or both.
    fn tell_rows_apart(&self, first: Attempt) -> Result<Attempt> {
        /// A twelve-hour clock shows each time twice a day.
        const ROWS_PER_TWELVE_HOUR_TIME: usize = 2;

        let mut keys = first.file.layout.keys.clone();
        let shared = self.shared_times(&first, Span::seconds(1))?;
        let mut has_half_days = false;
        let mut distinguishing_column = shared.distinguishing_column(1);
        if distinguishing_column.is_none() && shared.could_be_twelve_hour_clock() {
            has_half_days = shared.fits_without_column(ROWS_PER_TWELVE_HOUR_TIME);
            if !has_half_days {
                distinguishing_column = shared.distinguishing_column(ROWS_PER_TWELVE_HOUR_TIME);
                has_half_days = distinguishing_column.is_some();
            }
        }

        if let Some(column) = distinguishing_column {
            let is_mapped = self
                .interpreter
                .mapping
                .is_some_and(|mapping| mapping.turbine.is_some());
            if first.file.turbines.len() > 1 || (is_mapped && keys.turbine.is_some()) {
                let name = quoted(&self.heading.names[column]);
                return self.refuse_if_many(
                    first,
                    &format!("column {name} tells them apart, so split the file by it"),
                );
            }
            keys.turbine = Some(column);
        } else if !has_half_days {
            let cause =
                "no column tells them apart, so add one that names the turbine, or mend the times";
            return self.refuse_if_many(first, cause);
        }

        // Free the first attempt's rows before the table is parsed again.
        drop(first);
        if has_half_days {
            let cause = "its times seem to be on a twelve-hour clock with no AM or PM, so export \
                         it with 24-hour times";
            self.refuse_if_many(self.parse_twelve_hour_clock(keys)?, cause)
        } else {
            self.refuse_if_many(self.parse(keys, None)?, "no column tells all of them apart")
        }
    }

    /// Looks for a column of turbines among rows whose times differ only a little.
    fn tell_clocks_apart(&self, first: Attempt) -> Result<Attempt> {
        let shared = self.shared_times(&first, Span::ROW)?;
        let Some(column) = shared.distinguishing_column(1) else {
            return Ok(first);
        };
        let keys = Keys {
            turbine: Some(column),
            ..first.file.layout.keys
        };
        self.parse(keys, None)
    }

    fn shared_times(&self, attempt: &Attempt, precision: Span) -> Result<SharedTimes> {
        SharedTimes::gather(
            self.table,
            self.heading,
            &attempt.file,
            &self.clock,
            self.interpreter,
            precision,
        )
    }

    fn parse_twelve_hour_clock(&self, keys: Keys) -> Result<Attempt> {
        const CLOCK: &str = "its times are on a twelve-hour clock with no AM or PM";
        let half_days = HalfDays::gather(self.table, self.heading, &keys, &self.clock)?;
        let mut attempt = self.parse(keys, Some(&half_days))?;
        if attempt.file.rows() == 0 {
            let cause = format!(
                "{CLOCK}, and nothing shows whether they are before or after noon; export it \
                 with 24-hour times"
            );
            return Err(self.table.error(cause));
        }
        let remark = format!(
            "{CLOCK}; the order of the rows says which are after noon. A first day with only \
             one half is taken to start late, and a last day to end early."
        );
        attempt.notes.add_for_file(&self.table.label, remark);
        Ok(attempt)
    }

    /// Refuses an attempt with many conflicts. A few are taken for repeats, of which the last is
    /// kept.
    fn refuse_if_many(&self, attempt: Attempt, cause: &str) -> Result<Attempt> {
        let conflicts = &attempt.conflicts;
        let Some((turbine, time)) = conflicts.first.as_ref().filter(|_| conflicts.are_many())
        else {
            return Ok(attempt);
        };
        let rows = counted(conflicts.all_rows, "row");
        Err(self.table.error(format_args!(
            "{} of its {rows} have the turbine and time of another row, with different values \
             (first {} at {time}); {cause}. If the later rows correct the earlier ones, write at \
             the top of a mapping file: repeats = \"keep_last\"",
            rotorwatch_domain::thousands(conflicts.rows),
            quoted(turbine),
        )))
    }
}
