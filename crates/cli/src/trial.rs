//! A farm's whole job on private services: import, train on the first part, monitor the rest.

use std::{collections::BTreeSet, path::Path};

use anyhow::{Result, anyhow, bail};
use jiff::ToSpan;
use rotorwatch_domain::{Farm, FarmId, Filter, JobSpec, Period, Role, Span, Timestamp};
use rotorwatch_scada::{Dataset, Summary};

use crate::{
    platform::{Plan, interruption},
    remote::{DEFAULT_FARM, Remote},
};

/// The name of the default model, and of the default detector.
const DEFAULT: &str = "default";
/// A few days of rows that lie this far from all others do not count towards the default training period.
const STRAY_GAP: Span = Span::days(60);
const STRAY_DAYS: usize = 7;

/// The flags that say what to train.
#[derive(clap::Args)]
pub(crate) struct Recipe {
    /// The model family
    #[arg(long, value_name = "NAME", default_value = DEFAULT, value_parser = model)]
    model: String,
    /// The same seed and rows give the same models
    #[arg(long, value_name = "N", default_value_t = 0)]
    seed: u64,
    /// Apply a filter that is off by default: continuity or cluster; may be repeated
    #[arg(long, value_name = "NAME", value_delimiter = ',')]
    filter: Vec<Filter>,
    /// Do without one that is on: outage or curtailment; may be repeated
    #[arg(long, value_name = "NAME", value_delimiter = ',')]
    no_filter: Vec<Filter>,
}

fn model(name: &str) -> rotorwatch_domain::Result<String> {
    rotorwatch_trainer::check_model(name).map(|()| name.to_owned())
}

pub(crate) fn alarm_budget(text: &str) -> Result<f64> {
    Ok(Farm::check_alarm_budget(text.parse()?)?)
}

impl Recipe {
    pub(crate) fn job(&self, farm: &FarmId, period: Period) -> JobSpec {
        let chosen = |filter: &Filter| {
            (Filter::USUAL.contains(filter) || self.filter.contains(filter))
                && !self.no_filter.contains(filter)
        };
        let filters = Filter::ALL.iter().copied().filter(chosen).collect();
        JobSpec { farm: farm.clone(), model: self.model.clone(), period, seed: self.seed, filters }
    }
}

#[derive(clap::Args)]
pub(crate) struct Trial {
    /// Train on the rows before this date, and monitor the rest [default: the first year, or two thirds of less than 18 months]
    #[arg(long, value_name = "DATE")]
    pub(crate) train_until: Option<Timestamp>,
    /// False alarms per turbine-year that you accept [default: 2]
    #[arg(long, value_name = "N", value_parser = alarm_budget)]
    alarm_budget: Option<f64>,
    #[command(flatten)]
    pub(crate) recipe: Recipe,
    /// The detector
    #[arg(long, value_name = "NAME", default_value = DEFAULT, value_parser = [DEFAULT])]
    detector: String,
    /// What to call the farm
    #[arg(long, value_name = "NAME", default_value = DEFAULT_FARM)]
    pub(crate) farm: FarmId,
}

/// A farm whose rows are stored and whose models are live.
pub(crate) struct Trained {
    pub(crate) remote: Remote,
    pub(crate) farm: Farm,
    /// Its notes include those of training.
    pub(crate) summary: Summary,
    pub(crate) monitored: Period,
    pub(crate) filters: Vec<Filter>,
}

/// Runs `work` on services that keep their state in `folder`, and stops them whatever happens.
pub(crate) async fn on_private_services<T>(
    folder: &Path,
    work: impl AsyncFnOnce(Remote) -> Result<T>,
) -> Result<T> {
    let interrupted = interruption()?;
    let platform = Plan::private(folder).start().await?;
    let result = tokio::select! {
        result = work(Remote::at(&platform.address)) => result,
        () = interrupted => Err(anyhow!("interrupted")),
    };
    platform.stop().await.and(result)
}

