//! A farm's monthly production and losses.

use anyhow::Result;
use rotorwatch_domain::{Losses, Period, Timestamp, TurbineId};
use rotorwatch_rpc::Selection;
use rotorwatch_workflows::require_turbine;

use crate::{
    flags::FarmFlags,
    output::{self, Format, blank_line, cell, say},
};

#[derive(clap::Args)]
pub(in crate::commands) struct ShowLosses {
    /// Only this turbine
    #[arg(long, value_name = "NAME")]
    turbine: Option<TurbineId>,
    /// Also show each turbine's share of each month
    #[arg(long)]
    by_turbine: bool,
    /// Only the months from this date on
    #[arg(long, value_name = "DATE")]
    from: Option<Timestamp>,
    #[command(flatten)]
    format: Format,
    #[command(flatten)]
    target: FarmFlags,
}

impl ShowLosses {
    pub(super) async fn run(self) -> Result<()> {
        let (remote, farm) = self.target.open().await?;
        let plan = remote.registry.monitoring_plan(&farm, None).await?;
        if let Some(turbine) = &self.turbine {
            let turbine_ids = plan.turbines.iter().map(|planned| &planned.id);
            require_turbine(&farm, turbine_ids, turbine)?;
        }

        let selection = Selection {
            turbines: Vec::from_iter(self.turbine.clone()),
            ..Selection::of(&farm, Period::between(self.from, None))
        };
        let totals_only = !self.by_turbine && !self.format.json;
        let months = remote.detector.losses(&selection, totals_only).await?;
        if self.format.json {
            return output::json(&months);
        }
        if months.is_empty() {
            return say("No losses are counted. \
                        That needs monitored rows, and models that this release has trained.");
        }

        let price = plan.reporting.energy_price;
        let total_label = self.turbine.as_ref().map_or("all", TurbineId::as_str);
        let mut rows = Vec::new();
        for monthly in &months {
            rows.push(loss_row(monthly.month, total_label, monthly.total, price));
            if self.turbine.is_none() {
                for (turbine, &losses) in &monthly.turbines {
                    rows.push(loss_row(monthly.month, turbine.as_str(), losses, price));
                }
            }
        }

        match plan.reporting.currency.as_str() {
            "" => say("Energy is in MWh, and months are in UTC.")?,
            currency => say(format_args!(
                "Energy is in MWh, money in {currency}, and months are in UTC."
            ))?,
        }
        blank_line()?;
        output::table(HEADER, rows)
    }
}

const HEADER: [&str; 9] = [
    "month",
    "turbine",
    "produced",
    "stops",
    "curtailment",
    "underperformance",
    "lost",
    "worth",
    "unknown",
];

fn loss_row(
    month: Timestamp,
    turbine: &str,
    losses: Losses,
    price_per_mwh: Option<f64>,
) -> [String; 9] {
    let energy = |mwh: f64| format!("{mwh:.1}");
    let lost_percent = losses.lost_share().map(|share| 100.0 * share);
    let worth = price_per_mwh.map(|price| price * losses.lost_mwh());
    [
        month.format("%Y-%m"),
        turbine.to_owned(),
        energy(losses.produced_mwh),
        energy(losses.stops_mwh),
        energy(losses.curtailment_mwh),
        energy(losses.underperformance_mwh),
        cell(lost_percent.map(|percent| format!("{percent:.1}%"))),
        cell(worth.map(|worth| format!("{worth:.0}"))),
        energy(losses.unknown_mwh),
    ]
}
