//! What kind of table one file is, and reading it as that.

use rotorwatch_domain::{Cost, Result};

use crate::{
    FileKind, FileSummary, Options,
    heading::Heading,
    logs::{AssetTable, EventLog, read_costs},
    meaning::{Descriptions, Interpreter, Profile},
    notes::{Notes, listed, quoted},
    signals::{self, Layout, SignalFile},
    table::Table,
    time::Clock,
};

pub(crate) enum Content {
    Signals(Box<SignalFile>),
    Events(EventLog),
    Assets(AssetTable),
    Costs(Vec<Cost>),
    /// How many; they were gathered before any file was read.
    Descriptions(u64),
    /// Something else that lay in a folder or an archive.
    Unknown,
}

pub(crate) struct Reading {
    pub(crate) content: Content,
    pub(crate) notes: Notes,
    profile: Option<&'static Profile>,
}

impl Reading {
    pub(crate) fn of(table: &Table, descriptions: &Descriptions, options: &Options) -> Result<Self> {
        let sample = table.sample()?;
        let mut notes = Notes::default();
        let unknown = |error: rotorwatch_domain::Error, mut notes: Notes| {
            if table.source.named {
                return Err(error);
            }
            notes.general(format_args!("Passed over {error}."));
            Ok(Self { content: Content::Unknown, notes, profile: None })
        };
        let heading = match Heading::new(table, sample) {
            Ok(heading) => heading,
            Err(error) => return unknown(error, notes),
        };
        let profile = Profile::of(&heading);
        let interpreter = Interpreter { mapping: options.mapping.as_ref(), profile, descriptions };
        let time = signals::time_column(&heading, interpreter, options, false);
        let is_measured = |column: usize| {
            let meaning = interpreter.meaning(&heading.names[column], &heading.units[column]);
            (meaning.role.is_some() || meaning.component.is_some()) && !heading.is_text(column)
        };
        let content = if let Some(assets) = AssetTable::read(table, &heading, options) {
            Content::Assets(assets?)
        } else if let Some(time) = time {
            if EventLog::is_one(&heading)
                && !(0..heading.names.len()).any(|column| !time.holds(column) && is_measured(column))
            {
                Content::Events(EventLog::read(table, &heading, time, interpreter, options, &mut notes)?)
            } else {
                let layout = Layout::new(table, &heading, time, interpreter, options, &mut notes)?;
                let clock = Clock::new(table, &heading, time, options, &mut notes)?;
                Content::Signals(Box::new(signals::read(table, &heading, layout, &clock, &mut notes)?))
            }
        } else if let Some(columns) = Descriptions::columns(&heading) {
            Content::Descriptions(Descriptions::default().read(table, &heading, columns)?)
        } else if let Some(costs) = read_costs(table, &heading, options) {
            Content::Costs(costs?)
        } else if heading.rows().next().is_none() {
            if !EventLog::is_one(&heading) {
                return unknown(table.error("it has a header and no rows"), notes);
            }
            notes.on(&table.label, "it has no entries.");
            Content::Unknown
        } else {
            let names = listed(heading.names.iter().filter(|name| !name.is_empty()).map(|name| quoted(name)));
            let cause = format!(
                "none of its columns ({names}) holds times that can be read; pass their pattern as --date-format, or name the column in a mapping file"
            );
            return unknown(table.error(cause), notes);
        };
        Ok(Self { content, notes, profile })
    }

    pub(crate) fn summary(&self, table: &Table) -> Option<FileSummary> {
        let (kind, rows) = match &self.content {
            Content::Signals(file) => {
                (FileKind::Signals, file.turbines.iter().map(|turbine| turbine.rows).sum())
            }
            Content::Events(log) => {
                (if log.is_status_log { FileKind::StatusLog } else { FileKind::Logbook }, log.rows)
            }
            Content::Assets(table) => (FileKind::Assets, table.len() as u64),
            Content::Costs(costs) => (FileKind::Costs, costs.len() as u64),
            Content::Descriptions(rows) => (FileKind::Descriptions, *rows),
            Content::Unknown => return None,
        };
        Some(FileSummary {
            file: table.label.clone(),
            kind,
            profile: self.profile.map(|profile| profile.name.clone()),
            rows,
        })
    }
}
