//! Tables that say in words what coded columns mean, as CARE to Compare and ENGIE publish them.

use std::{
    collections::{BTreeMap, BTreeSet},
    ops::ControlFlow,
};

use rotorwatch_domain::{Result, Statistic};

use super::{Meaning, Profile, Words};
use crate::{Options, heading::Heading, notes::Notes, source::Source, table::Table};

/// Each code's description and unit.
#[derive(Default)]
pub(crate) struct Descriptions(BTreeMap<String, (String, String)>);

impl Descriptions {
    /// From the tables that are descriptions, and from those that a profile expects beside its files.
    pub(crate) fn gather(tables: &[Table], options: &Options) -> Result<Self> {
        let mut found = Self::default();
        let mut expected = BTreeSet::new();
        for table in tables {
            let Some(heading) = found.take_in(table)? else {
                continue;
            };
            if let Some(name) =
                Profile::of(&heading).and_then(|profile| profile.descriptions.as_ref())
            {
                let path = std::path::absolute(&table.source.path).unwrap_or_default();
                expected.extend(
                    path.ancestors()
                        .skip(1)
                        .take(2)
                        .map(|folder| folder.join(name))
                        .find(|path| path.is_file()),
                );
            }
        }
        for path in expected
            .into_iter()
            .filter(|_| found.0.is_empty())
            .collect::<Vec<_>>()
        {
            let notes = &mut Notes::default();
            for source in Source::expand(&path, notes)? {
                Table::open(source, options, notes)?
                    .iter()
                    .try_for_each(|table| found.take_in(table).map(drop))?;
            }
        }
        Ok(found)
    }

    /// Reads a table if it is one of descriptions, and gives its heading if it has one.
    fn take_in(&mut self, table: &Table) -> Result<Option<Heading>> {
        let heading = Heading::new(table, table.top(40)?).ok();
        if let Some((heading, columns)) = heading
            .as_ref()
            .and_then(|heading| Some((heading, Self::columns(heading)?)))
        {
            self.read(table, heading, columns)?;
        }
        Ok(heading)
    }

    /// The columns of code, description and unit, if the table is one of descriptions.
    pub(crate) fn columns(heading: &Heading) -> Option<[usize; 3]> {
        // A historian's rows may have the same three columns, beside their times.
        if (0..heading.names.len()).any(|column| heading.holds_evident_times(column)) {
            return None;
        }
        let words = heading.words();
        let unit = words.iter().position(|words| words.has_word("unit"))?;
        let mut texts =
            (0..words.len()).filter(|&column| column != unit && heading.is_text(column));
        let code = texts.find(|&column| {
            ["sensor", "variable", "signal", "tag", "column", "title"]
                .iter()
                .any(|word| words[column].has_word(word))
        })?;
        let description =
            texts.find(|&column| words[column].has("message") || words[column].has("name"))?;
        Some([code, description, unit])
    }

    /// Returns how many it read.
    pub(crate) fn read(
        &mut self,
        table: &Table,
        heading: &Heading,
        [code, description, unit]: [usize; 3],
    ) -> Result<u64> {
        let mut rows = 0;
        table.scan(&mut |line, row| {
            let text = |column| row.cell(column).text().into_owned();
            if line > heading.last_line && !row.cell(code).is_empty() {
                self.0.insert(text(code), (text(description), text(unit)));
                rows += 1;
            }
            Ok(ControlFlow::Continue(()))
        })?;
        Ok(rows)
    }

    pub(super) fn meaning(&self, header: &str, profile: Option<&Profile>) -> Option<Meaning> {
        let (code, statistic) =
            profile.map_or((header, Statistic::Mean), |profile| profile.split(header));
        let (description, unit) = self.0.get(code)?;
        let described = Words::of(description, unit).meaning();
        let statistic = if statistic == Statistic::Mean {
            described.statistic
        } else {
            statistic
        };
        Some(Meaning::new(
            described.role,
            statistic,
            described.unit,
            described.part,
            described.doubt,
        ))
    }
}
