//! What kind of table one file is, and reading it as that.

use rotorwatch_domain::{Cost, Result};

use crate::{
    FileKind, FileSummary, Options,
    heading::Heading,
    logs::{AssetTable, EventLog, has_remarks, is_log, mapped_author, read_costs},
    meaning::{Descriptions, Interpreter, Profile},
    notes::{Notes, listed, quoted},
    signals::{self, SignalFile, Tags},
    table::Table,
    time::TimeColumn,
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
    headers: Vec<String>,
}

impl Reading {
    pub(crate) fn of(
        table: &Table,
        descriptions: &Descriptions,
        options: &Options,
    ) -> Result<Self> {
        let sample = table.sample()?;
        let mut notes = Notes::default();
        let unknown = |error: rotorwatch_domain::Error, mut notes: Notes| {
            if table.source.named {
                return Err(error);
            }
            notes.general(format_args!("Passed over {error}."));
            Ok(Self {
                content: Content::Unknown,
                notes,
                profile: None,
                headers: Vec::new(),
            })
        };
        let heading = match Heading::new(table, sample) {
            Ok(heading) => heading,
            Err(error) => return unknown(error, notes),
        };
        let profile = Profile::of(&heading);
        let interpreter = Interpreter {
            mapping: options.mapping.as_ref(),
            profile,
            descriptions,
        };
        let is_mapped_as_log = mapped_author(table, options).is_some();
        let assets = if is_mapped_as_log {
            None
        } else {
            AssetTable::read(table, &heading, options, &mut notes)
        };
        let content = if let Some(assets) = assets {
            Content::Assets(assets?)
        } else if let Some(time) = TimeColumn::find(&heading, interpreter, options) {
            read_timed(table, &heading, time, interpreter, options, &mut notes)?
        } else if let Some(columns) = Descriptions::columns(&heading) {
            Content::Descriptions(Descriptions::default().read(table, &heading, columns)?)
        } else if let Some(costs) = read_costs(table, &heading, options) {
            Content::Costs(costs?)
        } else if heading.rows().next().is_none() {
            if !has_remarks(&heading) {
                return unknown(table.error("it has a header and no rows"), notes);
            }
            notes.on(&table.label, "it has no entries.");
            Content::Unknown
        } else {
            return unknown(table.error(why_no_times(&heading)), notes);
        };
        let profile = match &content {
            Content::Signals(file) => file.layout.profile,
            _ => profile,
        };
        Ok(Self {
            content,
            notes,
            profile,
            headers: heading.names,
        })
    }

    pub(crate) fn summary(&self, table: &Table) -> Option<FileSummary> {
        let (kind, rows) = match &self.content {
            Content::Signals(file) => (FileKind::Signals, file.rows()),
            Content::Events(log) => (
                if log.is_status_log {
                    FileKind::StatusLog
                } else {
                    FileKind::Logbook
                },
                log.rows,
            ),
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
            headers: self.headers.clone(),
        })
    }
}

/// Reads a table with times, which holds either signals or a log.
fn read_timed(
    table: &Table,
    heading: &Heading,
    time: TimeColumn,
    interpreter: Interpreter,
    options: &Options,
    notes: &mut Notes,
) -> Result<Content> {
    if mapped_author(table, options).is_none() {
        let tags = Tags::find(table, heading, time, interpreter)?;
        if tags.is_some() || !is_log(heading, time, interpreter, options) {
            let file = signals::read(table, heading, time, tags, interpreter, options, notes)?;
            return Ok(Content::Signals(Box::new(file)));
        }
    }
    Ok(Content::Events(EventLog::read(
        table,
        heading,
        time,
        interpreter,
        options,
        notes,
    )?))
}

/// Shows the columns, and a cell of the one that is most likely meant to hold the times.
fn why_no_times(heading: &Heading) -> String {
    let names = listed(
        heading
            .names
            .iter()
            .filter(|name| !name.is_empty())
            .map(|name| quoted(name)),
    );
    let named_as_time = heading
        .columns()
        .find(|&column| heading.words()[column].has_any(&["time", "date", "start"]));
    let likeliest = named_as_time.unwrap_or(0);
    let example = heading.cells(likeliest).next().map(|cell| {
        format!(
            " ({} starts with {})",
            quoted(&heading.names[likeliest]),
            quoted(&cell.text())
        )
    });
    format!(
        "none of its columns ({names}) holds times that can be read{}; pass their pattern as --date-format, or name the column in a mapping file",
        example.unwrap_or_default()
    )
}
