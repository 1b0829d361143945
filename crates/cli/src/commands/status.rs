//! What needs attention, and how much was watched.

use anyhow::{Result, bail};
use rotorwatch_domain::{
    Coverage, FarmStake, FarmStatus, Timestamp, TurbineId, counted, energy, first_few, money,
};

use super::portfolio::named;
use crate::{
    output::{self, Format, cell, say},
    remote::{Listing, OnFarm},
};

#[derive(clap::Args)]
pub(super) struct Status {
    /// Only the farms that need attention, or have a candidate
    #[arg(long)]
    attention: bool,
    /// Exit with 1 if any farm needs attention
    #[arg(long)]
    check: bool,
    #[command(flatten)]
    listing: Listing,
}

const HEADER: [&str; 14] = [
    "farm",
    "turbines",
    "critical",
    "warning",
    "info",
    "silent",
    "stale",
    "no model",
    "candidates",
    "next training",
    "coverage",
    "at stake",
    "lost a day",
    "first",
];

/// As energy, by which farms are ranked, and as money where there is an amount.
fn show_stake(stake: &FarmStake) -> String {
    match stake.money {
        Some(amount) => format!("{} ({})", energy(stake.mwh), money(amount, &stake.currency)),
        None => energy(stake.mwh),
    }
}

fn row(status: &FarmStatus) -> [String; 14] {
    let summary = status.monitoring.as_ref();
    let stake = summary
        .map(|summary| &summary.stake)
        .filter(|stake| !stake.first.is_empty());
    let list = |turbines: &[TurbineId]| named(turbines.iter().map(TurbineId::as_str).collect());
    [
        status.farm.to_string(),
        status.turbines.to_string(),
        cell(summary.map(|summary| summary.critical)),
        cell(summary.map(|summary| summary.warning)),
        cell(summary.map(|summary| summary.info)),
        cell(summary.map(|summary| list(&summary.silent))),
        list(&status.stale),
        list(&status.without_model),
        list(&status.candidates),
        cell(status.next_training.map(Timestamp::minute)),
        cell(summary.map(|summary| summary.coverage.percent())),
        cell(stake.map(show_stake)),
        cell(
            stake
                .filter(|stake| stake.lost_mwh_per_day > 0.0)
                .map(|stake| energy(stake.lost_mwh_per_day)),
        ),
        cell(stake.map(|stake| &stake.first)),
    ]
}

fn headline(farms: &[FarmStatus]) -> String {
    let total = |count: fn(&FarmStatus) -> usize| farms.iter().map(count).sum::<usize>();
    format!(
        "{}, {}: {} of warning or above, {}, {}, {}.",
        counted(farms.len(), "farm"),
        counted(total(|status| status.turbines as usize), "turbine"),
        counted(
            total(|status| status.urgency()[..2].iter().sum()),
            "open alarm"
        ),
        counted(total(|status| status.urgency()[2]), "silent turbine"),
        counted(total(|status| status.stale.len()), "stale model"),
        counted(total(|status| status.failed_job.iter().len()), "failed job"),
    )
}

/// What the table has no room for.
fn print_remarks(status: &FarmStatus) -> Result<()> {
    let farm = &status.farm;
    if let Some((job, error)) = &status.failed_job {
        say(format_args!("Job {job} of {farm} failed: {error}"))?;
    }
    if !status.failing_channels.is_empty() {
        let channels = first_few(&status.failing_channels);
        say(format_args!(
            "{farm}: notifications are failing on {channels}; `rotorwatch notifications list` says why."
        ))?;
    }
    for feed in &status.failing_feeds {
        say(format_args!(
            "{farm}: {feed}; `rotorwatch feeds list` says more."
        ))?;
    }
    let Some(summary) = &status.monitoring else {
        return Ok(());
    };
    if !summary.poorly_covered.is_empty() {
        let turbines = first_few(&summary.poorly_covered);
        say(format_args!(
            "{farm}: a component was charted for under half of the time on {turbines}; `rotorwatch coverage` says why."
        ))?;
    }
    summary
        .remarks()
        .iter()
        .try_for_each(|remark| say(format_args!("{farm}: {remark}")))
}

impl Status {
    pub(super) async fn run(self) -> Result<()> {
        let Listing {
            farm,
            format,
            connection,
        } = self.listing;
        let mut farms = connection
            .open()?
            .registry
            .farm_statuses(farm.as_ref())
            .await?;
        if farms.iter().any(|status| status.monitoring.is_none()) {
            output::note(
                "note: the registry cannot reach the detector, so alarms and silent turbines are not known.",
            );
        }
        if !format.json {
            say(headline(&farms))?;
            say(Coverage::sum(
                farms
                    .iter()
                    .filter_map(|status| Some(&status.monitoring.as_ref()?.coverage)),
            )
            .sentence())?;
            say("")?;
        }
        farms.sort_by_cached_key(|status| std::cmp::Reverse(status.rank()));
        farms.retain(|status| {
            !self.attention || status.needs_attention() || !status.candidates.is_empty()
        });
        format.list(&farms, HEADER, row)?;
        farms
            .iter()
            .filter(|_| !format.json)
            .try_for_each(print_remarks)?;
        let needy: Vec<_> = farms
            .iter()
            .filter(|status| status.needs_attention())
            .map(|status| &status.farm)
            .collect();
        if self.check && !needy.is_empty() {
            bail!("attention is needed at {}", first_few(&needy));
        }
        Ok(())
    }
}

#[derive(clap::Args)]
pub(super) struct CoverageTable {
    /// Only this turbine's
    #[arg(long, value_name = "NAME")]
    turbine: Option<TurbineId>,
    #[command(flatten)]
    format: Format,
    #[command(flatten)]
    target: OnFarm,
}

impl CoverageTable {
    pub(super) async fn run(self) -> Result<()> {
        let (remote, farm) = self.target.open().await?;
        let mut coverage = remote.detector.coverage(&farm).await?;
        if let Some(wanted) = &self.turbine {
            let Some(turbine) = coverage.of(wanted).cloned() else {
                bail!(
                    "farm {farm} has no turbine {:?} in service; `rotorwatch turbines list` shows those there are",
                    wanted.as_str()
                );
            };
            coverage.coverage = turbine.coverage.clone();
            coverage.turbines = vec![turbine];
        }
        if self.format.json {
            return output::json(&coverage);
        }
        say(coverage.coverage.sentence())?;
        say("")?;
        let mut rows = Vec::new();
        for turbine in &coverage.turbines {
            let components = turbine
                .components
                .iter()
                .map(|(component, coverage)| (component.as_str(), coverage));
            for (component, coverage) in [("all", &turbine.coverage)].into_iter().chain(components)
            {
                rows.push([
                    turbine.turbine.to_string(),
                    component.to_owned(),
                    coverage.percent(),
                    coverage.reasons(),
                ]);
            }
        }
        output::table(["turbine", "component", "charted", "the rest"], rows)
    }
}
