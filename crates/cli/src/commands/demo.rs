//! `rotorwatch demo`: a run on a simulated farm with planted faults.

use std::path::PathBuf;

use anyhow::Result;
use rotorwatch_domain::counted;
use rotorwatch_report::Planted;
use rotorwatch_workflows::{
    demo::{self, AlarmCounts, TURBINES},
    results::RunResults,
};

use super::run;
use crate::{
    flags::DeviceFlag,
    output::{self, blank_line, say},
    progress::Terminal,
};

#[derive(clap::Args)]
pub(super) struct Demo {
    /// Where to put the simulated data and the results
    #[arg(long, value_name = "DIR", default_value = "rotorwatch-demo")]
    out: PathBuf,
    /// The random seed. Another seed gives other weather and other turbines
    #[arg(long, value_name = "N", default_value_t = 0)]
    seed: u64,
    #[command(flatten)]
    device: DeviceFlag,
}

impl Demo {
    pub(super) async fn run(self) -> Result<()> {
        let farm_run = demo::prepare(&self.out, self.seed, self.device.choice(), &Terminal).await?;
        let results = run::execute(farm_run).await?;
        print_outcomes(&results)?;
        run::print_next_steps(&self.out)
    }
}

fn print_outcomes(results: &RunResults) -> Result<()> {
    let planted_count = results.planted.len();
    say(format_args!(
        "This data is simulated: {TURBINES} turbines for 18 months, \
         with {planted_count} faults planted after the first year."
    ))?;

    blank_line()?;
    let header = ["turbine", "planted fault", "from", "outcome"];
    output::table(header, results.planted.iter().map(fault_row))?;

    let counts = AlarmCounts::of(results);
    blank_line()?;
    say(format_args!(
        "Found {} of {planted_count}, and raised {}.",
        counts.faults_found,
        counted(counts.other_warnings, "other warning")
    ))?;
    if counts.unlike_peers > 0 {
        say(format_args!(
            "No two of the turbines are built alike, \
             and it reports {} as unlike the same part on the others.",
            counted(counts.unlike_peers, "part")
        ))?;
    }
    Ok(())
}

fn fault_row(fault: &Planted) -> [String; 4] {
    [
        fault.turbine.to_string(),
        fault.description.clone(),
        fault.from.format_date(),
        fault.outcome(),
    ]
}
