//! Tables that say in words what coded columns mean, as CARE to Compare and ENGIE publish them.

use std::{
    collections::{BTreeMap, BTreeSet},
    ops::ControlFlow,
    path::PathBuf,
};

use rotorwatch_domain::{Result, Statistic};

use super::{Meaning, Profile, Words};
use crate::{Options, heading::Heading, notes::Notes, source::Source, table::Table};

/// The description of each coded column, by its code.
#[derive(Default)]
pub(crate) struct Descriptions(BTreeMap<String, Description>);

struct Description {
    text: String,
    unit: String,
}

/// The positions of the columns in a table of descriptions.
#[derive(Clone, Copy)]
pub(crate) struct DescriptionColumns {
    code: usize,
    text: usize,
    unit: usize,
}

impl Descriptions {
    /// Reads the descriptions among `tables`. If there are none, it reads the files that the
    /// tables' profiles expect beside them.
    pub(crate) fn gather(tables: &[Table], options: &Options) -> Result<Self> {
        let mut descriptions = Self::default();
        let mut expected_paths = BTreeSet::new();
        for table in tables {
            if let Some(heading) = descriptions.read_if_descriptions(table)?
                && let Some(profile) = Profile::of(&heading)
                && let Some(file_name) = &profile.descriptions
            {
                expected_paths.extend(find_beside(table, file_name));
            }
        }
        if !descriptions.0.is_empty() {
            return Ok(descriptions);
        }

        for path in expected_paths {
            let notes = &mut Notes::default();
            for source in Source::expand(&path, notes)? {
                for table in Table::open(source, options, notes)? {
                    descriptions.read_if_descriptions(&table)?;
                }
            }
        }
        Ok(descriptions)
    }

    /// Reads a table if it is one of descriptions. Returns its heading either way, if it has one.
    fn read_if_descriptions(&mut self, table: &Table) -> Result<Option<Heading>> {
        let Ok(heading) = Heading::new(table, table.short_sample()?) else {
            return Ok(None);
        };
        if let Some(columns) = Self::columns(&heading) {
            self.read(table, &heading, columns)?;
        }
        Ok(Some(heading))
    }

    /// The columns of code, description and unit, if the table is one of descriptions.
    pub(crate) fn columns(heading: &Heading) -> Option<DescriptionColumns> {
        // A historian's rows may have the same three columns, beside their times.
        if heading
            .columns()
            .any(|column| heading.holds_evident_times(column))
        {
            return None;
        }
        let words = heading.words();
        let unit = words.iter().position(|words| words.has_word("unit"))?;
        let mut texts =
            (0..words.len()).filter(|&column| column != unit && heading.is_text(column));
        let code_words = ["sensor", "variable", "signal", "tag", "column", "title"];
        let code = texts.find(|&column| words[column].has_any_word(&code_words))?;
        let text =
            texts.find(|&column| words[column].has("message") || words[column].has("name"))?;
        Some(DescriptionColumns { code, text, unit })
    }

    /// Adds a table's descriptions, and returns how many it has.
    pub(crate) fn read(
        &mut self,
        table: &Table,
        heading: &Heading,
        columns: DescriptionColumns,
    ) -> Result<u64> {
        let mut rows = 0;
        table.scan(&mut |line, row| {
            let text = |column| row.cell(column).text().into_owned();
            if line > heading.last_line && !row.cell(columns.code).is_empty() {
                let description = Description {
                    text: text(columns.text),
                    unit: text(columns.unit),
                };
                self.0.insert(text(columns.code), description);
                rows += 1;
            }
            Ok(ControlFlow::Continue(()))
        })?;
        Ok(rows)
    }

    pub(super) fn meaning(&self, header: &str, profile: Option<&Profile>) -> Option<Meaning> {
        let (code, statistic) =
            profile.map_or((header, Statistic::Mean), |profile| profile.split(header));
        let description = self.0.get(code)?;
        let described = Words::of(&description.text, &description.unit).meaning();
        let statistic = if statistic == Statistic::Mean {
            described.statistic
        } else {
            statistic
        };
        Some(Meaning::new(
            described.role,
            statistic,
            described.unit,
            described.measured_on,
            described.doubt,
        ))
    }
}

/// Looks for a file in the table's folder, and then in the folder above.
fn find_beside(table: &Table, file_name: &str) -> Option<PathBuf> {
    let table_path = std::path::absolute(&table.source.path).unwrap_or_default();
    let folders = table_path.ancestors().skip(1).take(2);
    folders
        .map(|folder| folder.join(file_name))
        .find(|path| path.is_file())
}
