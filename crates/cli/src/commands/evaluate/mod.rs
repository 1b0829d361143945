//! `rotorwatch evaluate`: how well it all works on the user's own data.

mod bench;
mod care;
mod findings;

use std::path::PathBuf;

use anyhow::{Result, ensure};
use rotorwatch_domain::Span;
use rotorwatch_evaluate::FaultSizes;

use self::{bench::Bench, findings::Findings};
use crate::{
    input::Input,
    output::{self, Format},
    trial::{self, Trial},
};

#[derive(clap::Args)]
pub(super) struct Evaluate {
    /// A table of each component's replacement, repair and inspection cost
    #[arg(long, value_name = "FILE")]
    costs: Option<PathBuf>,
    /// An alarm warns of a failure if it comes within this many days before it
    #[arg(long, value_name = "N", default_value_t = 60, value_parser = clap::value_parser!(i64).range(1..=3650))]
    notice_days: i64,
    /// How many times to monitor again with injected faults
    #[arg(long, value_name = "N", default_value_t = 3)]
    rounds: u8,
    /// How much an injected fault heats a component by its end
    #[arg(long, value_name = "K", default_value_t = 6.0, value_parser = size)]
    fault_kelvin: f64,
    /// How much of the power it takes by its end
    #[arg(long, value_name = "PERCENT", default_value_t = 10.0, value_parser = size)]
    fault_percent: f64,
    #[command(flatten)]
    format: Format,
    #[command(flatten)]
    trial: Trial,
    #[command(flatten)]
    input: Input,
}

fn size(text: &str) -> Result<f64> {
    let size = text.parse()?;
    ensure!((0.0..=100.0).contains(&size), "use 0 to 100");
    Ok(size)
}

impl Evaluate {
    pub(super) async fn run(mut self) -> Result<()> {
        if let [folder] = self.input.files.as_slice()
            && let Some(cases) = rotorwatch_scada::care_cases(folder)?
        {
            return care::run(cases, self.trial, self.format).await;
        }
        self.input.files.extend(self.costs.clone());
        let dataset = self.input.read().await?;
        trial::require_signals(&dataset)?;
        ensure!(
            self.costs.is_none() || !dataset.summary().costs.is_empty(),
            "--costs needs a table with columns of component, replacement, repair and inspection"
        );
        let sizes = FaultSizes { kelvin: self.fault_kelvin, percent: self.fault_percent };
        let findings = trial::on_private_services(tempfile::tempdir()?.path(), async |remote| {
            let bench = Bench::new(self.trial.train(remote, dataset).await?).await?;
            Findings::gather(&bench, Span::days(self.notice_days), sizes, self.rounds).await
        })
        .await?;
        if self.format.json {
            return output::json(&findings);
        }
        output::notes(&findings.notes);
        findings.print()
    }
}
