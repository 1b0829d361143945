//! A farm's whole job on private services: import, train on the first part, monitor the rest.

use std::{collections::BTreeSet, path::Path};

use anyhow::{Result, anyhow, bail};
use jiff::ToSpan;
use rotorwatch_domain::{Farm, FarmId, Job, JobSpec, Period, Role, Span, Timestamp};
use rotorwatch_scada::{Dataset, Summary};

use crate::{
    choice::{Choice, Chosen},
    device::DeviceFlag,
    output,
    platform::{Plan, interruption},
    remote::{DEFAULT_FARM, Remote},
};

/// A few days of rows that lie this far from all others do not count towards the default training period.
const STRAY_GAP: Span = Span::days(60);
const STRAY_DAYS: usize = 7;

pub(crate) fn alarm_budget(text: &str) -> Result<f64> {
    Ok(Farm::check_alarm_budget(text.parse()?)?)
}

/// The flags that say what is learnt from and what is monitored.
#[derive(clap::Args)]
pub(crate) struct Ground {
    /// Train on the rows before this date, and monitor the rest [default: as the recipe says, or else the first year, or two thirds of less than 18 months]
    #[arg(long, value_name = "DATE")]
    pub(crate) train_until: Option<Timestamp>,
    /// Train on no rows before this date
    #[arg(long, value_name = "DATE")]
    train_from: Option<Timestamp>,
    /// False alarms per turbine-year that you accept of the default detector [default: 2]
    #[arg(long, value_name = "N", value_parser = alarm_budget)]
    pub(crate) alarm_budget: Option<f64>,
    /// What to call the farm
    #[arg(long, value_name = "NAME", default_value = DEFAULT_FARM)]
    pub(crate) farm: FarmId,
    #[command(flatten)]
    pub(crate) device: DeviceFlag,
}

#[derive(clap::Args)]
pub(crate) struct Trial {
    #[command(flatten)]
    pub(crate) ground: Ground,
    #[command(flatten)]
    pub(crate) choice: Choice,
}

/// A farm whose rows are stored.
pub(crate) struct Imported {
    pub(crate) remote: Remote,
    pub(crate) farm: Farm,
    pub(crate) summary: Summary,
    pub(crate) training: Period,
    pub(crate) monitored: Period,
}

/// Runs `work` on services that keep their state in `folder`, and stops them whatever happens.
pub(crate) async fn on_private_services<T>(
    folder: &Path,
    device: DeviceFlag,
    work: impl AsyncFnOnce(Remote) -> Result<T>,
) -> Result<T> {
    let interrupted = interruption()?;
    let platform = Plan::private(folder, device.probe(|note| output::notes(&[note]))?).start().await?;
    let result = tokio::select! {
        result = work(Remote::at(&platform.address)?) => result,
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

impl Ground {
    pub(crate) fn usual(farm: FarmId, device: DeviceFlag) -> Self {
        Self { train_until: None, train_from: None, alarm_budget: None, farm, device }
    }

    /// `share` is that of the days to train on, if no date is given.
    pub(crate) async fn import(
        &self,
        remote: Remote,
        dataset: Dataset,
        share: Option<f64>,
    ) -> Result<Imported> {
        remote.introduce(&self.farm, dataset.summary(), dataset.turbines(), self.alarm_budget).await?;
        let (summary, _) = remote.send(&self.farm, dataset).await?;
        self.divide(remote, summary, share).await
    }

    /// Settles which of a registered farm's days are learnt from.
    pub(crate) async fn divide(
        &self,
        remote: Remote,
        summary: Summary,
        share: Option<f64>,
    ) -> Result<Imported> {
        let all = summary
            .turbines
            .iter()
            .map(|turbine| Period::new(turbine.first, turbine.last + Span::ROW))
            .reduce(Period::spanning);
        let all = all.ok_or_else(|| anyhow!("too little data: the files hold no SCADA rows"))?;
        let days = summary.days.range(self.train_from.unwrap_or(Timestamp::MIN).floor(Span::DAY)..);
        let until = self.train_until.map_or_else(|| default_split(&days.copied().collect(), share), Ok)?;
        if until >= all.until && self.train_until.is_some() {
            bail!(
                "nothing is left to monitor: the last row is of {}; pass an earlier --train-until",
                (all.until - Span::ROW).minute()
            );
        }
        if self.train_from.is_some_and(|from| from >= until) {
            bail!("--train-from must come before --train-until");
        }
        let (training, monitored) =
            (Period::between(self.train_from, Some(until)), Period::new(until, all.until));
        Ok(Imported { farm: remote.registry.farm(&self.farm).await?, remote, summary, training, monitored })
    }

    /// Imports and trains.
    pub(crate) async fn train(
        &self,
        remote: Remote,
        dataset: Dataset,
        chosen: &Chosen,
        hold: bool,
    ) -> Result<(Imported, Job)> {
        let mut imported = self.import(remote, dataset, chosen.recipe.split.train).await?;
        let job = imported.train(chosen, hold).await?;
        Ok((imported, job))
    }
}

impl Imported {
    /// Once the farm is monitored: ends the monitored period before any lone rows that were held back, with a note.
    pub(crate) async fn leave_out_lone_rows(&mut self) -> Result<()> {
        let statuses = self.remote.registry.farm_statuses(Some(&self.farm.id)).await?;
        let summary = statuses.into_iter().find_map(|status| status.monitoring).unwrap_or_default();
        if let Some((lone_row, last_row)) = summary.lone_row.zip(summary.last_row) {
            self.monitored.until = last_row + Span::ROW;
            self.summary.notes.push(format!(
                "A few rows up to {} lie far ahead of all others, and were not monitored. Check their dates.",
                lone_row.minute()
            ));
        }
        Ok(())
    }

    /// Adds the job's notes to the summary's. Versions that are on `hold` monitor nothing.
    pub(crate) async fn train(&mut self, chosen: &Chosen, hold: bool) -> Result<Job> {
        let (remote, spec) = (&self.remote, chosen.job(&self.remote, &self.farm.id, self.training).await?);
        let job =
            remote.follow_job(remote.registry.create_job(JobSpec { hold, ..spec }, None).await?.id).await?;
        self.summary.notes.extend(job.notes.clone());
        Ok(job)
    }
}

/// The end of that `share` of the days. With none, of the first year, or of the first two thirds of less than 18 months.
fn default_split(days: &BTreeSet<Timestamp>, share: Option<f64>) -> Result<Timestamp> {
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
    Ok(if share.is_none() && last + Span::DAY >= after(18) {
        after(12)
    } else {
        let count = share.map_or(2 * kept.len() / 3, |share| (share * kept.len() as f64) as usize);
        kept[count.max(1) - 1] + Span::DAY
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
            default_split(&days.collect(), None).unwrap().date()
        };
        assert_eq!(split(&[("2020-01-01", 600)]), "2021-01-01");
        assert_eq!(split(&[("2018-06-01", 1), ("2020-01-01", 600)]), "2021-01-01");
        assert_eq!(split(&[("2021-01-01", 90), ("2030-01-01", 2)]), "2021-03-02");
    }
}
