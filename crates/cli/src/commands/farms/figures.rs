//! A farm's monthly losses, and its track record.

use anyhow::{Result, bail};
use rotorwatch_domain::{LoggedFailure, Losses, Period, Timestamp, TurbineId};
use rotorwatch_rpc::Selection;

use crate::{
    output::{self, Format, cell, say},
    remote::OnFarm,
};

#[derive(clap::Args)]
pub(in crate::commands) struct LossTable {
    /// Only this turbine's
    #[arg(long, value_name = "NAME")]
    turbine: Option<TurbineId>,
    /// Give each turbine's share of each month
    #[arg(long)]
    by_turbine: bool,
    /// Only the months from this date on
    #[arg(long, value_name = "DATE")]
    from: Option<Timestamp>,
    #[command(flatten)]
    format: Format,
    #[command(flatten)]
    target: OnFarm,
}

const LOSS_HEADER: [&str; 9] = [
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

fn loss_row(month: Timestamp, turbine: &str, losses: Losses, price: Option<f64>) -> [String; 9] {
    let mwh = |value: f64| format!("{value:.1}");
    [
        month.format("%Y-%m"),
        turbine.to_owned(),
        mwh(losses.produced_mwh),
        mwh(losses.stops_mwh),
        mwh(losses.curtailment_mwh),
        mwh(losses.underperformance_mwh),
        cell(
            losses
                .lost_share()
                .map(|share| format!("{:.1}%", 100.0 * share)),
        ),
        cell(price.map(|price| format!("{:.0}", price * losses.lost_mwh()))),
        mwh(losses.unknown_mwh),
    ]
}

impl LossTable {
    pub(super) async fn run(self) -> Result<()> {
        let (remote, farm) = self.target.open().await?;
        let plan = remote.registry.monitoring_plan(&farm, None).await?;
        if let Some(wanted) = &self.turbine
            && plan.turbines.iter().all(|turbine| turbine.id != *wanted)
        {
            bail!(
                "farm {farm} has no turbine {:?}; `rotorwatch turbines list` shows those there are",
                wanted.as_str()
            );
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
            return say(
                "No losses are counted. That needs monitored rows, and models that this release has trained.",
            );
        }
        let price = plan.reporting.energy_price;
        let total_label = self.turbine.as_ref().map_or("all", TurbineId::as_str);
        let mut rows = Vec::new();
        for month in &months {
            rows.push(loss_row(month.month, total_label, month.total, price));
            for (turbine, &losses) in month.turbines.iter().filter(|_| self.turbine.is_none()) {
                rows.push(loss_row(month.month, turbine.as_str(), losses, price));
            }
        }
        match plan.reporting.currency.as_str() {
            "" => say("Energy is in MWh, and months are in UTC.")?,
            currency => say(format_args!(
                "Energy is in MWh, money in {currency}, and months are in UTC."
            ))?,
        }
        say("")?;
        output::table(LOSS_HEADER, rows)
    }
}

#[derive(clap::Args)]
pub(in crate::commands) struct RecordTable {
    #[command(flatten)]
    format: Format,
    #[command(flatten)]
    target: OnFarm,
}

fn failure_row(failure: &LoggedFailure) -> [String; 6] {
    let event = &failure.event;
    let outcome = match failure.notice_days {
        None => "missed".to_owned(),
        Some(_) if failure.is_standing_finding => "missed, but had a standing finding".to_owned(),
        Some(days) => format!("{days:.1} days' notice"),
    };
    [
        event.start.minute(),
        event.turbine.to_string(),
        cell(event.component.as_ref()),
        cell(failure.alarm.map(|id| id.to_string()[..8].to_owned())),
        outcome,
        event.text.clone(),
    ]
}

impl RecordTable {
    pub(super) async fn run(self) -> Result<()> {
        let (remote, farm) = self.target.open().await?;
        let record = remote.detector.track_record(&farm).await?;
        if self.format.json {
            return output::json(&record);
        }
        say(record.sentences())?;
        if record.failures.is_empty() {
            return Ok(());
        }
        say("")?;
        output::table(
            ["logged", "turbine", "component", "alarm", "outcome", "text"],
            record.failures.iter().map(failure_row),
        )
    }
}
