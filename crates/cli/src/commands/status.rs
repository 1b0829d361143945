//! `rotorwatch status`: which farms need attention.

use std::cmp::Reverse;

use anyhow::{Result, bail};
use rotorwatch_domain::{
    Coverage, FarmId, FarmStake, FarmStatus, Timestamp, counted, first_few, format_energy,
    format_money,
};

use crate::{
    flags::ListingFlags,
    output::{self, blank_line, cell, names_cell, say},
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
    listing: ListingFlags,
}

impl Status {
    pub(super) async fn run(self) -> Result<()> {
        let format = self.listing.format;
        let registry = self.listing.connection.open()?.registry;
        let mut farms = registry.farm_statuses(self.listing.farm.as_ref()).await?;
        if farms.iter().any(|status| status.monitoring.is_none()) {
            output::note(
                "the registry cannot reach the detector, \
                 so alarms and silent turbines are not known.",
            );
        }
        if !format.json {
            print_totals(&farms)?;
        }

        farms.sort_by_cached_key(|status| Reverse(status.rank()));
        if self.attention {
            farms.retain(|status| status.needs_attention() || !status.candidates.is_empty());
        }
        format.list(&farms, HEADER, farm_row)?;
        if !format.json {
            farms.iter().try_for_each(print_remarks)?;
        }

        let needing_attention: Vec<&FarmId> = farms
            .iter()
            .filter(|status| status.needs_attention())
            .map(|status| &status.farm)
            .collect();
        if self.check && !needing_attention.is_empty() {
            bail!("attention is needed at {}", first_few(&needing_attention));
        }
        Ok(())
    }
}

fn print_totals(farms: &[FarmStatus]) -> Result<()> {
    let summaries = || farms.iter().filter_map(|status| status.monitoring.as_ref());
    let turbines: usize = farms.iter().map(|status| status.turbines as usize).sum();
    let open_alarms: usize = summaries()
        .map(|summary| summary.critical as usize + summary.warning as usize)
        .sum();
    let silent_turbines: usize = summaries().map(|summary| summary.silent.len()).sum();
    let stale_models: usize = farms.iter().map(|status| status.stale.len()).sum();
    let failed_jobs = farms.iter().filter(|status| status.failed_job.is_some());

    say(format_args!(
        "{}, {}: {} of warning or above, {}, {}, {}.",
        counted(farms.len(), "farm"),
        counted(turbines, "turbine"),
        counted(open_alarms, "open alarm"),
        counted(silent_turbines, "silent turbine"),
        counted(stale_models, "stale model"),
        counted(failed_jobs.count(), "failed job"),
    ))?;
    say(Coverage::sum(summaries().map(|summary| &summary.coverage)).sentence())?;
    blank_line()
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

fn farm_row(status: &FarmStatus) -> [String; 14] {
    let summary = status.monitoring.as_ref();
    let stake = summary
        .map(|summary| &summary.stake)
        .filter(|stake| !stake.first.is_empty());
    let daily_loss_mwh = stake
        .map(|stake| stake.lost_mwh_per_day)
        .filter(|&mwh| mwh > 0.0);
    [
        status.farm.to_string(),
        status.turbines.to_string(),
        cell(summary.map(|summary| summary.critical)),
        cell(summary.map(|summary| summary.warning)),
        cell(summary.map(|summary| summary.info)),
        cell(summary.map(|summary| names_cell(&summary.silent))),
        names_cell(&status.stale),
        names_cell(&status.without_model),
        names_cell(&status.candidates),
        cell(status.next_training.map(Timestamp::format_minute)),
        cell(summary.map(|summary| summary.coverage.percent())),
        cell(stake.map(describe_stake)),
        cell(daily_loss_mwh.map(format_energy)),
        cell(stake.map(|stake| &stake.first)),
    ]
}

/// The stake as energy, by which farms are ranked, and also as money if that is known.
fn describe_stake(stake: &FarmStake) -> String {
    match stake.money {
        Some(amount) => format!(
            "{} ({})",
            format_energy(stake.mwh),
            format_money(amount, &stake.currency)
        ),
        None => format_energy(stake.mwh),
    }
}

/// Prints the problems of a farm that the table has no column for.
fn print_remarks(status: &FarmStatus) -> Result<()> {
    let farm = &status.farm;
    if let Some((job, error)) = &status.failed_job {
        say(format_args!("Job {job} of {farm} failed: {error}"))?;
    }
    if !status.failing_channels.is_empty() {
        let channels = first_few(&status.failing_channels);
        say(format_args!(
            "{farm}: notifications are failing on {channels}; \
             `rotorwatch notifications list` says why."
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
            "{farm}: a component was charted for under half of the time on {turbines}; \
             `rotorwatch coverage` says why."
        ))?;
    }
    for remark in summary.remarks() {
        say(format_args!("{farm}: {remark}"))?;
    }
    Ok(())
}
