//! The flags that say which files to read, and how.

use std::path::PathBuf;

use rotorwatch_domain::TurbineId;
use rotorwatch_scada::{DateFormat, Decimal, Options, Stamped, TextEncoding, Zone};
use rotorwatch_workflows::input::{InputFiles, ReadSettings};

const READING_HEADING: &str = "Reading files";

#[derive(clap::Args)]
pub(crate) struct InputFlags {
    /// SCADA exports (CSV, TSV, JSON, Parquet, xlsx; gzipped, zipped or in folders). Logs and asset
    /// tables may be among them
    #[arg(value_name = "FILE", required_unless_present_any = ["events", "assets"])]
    files: Vec<PathBuf>,
    /// A failure logbook or a status log; may be repeated
    #[arg(long, value_name = "FILE")]
    events: Vec<PathBuf>,
    /// A table of the turbines' ratings and positions
    #[arg(long, value_name = "FILE")]
    assets: Option<PathBuf>,
    #[command(flatten)]
    reading: ReadingFlags,
}

impl InputFlags {
    pub(crate) fn files(&self) -> InputFiles {
        InputFiles {
            files: self.files.clone(),
            logs: self.events.clone(),
            asset_table: self.assets.clone(),
            settings: self.reading.settings(),
        }
    }
}

#[derive(Clone, clap::Args)]
pub(crate) struct ReadingFlags {
    /// A file that says what the columns mean, as written by `inspect --write-mapping`
    #[arg(long, value_name = "FILE", help_heading = READING_HEADING)]
    mapping: Option<PathBuf>,
    /// The time zone of times that have no offset, such as Europe/Paris or +01:00 [default: UTC]
    #[arg(long, value_name = "ZONE", allow_hyphen_values = true, help_heading = READING_HEADING)]
    timezone: Option<Zone>,
    /// How dates are written: day-first, month-first, year-first, or a pattern like
    /// '%d/%m/%Y %H:%M'
    #[arg(long, value_name = "FORMAT", help_heading = READING_HEADING)]
    date_format: Option<DateFormat>,
    /// Whether a row's time marks the start or the end of its interval [default: start]
    #[arg(long, value_name = "start|end", help_heading = READING_HEADING)]
    stamped: Option<Stamped>,
    /// The decimal mark
    #[arg(long, value_name = "point|comma", help_heading = READING_HEADING)]
    decimal: Option<Decimal>,
    /// The encoding of text that is neither UTF-8 nor UTF-16 [default: gb18030 if it reads as
    /// Chinese, else windows-1252]
    #[arg(long, value_name = "LABEL", help_heading = READING_HEADING)]
    encoding: Option<TextEncoding>,
    /// The turbine, for files that do not name one [default: from the file's name]
    #[arg(long, value_name = "NAME", help_heading = READING_HEADING)]
    turbine: Option<TurbineId>,
}

impl ReadingFlags {
    pub(crate) fn settings(&self) -> ReadSettings {
        let flags = self.clone();
        ReadSettings {
            mapping_file: flags.mapping,
            options: Options {
                timezone: flags.timezone,
                date_format: flags.date_format,
                stamped: flags.stamped,
                decimal: flags.decimal,
                encoding: flags.encoding,
                turbine: flags.turbine,
                ..Options::default()
            },
        }
    }
}
