//! `rotorwatch compare`: several recipes on the same rows, the same split and the same faults.

use std::path::PathBuf;

use anyhow::Result;
use clap::value_parser;
use rotorwatch_domain::EvaluationSpec;
use rotorwatch_report::{Comparison, Standing};
use rotorwatch_workflows::{
    evaluation::{
        EvaluationRequest, FinishedEvaluation,
        comparison::{self, Methods, PLOTS_FILE, TABLE_FILE},
    },
    recipes::DEFAULT_SEED,
    results::OutputFolder,
};

use crate::{
    flags::{EvaluationSource, EvaluationSourceFlags, FaultFlags, RecipeChangeFlags, TrialFlags},
    output::{self, Format, blank_line, cell, say},
    progress::Terminal,
};

/// The table has the set-up's name, and then its figures.
const TABLE_COLUMNS: usize = 1 + Standing::COLUMNS;

#[derive(clap::Args)]
pub(super) struct Compare {
    #[command(flatten)]
    source: EvaluationSourceFlags,
    /// Model families to compare, separated by commas [default: default, pmlp, gp, tree, forest,
    /// knn and mlp]
    #[arg(long, alias = "models", value_name = "NAME", value_delimiter = ',')]
    model: Vec<String>,
    /// Recipes to compare, built in or in files, separated by commas
    #[arg(
        long,
        alias = "recipes",
        value_name = "NAME|FILE",
        value_delimiter = ','
    )]
    recipe: Vec<String>,
    /// Detectors to try with each model family and recipe, separated by commas [default: the
    /// recipe's detector]
    #[arg(long, alias = "detectors", value_name = "NAME", value_delimiter = ',')]
    detector: Vec<String>,
    /// Where to put comparison.csv and comparison.html
    #[arg(long, value_name = "DIR", default_value = "rotorwatch-comparison")]
    out: PathBuf,
    /// How many times to monitor again with injected faults
    #[arg(long, value_name = "N", default_value_t = EvaluationSpec::COMPARISON_ROUNDS as u8)]
    rounds: u8,
    #[command(flatten)]
    faults: FaultFlags,
    /// How far off the wind a nacelle is stuck in the yaw trials; 0 skips those trials
    #[arg(
        long,
        value_name = "DEGREES",
        default_value_t = EvaluationSpec::COMPARISON_YAW_DEGREES,
        value_parser = value_parser!(u32).range(0..=i64::from(EvaluationSpec::MAX_YAW_DEGREES))
    )]
    yaw_degrees: u32,
    /// In the yaw trials, keep the rotor's speed as it was, instead of slowing it with the power
    #[arg(long)]
    yaw_keeps_speed: bool,
    #[command(flatten)]
    changes: RecipeChangeFlags,
    #[command(flatten)]
    format: Format,
    #[command(flatten)]
    trial: TrialFlags,
}

impl Compare {
    pub(super) async fn run(self) -> Result<()> {
        let trial = self.trial.trial();

        // The folder is opened before the long work, so that an unwritable one is refused early.
        match self.source.open().await? {
            EvaluationSource::Files(input) => {
                let request = self.request(DEFAULT_SEED)?;
                let dataset = input.read_for_training(&Terminal).await?;
                let folder = OutputFolder::for_files(&self.out)?;
                let finished = request
                    .run_on_files(dataset, &trial, Terminal::shared())
                    .await?;
                self.write_and_print(&finished, folder)
            }
            EvaluationSource::Stored(remote, farm) => {
                let request = self.request(remote.registry.policy(&farm).await?.seed)?;
                let folder = OutputFolder::for_files(&self.out)?;
                let finished = request.run_on_stored_farm(&remote, &farm, &trial).await?;
                output::how_to_show_again(finished.job);
                self.write_and_print(&finished, folder)
            }
        }
    }

    fn request(&self, default_seed: u64) -> Result<EvaluationRequest> {
        let methods = Methods {
            models: self.model.clone(),
            recipes: self.recipe.clone(),
            detectors: self.detector.clone(),
        };
        Ok(EvaluationRequest {
            setups: methods.setups(&self.changes.changes(), default_seed)?,
            spec: EvaluationSpec {
                compare: true,
                yaw_degrees: self.yaw_degrees,
                yaw_keeps_speed: self.yaw_keeps_speed,
                ..self.faults.spec(self.rounds)
            },
        })
    }

    fn write_and_print(&self, finished: &FinishedEvaluation, folder: OutputFolder) -> Result<()> {
        let comparison = Comparison::new(&finished.farm, &finished.evaluation, &finished.notes);
        comparison::write_files(&comparison, folder)?;
        if self.format.json {
            return output::json(&comparison);
        }

        output::notes(&comparison.notes);
        print_table(&comparison)?;
        blank_line()?;
        say(format!("Table:  {}", self.out.join(TABLE_FILE).display()))?;
        say(format!("Plots:  {}", self.out.join(PLOTS_FILE).display()))
    }
}

pub(super) fn print_table(comparison: &Comparison) -> Result<()> {
    let header: [&str; TABLE_COLUMNS] = std::array::from_fn(|column| match column {
        0 => "",
        _ => Standing::heading(column - 1),
    });
    output::table(header, comparison.entrants.iter().map(standing_row))
}

fn standing_row(standing: &Standing) -> [String; TABLE_COLUMNS] {
    std::array::from_fn(|column| match column {
        0 => standing.name.clone(),
        _ => cell(standing.cell(column - 1)),
    })
}
