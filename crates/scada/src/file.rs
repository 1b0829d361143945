//! Decides what kind of table a file holds, and parses it as that kind.

use rotorwatch_domain::{Cost, Error, Result};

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
    /// The number of descriptions. They were gathered before any file was parsed.
    Descriptions(u64),
    /// A table that is skipped: an empty log, or an unrecognised file in a folder or an archive.
    Unknown,
}

pub(crate) struct ParsedTable {
    pub(crate) content: Content,
    pub(crate) notes: Notes,
    profile: Option<&'static Profile>,
    headers: Vec<String>,
}

impl ParsedTable {
    pub(crate) fn read(
        table: &Table,
        descriptions: &Descriptions,
        options: &Options,
    ) -> Result<Self> {
        let sample = table.sample()?;
        let mut notes = Notes::default();
        let heading = match Heading::new(table, sample) {
            Ok(heading) => heading,
            Err(error) => return Self::skip_or_refuse(table, error, notes),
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
                let error = table.error("it has a header and no rows");
                return Self::skip_or_refuse(table, error, notes);
            }
            notes.add_for_file(&table.label, "it has no entries.");
            Content::Unknown
        } else {
            return Self::skip_or_refuse(table, table.error(why_no_times(&heading)), notes);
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

    /// Handles an unrecognised table. It is an error if the user named the file, and is otherwise
    /// skipped with a note.
    fn skip_or_refuse(table: &Table, error: Error, mut notes: Notes) -> Result<Self> {
        if table.source.is_named_by_user {
            return Err(error);
        }
        notes.add_general(format_args!("Passed over {error}."));
        Ok(Self {
            content: Content::Unknown,
            notes,
            profile: None,
            headers: Vec::new(),
        })
    }

    /// The table's line in the summary. `None` for a table that was skipped.
    pub(crate) fn summary(&self, table: &Table) -> Option<FileSummary> {
        let (kind, rows) = match &self.content {
            Content::Signals(file) => (FileKind::Signals, file.rows()),
            Content::Events(log) if log.is_status_log => (FileKind::StatusLog, log.rows),
            Content::Events(log) => (FileKind::Logbook, log.rows),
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
    let log = EventLog::read(table, heading, time, interpreter, options, notes)?;
    Ok(Content::Events(log))
}

/// The error message for a table with no times. It lists the columns, and quotes a cell of the one
/// most likely to hold the times.
fn why_no_times(heading: &Heading) -> String {
    let headers = heading.names.iter().filter(|name| !name.is_empty());
    let names = listed(headers.map(|name| quoted(name)));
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
        "none of its columns ({names}) holds times that can be read{}; pass their pattern as \
         --date-format, or name the column in a mapping file",
        example.unwrap_or_default()
    )
}
