//! `rotorwatch evaluate`: how well one set-up works on the user's data.

mod care;
mod findings;

use std::path::PathBuf;

use anyhow::{Result, ensure};
use rotorwatch_domain::{Cost, EvaluationSpec, FarmId};
use rotorwatch_workflows::{
    Remote,
    evaluation::{self, EvaluationRequest, FinishedEvaluation, NamedSetup},
    input::InputFiles,
    recipes::TrainingSetup,
};

pub(super) use self::findings::Findings;
use crate::{
    flags::{EvaluationSource, EvaluationSourceFlags, FaultFlags, RecipeFlags, TrialFlags},
    output::{self, Format},
    progress::Terminal,
};

#[derive(clap::Args)]
pub(super) struct Evaluate {
    #[command(flatten)]
    source: EvaluationSourceFlags,
    /// A table of each component's replacement, repair and inspection cost [default: a stored
    /// farm's table]
    #[arg(long, value_name = "FILE")]
    costs: Option<PathBuf>,
    /// How many times to monitor again with injected faults
    #[arg(long, value_name = "N", default_value_t = EvaluationSpec::DEFAULT_ROUNDS as u8)]
    rounds: u8,
    #[command(flatten)]
    faults: FaultFlags,
    #[command(flatten)]
    format: Format,
    #[command(flatten)]
    trial: TrialFlags,
    #[command(flatten)]
    recipe: RecipeFlags,
}

impl Evaluate {
    pub(super) async fn run(self) -> Result<()> {
        let finished = match self.source.open().await? {
            EvaluationSource::Stored(remote, farm) => self.on_stored_farm(&remote, &farm).await?,
            EvaluationSource::Files(input) => {
                let setup = self.recipe.setup()?;
                if let [folder] = input.files.as_slice()
                    && let Some(cases) = rotorwatch_scada::care_cases(folder)?
                {
                    let trial = self.trial.trial();
                    let results =
                        evaluation::care::evaluate(&cases, trial, &setup, Terminal::shared());
                    return care::print(&results.await?, self.format);
                }
                self.on_files(*input, setup).await?
            }
        };

        let findings = Findings::of(&finished)?;
        if self.format.json {
            return output::json(&findings);
        }
        output::notes(&finished.notes);
        findings.print()
    }

    async fn on_files(
        &self,
        mut input: InputFiles,
        setup: TrainingSetup,
    ) -> Result<FinishedEvaluation> {
        input.files.extend(self.costs.clone());
        let dataset = input.read_for_training(&Terminal).await?;
        self.check_costs(&dataset.summary().costs)?;

        self.request(setup)
            .run_on_files(dataset, &self.trial.trial(), Terminal::shared())
            .await
    }

    async fn on_stored_farm(&self, remote: &Remote, farm: &FarmId) -> Result<FinishedEvaluation> {
        let policy = remote.registry.policy(farm).await?;
        let mut request = self.request(self.recipe.setup_for_policy(&policy)?);
        if let Some(path) = &self.costs {
            let cost_table = InputFiles::single(path.clone()).read(&Terminal).await?;
            request.spec.costs = cost_table.summary().costs.clone();
        }
        self.check_costs(&request.spec.costs)?;

        let trial = self.trial.trial();
        let finished = request.run_on_stored_farm(remote, farm, &trial).await?;
        output::how_to_show_again(finished.job);
        Ok(finished)
    }

    fn request(&self, setup: TrainingSetup) -> EvaluationRequest {
        let name = setup.recipe.name.clone();
        EvaluationRequest {
            setups: vec![NamedSetup { name, setup }],
            spec: self.faults.spec(self.rounds),
        }
    }

    /// Fails if `--costs` was given, but no costs were read.
    fn check_costs(&self, costs: &[Cost]) -> Result<()> {
        ensure!(
            self.costs.is_none() || !costs.is_empty(),
            "--costs needs a table with columns of component, replacement, repair and inspection"
        );
        Ok(())
    }
}
