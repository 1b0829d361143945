//! `rotorwatch predict`: predictions for the rows of files, with nothing stored.

use std::path::PathBuf;

use anyhow::Result;
use rotorwatch_domain::Version;
use rotorwatch_workflows::{input::InputFiles, prediction::Predictor, results::PredictionWriter};

use crate::{
    flags::{FarmFlags, ReadingFlags},
    output,
};

#[derive(clap::Args)]
pub(super) struct Predict {
    /// SCADA exports (CSV, TSV, Parquet, xlsx; gzipped, zipped or in folders)
    #[arg(value_name = "FILE", required = true)]
    files: Vec<PathBuf>,
    /// A .parquet or .csv file for the predictions [default: CSV on standard output]
    #[arg(long, value_name = "FILE")]
    output: Option<PathBuf>,
    /// Use this version of each turbine's model instead of the live one
    #[arg(long, value_name = "N")]
    model_version: Option<u32>,
    #[command(flatten)]
    reading: ReadingFlags,
    #[command(flatten)]
    target: FarmFlags,
}

impl Predict {
    pub(super) async fn run(self) -> Result<()> {
        let (mut remote, farm) = self.target.open().await?;
        let input = InputFiles {
            files: self.files,
            settings: self.reading.settings(),
            ..InputFiles::default()
        };
        let dataset = input.read_for_farm(&remote, &farm).await?;
        let version = self.model_version.map(Version);
        let predictor = Predictor::new(&remote, &farm, dataset, version).await?;

        let mut writer = match &self.output {
            Some(path) => PredictionWriter::create(path)?,
            None => {
                // A progress bar would get mixed up with the rows on the terminal.
                remote = remote.without_progress();
                PredictionWriter::csv(Box::new(std::io::stdout()))?
            }
        };
        let notes = predictor.predict_into(&remote, &mut writer).await?;
        output::notes(&notes);
        writer.finish()
    }
}
