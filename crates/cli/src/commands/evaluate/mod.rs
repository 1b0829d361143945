//! `rotorwatch evaluate`: how well it all works on the user's own data.

mod care;
mod findings;
mod injected;

use std::path::PathBuf;

use anyhow::{Result, ensure};

use self::findings::Findings;
use crate::{
    bench::{Bench, Injection},
    input::Input,
    output::{self, Format},
    trial::{self, Trial},
};

#[derive(clap::Args)]
pub(super) struct Evaluate {
    /// A table of each component's replacement, repair and inspection cost
    #[arg(long, value_name = "FILE")]
    costs: Option<PathBuf>,
    /// How many times to monitor again with injected faults
    #[arg(long, value_name = "N", default_value_t = 3)]
    rounds: u8,
    #[command(flatten)]
    injection: Injection,
    #[command(flatten)]
    format: Format,
    #[command(flatten)]
    trial: Trial,
    #[command(flatten)]
    input: Input,
}

impl Evaluate {
    pub(super) async fn run(mut self) -> Result<()> {
        let chosen = self.trial.choice.choose()?;
        if let [folder] = self.input.files.as_slice()
            && let Some(cases) = rotorwatch_scada::care_cases(folder)?
        {
            return care::run(cases, self.trial.ground, &chosen, self.format).await;
        }
        self.input.files.extend(self.costs.clone());
        let dataset = self.input.read().await?;
        trial::require_signals(&dataset)?;
        ensure!(
            self.costs.is_none() || !dataset.summary().costs.is_empty(),
            "--costs needs a table with columns of component, replacement, repair and inspection"
        );
        let findings = trial::on_private_services(
            tempfile::tempdir()?.path(),
            self.trial.ground.device,
            async |remote| {
                let (imported, job) = self.trial.ground.train(remote, dataset, &chosen, true).await?;
                // Only the default detector has a budget.
                let budgeted =
                    chosen.recipe.detector.name == rotorwatch_domain::Recipe::default().detector.name;
                Findings::gather(
                    &Bench::new(&imported, job.id).await?,
                    &self.injection,
                    self.rounds,
                    budgeted,
                )
                .await
            },
        )
        .await?;
        if self.format.json {
            return output::json(&findings);
        }
        output::notes(&findings.notes);
        findings.print()
    }
}
