//! `rotorwatch evaluate`: how well it all works on the user's own data.

mod care;
mod findings;

use std::path::PathBuf;

use anyhow::{Result, ensure};
use rotorwatch_domain::{Cost, EvaluationSpec, FarmId};

pub(super) use self::findings::Findings;
use crate::{
    choice::Chosen,
    evaluation::{EvaluationRequest, FarmSource, FaultFlags, Finished, SourceFlags},
    input::Input,
    output::{self, Format},
    remote::Remote,
    trial::{self, Trial},
};

#[derive(clap::Args)]
pub(super) struct Evaluate {
    #[command(flatten)]
    source: SourceFlags,
    /// A table of each component's replacement, repair and inspection cost [default: a stored farm's own]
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
    trial: Trial,
}

impl Evaluate {
    pub(super) async fn run(self) -> Result<()> {
        let finished = match self.source.open().await? {
            FarmSource::Stored(remote, farm) => self.on_stored_farm(&remote, &farm).await?,
            FarmSource::Files(input) => {
                let chosen = self.trial.choice.choose()?;
                if let [folder] = input.files.as_slice()
                    && let Some(cases) = rotorwatch_scada::care_cases(folder)?
                {
                    return care::run(cases, self.trial.ground, &chosen, self.format).await;
                }
                self.on_files(input, chosen).await?
            }
        };
        let findings = Findings::of(&finished)?;
        if self.format.json {
            return output::json(&findings);
        }
        output::notes(&finished.notes);
        findings.print()
    }

    fn request(&self, chosen: Chosen) -> EvaluationRequest {
        EvaluationRequest {
            setups: vec![(chosen.recipe.name.clone(), chosen)],
            spec: self.faults.spec(self.rounds),
        }
    }

    fn require_costs(&self, costs: &[Cost]) -> Result<()> {
        ensure!(
            self.costs.is_none() || !costs.is_empty(),
            "--costs needs a table with columns of component, replacement, repair and inspection"
        );
        Ok(())
    }

    async fn on_files(&self, mut input: Input, chosen: Chosen) -> Result<Finished> {
        input.files.extend(self.costs.clone());
        let dataset = input.read().await?;
        trial::require_signals(&dataset)?;
        self.require_costs(&dataset.summary().costs)?;
        self.request(chosen)
            .on_files(dataset, &self.trial.ground)
            .await
    }

    async fn on_stored_farm(&self, remote: &Remote, farm: &FarmId) -> Result<Finished> {
        let mut request = self.request(
            self.trial
                .choice
                .choose_over(&remote.registry.policy(farm).await?)?,
        );
        if let Some(path) = &self.costs {
            request.spec.costs = Input::of(vec![path.clone()])
                .read()
                .await?
                .summary()
                .costs
                .clone();
        }
        self.require_costs(&request.spec.costs)?;
        request
            .on_stored_farm(remote, farm, &self.trial.ground)
            .await
    }
}
