//! The flags that say which files to read, and how.

use std::path::{Path, PathBuf};

use anyhow::{Result, bail};
use rotorwatch_domain::{Signal, TurbineId};
use rotorwatch_scada::{
    Dataset, DateFormat, Decimal, FileKind, FileSummary, Mapping, Options, Stamped, TextEncoding,
    Zone,
};
use rotorwatch_store::blocking;

use crate::progress::Bar;

#[derive(Clone, Default, clap::Args)]
pub(crate) struct Input {
    /// SCADA exports (CSV, TSV, JSON, Parquet, xlsx; gzipped, zipped or in folders). Logs and asset tables may be among them
    #[arg(value_name = "FILE", required_unless_present_any = ["events", "assets"])]
    pub(crate) files: Vec<PathBuf>,
    /// A failure logbook or a status log; may be repeated
    #[arg(long, value_name = "FILE")]
    events: Vec<PathBuf>,
    /// A table of the turbines' ratings and positions
    #[arg(long, value_name = "FILE")]
    assets: Option<PathBuf>,
    #[command(flatten)]
    reading: Reading,
}

#[derive(Clone, Default, clap::Args)]
pub(crate) struct Reading {
    /// What the columns mean, as `inspect --write-mapping` writes it
    #[arg(long, value_name = "FILE", help_heading = "Reading files")]
    mapping: Option<PathBuf>,
    /// The zone of times that have no offset, such as Europe/Paris or +01:00 [default: UTC]
    #[arg(
        long,
        value_name = "ZONE",
        allow_hyphen_values = true,
        help_heading = "Reading files"
    )]
    timezone: Option<Zone>,
    /// day-first, month-first, year-first, or a pattern like '%d/%m/%Y %H:%M'
    #[arg(long, value_name = "FORMAT", help_heading = "Reading files")]
    date_format: Option<DateFormat>,
    /// Whether a row's time marks the start or the end of its interval [default: start]
    #[arg(long, value_name = "start|end", help_heading = "Reading files")]
    stamped: Option<Stamped>,
    /// The decimal mark
    #[arg(long, value_name = "point|comma", help_heading = "Reading files")]
    decimal: Option<Decimal>,
    /// The encoding of text that is neither UTF-8 nor UTF-16 [default: gb18030 if it reads as Chinese, else windows-1252]
    #[arg(long, value_name = "LABEL", help_heading = "Reading files")]
    encoding: Option<TextEncoding>,
    /// The turbine of files that do not name theirs [default: from the file's name]
    #[arg(long, value_name = "NAME", help_heading = "Reading files")]
    turbine: Option<TurbineId>,
}

impl Reading {
    /// For a farm of which nothing is known. It reads the mapping file as it is now.
    pub(crate) fn options(&self) -> rotorwatch_domain::Result<Options> {
        let Self {
            mapping,
            timezone,
            date_format,
            stamped,
            decimal,
            encoding,
            turbine,
        } = self.clone();
        let mapping = mapping.as_deref().map(Mapping::read).transpose()?;
        Ok(Options {
            timezone,
            date_format,
            stamped,
            decimal,
            encoding,
            turbine,
            mapping,
            ..Options::default()
        })
    }
}

impl Input {
    pub(crate) fn of(files: Vec<PathBuf>) -> Self {
        Self {
            files,
            ..Self::default()
        }
    }

    pub(crate) fn read_as(self, reading: Reading) -> Self {
        Self { reading, ..self }
    }

    /// Reads the files of a new farm.
    pub(crate) async fn read(&self) -> Result<Dataset> {
        self.read_for(Vec::new(), Vec::new()).await
    }

    /// Reads files that add to a farm with these turbines and signals.
    pub(crate) async fn read_for(
        &self,
        known_turbines: Vec<TurbineId>,
        known_signals: Vec<Signal>,
    ) -> Result<Dataset> {
        let options = Options {
            known_turbines,
            known_signals,
            ..self.reading.options()?
        };
        let paths: Vec<PathBuf> = self
            .files
            .iter()
            .chain(&self.events)
            .chain(&self.assets)
            .cloned()
            .collect();
        let bar = Bar::new("Reading files");
        let dataset = blocking(move || {
            Dataset::read(&paths, &options, &|done, all| {
                bar.set(done as f32 / all as f32)
            })
        })
        .await?;
        for file in &dataset.summary().files {
            let is = |path: &PathBuf| path.display().to_string() == file.file;
            if self.events.iter().any(is)
                && !matches!(file.kind, FileKind::Logbook | FileKind::StatusLog)
            {
                bail!(no_log(file));
            }
            if self.assets.iter().any(is) && file.kind != FileKind::Assets {
                bail!(
                    "{}: this is no asset table; one needs a column of turbines, and one of rated power or position",
                    file.file
                );
            }
        }
        Ok(dataset)
    }
}

/// Why a file that was passed as a log is none, and how to say that it is one.
fn no_log(file: &FileSummary) -> String {
    const MOST_HEADERS: usize = 12;
    let name = Path::new(&file.file)
        .file_name()
        .unwrap_or_default()
        .to_string_lossy();
    let shown = &file.headers[..file.headers.len().min(MOST_HEADERS)];
    let more = if shown.len() < file.headers.len() {
        " and more"
    } else {
        ""
    };
    format!(
        "{}: this is no logbook or status log; one needs a column of times, and one of components, remarks or states, and it has {shown:?}{more}. \
         If it is one, write in a mapping file {name:?} = \"status_log\" (or \"logbook\") under [logs], \
         and name its text, state, end or component column under [log_columns], as in text = \"Message\"",
        file.file
    )
}
