//! Reading the user's files into a dataset.

use std::path::{Path, PathBuf};

use anyhow::{Result, bail, ensure};
use async_recursion::async_recursion as compiled_once;
use rotorwatch_domain::{FarmId, Role};
use rotorwatch_scada::{Dataset, FileKind, FileSummary, Mapping, Options};
use rotorwatch_store::blocking;

use crate::{Observer, Remote};

pub(crate) const NO_ROWS: &str = "too little data: the files hold no SCADA rows";

/// The most column headers that an error message lists.
const MAX_LISTED_HEADERS: usize = 12;

/// How to read files.
#[derive(Clone, Default)]
pub struct ReadSettings {
    pub mapping_file: Option<PathBuf>,
    /// All options but the mapping.
    pub options: Options,
}

impl ReadSettings {
    /// The options with their mapping. Each call reads the mapping file again.
    pub fn load(&self) -> rotorwatch_domain::Result<Options> {
        let mapping = self.mapping_file.as_deref().map(Mapping::read);
        Ok(Options {
            mapping: mapping.transpose()?,
            ..self.options.clone()
        })
    }
}

/// The files to read, and how.
#[derive(Default)]
pub struct InputFiles {
    /// Files and folders of any kind.
    pub files: Vec<PathBuf>,
    /// Files that must turn out to be logbooks or status logs.
    pub logs: Vec<PathBuf>,
    /// A file that must turn out to be an asset table.
    pub asset_table: Option<PathBuf>,
    pub settings: ReadSettings,
}

impl InputFiles {
    /// One file, to be read with the default settings.
    pub fn single(file: PathBuf) -> Self {
        Self {
            files: vec![file],
            ..Self::default()
        }
    }

    /// Reads the files of a new farm.
    #[compiled_once(?Send)]
    pub async fn read(&self, observer: &dyn Observer) -> Result<Dataset> {
        self.read_with(self.settings.load()?, observer).await
    }

    /// Reads the files of a new farm, and refuses them if they lack what every model needs.
    #[compiled_once(?Send)]
    pub async fn read_for_training(&self, observer: &dyn Observer) -> Result<Dataset> {
        let dataset = self.read(observer).await?;
        require_trainable(&dataset)?;
        Ok(dataset)
    }

    /// Reads files that add to a farm, given the turbines and signals that the registry has for it.
    /// The farm need not exist yet.
    #[compiled_once(?Send)]
    pub async fn read_for_farm(&self, remote: &Remote, farm: &FarmId) -> Result<Dataset> {
        let observer = remote.observer.as_ref();
        let Some(known_signals) = remote.stored_signals(farm).await? else {
            return self.read(observer).await;
        };

        let turbines = remote.registry.turbines(farm).await?;
        let options = Options {
            known_turbines: turbines.into_iter().map(|turbine| turbine.id).collect(),
            known_signals,
            ..self.settings.load()?
        };
        self.read_with(options, observer).await
    }

    async fn read_with(&self, options: Options, observer: &dyn Observer) -> Result<Dataset> {
        let mut paths = self.files.clone();
        paths.extend(self.logs.iter().cloned());
        paths.extend(self.asset_table.clone());

        let bar = observer.start_step("Reading files");
        let dataset = blocking(move || {
            let report = |done: usize, total: usize| bar.set_fraction(done as f32 / total as f32);
            Dataset::read(&paths, &options, &report)
        })
        .await?;

        for file in &dataset.summary().files {
            self.check_kind(file)?;
        }
        Ok(dataset)
    }

    /// Fails if a file that was passed as a log or an asset table was read as something else.
    fn check_kind(&self, file: &FileSummary) -> Result<()> {
        let is_this_file = |path: &PathBuf| path.display().to_string() == file.file;

        let is_log = matches!(file.kind, FileKind::Logbook | FileKind::StatusLog);
        if self.logs.iter().any(is_this_file) && !is_log {
            bail!(not_a_log_message(file));
        }
        if self.asset_table.iter().any(is_this_file) && file.kind != FileKind::Assets {
            bail!(
                "{}: this is no asset table; one needs a column of turbines, \
                 and one of rated power or position",
                file.file
            );
        }
        Ok(())
    }
}

/// Explains why a file was not read as a log, and how to declare that it is one.
fn not_a_log_message(file: &FileSummary) -> String {
    let file_name = Path::new(&file.file).file_name().unwrap_or_default();
    let file_name = file_name.to_string_lossy();
    let headers = &file.headers[..file.headers.len().min(MAX_LISTED_HEADERS)];
    let more = if headers.len() < file.headers.len() {
        " and more"
    } else {
        ""
    };
    format!(
        "{}: this is no logbook or status log; one needs a column of times, \
         and one of components, remarks or states, and it has {headers:?}{more}. \
         If it is one, write in a mapping file {file_name:?} = \"status_log\" (or \"logbook\") \
         under [logs], and name its text, state, end or component column under [log_columns], \
         as in text = \"Message\"",
        file.file
    )
}

/// Every model needs rows with power and wind speed.
fn require_trainable(dataset: &Dataset) -> Result<()> {
    ensure!(!dataset.turbines().is_empty(), NO_ROWS);

    let columns = &dataset.summary().columns;
    for role in [Role::Power, Role::WindSpeed] {
        ensure!(
            columns.iter().any(|column| column.signal.is(role)),
            "no column was recognised as {role}; run `rotorwatch inspect --write-mapping \
             mapping.toml` on the files, give one that role, and pass --mapping"
        );
    }
    Ok(())
}
