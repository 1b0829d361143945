//! `rotorwatch compare`: several recipes on the same rows, the same split and the same faults.

mod table;

use std::path::PathBuf;

use anyhow::{Context, Result};
use rotorwatch_domain::EvaluationSpec;
use rotorwatch_report::Comparison;

pub(super) use self::table::print as print_table;
use crate::{
    choice::{self, Changes, Chosen},
    evaluation::{EvaluationRequest, FarmSource, FaultFlags, SourceFlags},
    output::{self, Format, say},
    results::Folder,
    trial::{self, Ground},
};

/// Those that train within a minute or so.
const USUAL_MODELS: [&str; 7] = ["default", "pmlp", "gp", "tree", "forest", "knn", "mlp"];

#[derive(clap::Args)]
pub(super) struct Compare {
    #[command(flatten)]
    source: SourceFlags,
    /// Model families to compare, with commas [default: default, pmlp, gp, tree, forest, knn and mlp]
    #[arg(long, alias = "models", value_name = "NAME", value_delimiter = ',')]
    model: Vec<String>,
    /// Recipes to compare, built in or in files, with commas
    #[arg(
        long,
        alias = "recipes",
        value_name = "NAME|FILE",
        value_delimiter = ','
    )]
    recipe: Vec<String>,
    /// Detectors to try each of them with, with commas [default: each one's own]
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
    /// How far off the wind a nacelle is stuck in the yaw trials; 0 for none
    #[arg(
        long,
        value_name = "DEGREES",
        default_value_t = EvaluationSpec::COMPARISON_YAW_DEGREES,
        value_parser = clap::value_parser!(u32).range(0..=i64::from(EvaluationSpec::MOST_YAW_DEGREES))
    )]
    yaw_degrees: u32,
    /// In those trials, keep the rotor's speed as it was, instead of slowing it with the power
    #[arg(long)]
    yaw_keeps_speed: bool,
    #[command(flatten)]
    changes: Changes,
    #[command(flatten)]
    format: Format,
    #[command(flatten)]
    ground: Ground,
}

impl Compare {
    /// Each with what to call it.
    fn setups(&self, default_seed: u64) -> Result<Vec<(String, Chosen)>> {
        let usual = USUAL_MODELS
            .into_iter()
            .filter(|_| self.model.is_empty() && self.recipe.is_empty());
        let models = self
            .model
            .iter()
            .map(String::as_str)
            .chain(usual)
            .map(|model| (None, Some(model)));
        let detectors: Vec<Option<&str>> = self
            .detector
            .iter()
            .map(|name| Some(name.as_str()))
            .collect();
        let mut setups = Vec::new();
        for (recipe, model) in models.chain(
            self.recipe
                .iter()
                .map(|recipe| (Some(recipe.as_str()), None)),
        ) {
            let name = recipe.or(model).unwrap_or_default();
            for &detector in if detectors.is_empty() {
                &[None]
            } else {
                detectors.as_slice()
            } {
                let chosen = choice::combine(recipe, model, detector)
                    .and_then(|recipe| self.changes.apply(recipe));
                let chosen = chosen.with_context(|| name.to_owned())?;
                let label = detector.map_or_else(
                    || name.to_owned(),
                    |detector| format!("{name} + {detector}"),
                );
                setups.push((label, self.changes.with_seed_or(chosen, default_seed)));
            }
        }
        EvaluationSpec::check_setup_count(setups.len())?;
        Ok(setups)
    }

    fn request(&self, default_seed: u64) -> Result<EvaluationRequest> {
        let spec = EvaluationSpec {
            compare: true,
            yaw_degrees: self.yaw_degrees,
            yaw_keeps_speed: self.yaw_keeps_speed,
            ..self.faults.spec(self.rounds)
        };
        Ok(EvaluationRequest {
            setups: self.setups(default_seed)?,
            spec,
        })
    }

    pub(super) async fn run(self) -> Result<()> {
        // The folder is made before the long work, so that one that cannot be written is refused early.
        let (folder, finished) = match self.source.open().await? {
            FarmSource::Files(input) => {
                let request = self.request(0)?;
                let dataset = input.read().await?;
                trial::require_signals(&dataset)?;
                (
                    Folder::beside(&self.out)?,
                    request.on_files(dataset, &self.ground).await?,
                )
            }
            FarmSource::Stored(remote, farm) => {
                let request = self.request(remote.registry.policy(&farm).await?.seed)?;
                (
                    Folder::beside(&self.out)?,
                    request.on_stored_farm(&remote, &farm, &self.ground).await?,
                )
            }
        };
        let comparison = Comparison::new(&finished.farm, &finished.evaluation, &finished.notes);
        table::write_csv(&comparison, &folder.staged("comparison.csv"))?;
        std::fs::write(folder.staged("comparison.html"), comparison.html())?;
        folder.publish()?;
        if self.format.json {
            return output::json(&comparison);
        }
        output::notes(&comparison.notes);
        table::print(&comparison)?;
        say("")?;
        say(format_args!(
            "Table:  {}",
            self.out.join("comparison.csv").display()
        ))?;
        say(format_args!(
            "Plots:  {}",
            self.out.join("comparison.html").display()
        ))
    }
}
