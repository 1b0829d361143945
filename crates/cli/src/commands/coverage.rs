//! `rotorwatch coverage`: how much of the last week was charted.

use anyhow::{Result, bail};
use rotorwatch_domain::{Coverage, TurbineId};

use crate::{
    flags::FarmFlags,
    output::{self, Format, blank_line, say},
};

#[derive(clap::Args)]
pub(super) struct ShowCoverage {
    /// Only this turbine
    #[arg(long, value_name = "NAME")]
    turbine: Option<TurbineId>,
    #[command(flatten)]
    format: Format,
    #[command(flatten)]
    target: FarmFlags,
}

impl ShowCoverage {
    pub(super) async fn run(self) -> Result<()> {
        let (remote, farm) = self.target.open().await?;
        let mut farm_coverage = remote.detector.coverage(&farm).await?;
        if let Some(wanted) = &self.turbine {
            let Some(turbine) = farm_coverage.turbine(wanted).cloned() else {
                bail!(
                    "farm {farm} has no turbine {:?} in service; \
                     `rotorwatch turbines list` shows those there are",
                    wanted.as_str()
                );
            };
            farm_coverage.coverage = turbine.coverage.clone();
            farm_coverage.turbines = vec![turbine];
        }
        if self.format.json {
            return output::json(&farm_coverage);
        }

        let mut rows = Vec::new();
        for turbine in &farm_coverage.turbines {
            rows.push(coverage_row(&turbine.turbine, "all", &turbine.coverage));
            for (component, coverage) in &turbine.components {
                rows.push(coverage_row(&turbine.turbine, component.as_str(), coverage));
            }
        }
        say(farm_coverage.coverage.sentence())?;
        blank_line()?;
        output::table(["turbine", "component", "charted", "the rest"], rows)
    }
}

fn coverage_row(turbine: &TurbineId, component: &str, coverage: &Coverage) -> [String; 4] {
    [
        turbine.to_string(),
        component.to_owned(),
        coverage.percent(),
        coverage.reasons(),
    ]
}