/// Refuses files that lack what every model needs, before any work is done on them.
pub(crate) fn require_signals(dataset: &Dataset) -> Result<()> {
    if dataset.turbines().is_empty() {
        bail!("too little data: the files hold no SCADA rows");
    }
    for role in [Role::Power, Role::WindSpeed] {
        if !dataset.summary().columns.iter().any(|column| column.signal.is(role)) {
            bail!(
                "no column was recognised as {role}; run `rotorwatch inspect --write-mapping mapping.toml` on the files, give one that role, and pass --mapping"
            );
        }
    }
    Ok(())
}

impl Trial {
    /// With every default.
    pub(crate) fn usual(farm: FarmId, seed: u64) -> Self {
        let recipe = Recipe { model: DEFAULT.to_owned(), seed, filter: Vec::new(), no_filter: Vec::new() };
        Self { train_until: None, alarm_budget: None, recipe, detector: DEFAULT.to_owned(), farm }
    }

    pub(crate) async fn train(&self, remote: Remote, dataset: Dataset) -> Result<Trained> {
        let (mut summary, _) = remote.import(&self.farm, dataset, self.alarm_budget).await?;
        let all = summary
            .turbines
            .iter()
            .map(|turbine| Period::new(turbine.first, turbine.last + Span::ROW))
            .reduce(Period::spanning);
        let all = all.ok_or_else(|| anyhow!("too little data: the files hold no SCADA rows"))?;
        let until = self.train_until.map_or_else(|| default_split(&summary.days), Ok)?;
        if until >= all.until && self.train_until.is_some() {
            bail!(
                "nothing is left to monitor: the last row is of {}; pass an earlier --train-until",
                (all.until - Span::ROW).minute()
            );
        }
        let job = remote
            .registry
            .create_job(self.recipe.job(&self.farm, Period::between(None, Some(until))), None)
            .await?;
        summary.notes.extend(remote.follow_job(job.id).await?.notes);
        Ok(Trained {
            farm: remote.registry.farm(&self.farm).await?,
            remote,
            summary,
            monitored: Period::new(until, all.until),
            filters: job.spec.filters,
        })
    }
}

/// The end of the first year, or of the first two thirds of less than 18 months.
fn default_split(days: &BTreeSet<Timestamp>) -> Result<Timestamp> {
    let days: Vec<Timestamp> = days.iter().copied().collect();
    let stretches: Vec<&[Timestamp]> = days.chunk_by(|a, b| *b - *a < STRAY_GAP).collect();
    let least = stretches.iter().map(|stretch| stretch.len()).max().unwrap_or(0).min(STRAY_DAYS);
    let kept: Vec<Timestamp> =
        stretches.into_iter().filter(|stretch| stretch.len() >= least).flatten().copied().collect();
    let (Some(&first), Some(&last)) = (kept.first(), kept.last()) else {
        bail!("too little data: the files hold no SCADA rows")
    };
    let after = |months: i32| {
        Timestamp::from_civil(first.civil().saturating_add(months.months())).unwrap_or(Timestamp::MAX)
    };
    Ok(if last + Span::DAY >= after(18) {
        after(12)
    } else {
        kept[(2 * kept.len() / 3).max(1) - 1] + Span::DAY
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_default_split_is_a_year_or_two_thirds_and_ignores_strays() {
        let split = |stretches: &[(&str, i64)]| {
            let days = stretches.iter().flat_map(|&(from, days)| {
                (0..days).map(move |day| from.parse::<Timestamp>().unwrap() + Span::days(day))
            });
            default_split(&days.collect()).unwrap().date()
        };
        assert_eq!(split(&[("2020-01-01", 600)]), "2021-01-01");
        assert_eq!(split(&[("2018-06-01", 1), ("2020-01-01", 600)]), "2021-01-01");
        assert_eq!(split(&[("2021-01-01", 90), ("2030-01-01", 2)]), "2021-03-02");
    }
}
