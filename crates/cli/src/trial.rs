//! A farm's whole job on private services: import, train on the first part, monitor the rest.

use std::path::Path;

use anyhow::{Result, anyhow, bail, ensure};
use rotorwatch_domain::{Farm, FarmId, Job, Period, Role, Span, Timestamp};
use rotorwatch_evaluate::default_split;
use rotorwatch_scada::{Dataset, Summary};

use crate::{
    choice::{Choice, Chosen},
    device::DeviceFlag,
    output,
    platform::{Plan, interruption},
    remote::{DEFAULT_FARM, Remote},
};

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
    /// False alarms per turbine-year that you accept of the default detector [default: 2, or a stored farm's own]
    #[arg(long, value_name = "N", value_parser = alarm_budget)]
    pub(crate) alarm_budget: Option<f64>,
    /// What to call the farm, or which stored farm to evaluate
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
    let platform = Plan::private(folder, device.probe(|note| output::notes(&[note]))?)
        .start()
        .await?;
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
        if !dataset
            .summary()
            .columns
            .iter()
            .any(|column| column.signal.is(role))
        {
            bail!(
                "no column was recognised as {role}; run `rotorwatch inspect --write-mapping mapping.toml` on the files, give one that role, and pass --mapping"
            );
        }
    }
    Ok(())
}

impl Ground {
    pub(crate) fn usual(farm: FarmId, device: DeviceFlag) -> Self {
        Self {
            train_until: None,
            train_from: None,
            alarm_budget: None,
            farm,
            device,
        }
    }

    /// The training period as the flags give it, open at each end that they do not.
    pub(crate) fn asked_training(&self) -> Result<Period> {
        let period = Period::between(self.train_from, self.train_until);
        ensure!(
            period.from < period.until,
            "--train-from must come before --train-until"
        );
        Ok(period)
    }

    /// `share` is that of the days to train on, if no date is given.
    pub(crate) async fn import(
        &self,
        remote: Remote,
        dataset: Dataset,
        share: Option<f64>,
    ) -> Result<Imported> {
        remote
            .introduce(
                &self.farm,
                dataset.summary(),
                dataset.turbines(),
                self.alarm_budget,
            )
            .await?;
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
        let days = summary
            .days
            .range(self.train_from.unwrap_or(Timestamp::MIN).floor(Span::DAY)..);
        let until = self
            .train_until
            .or_else(|| default_split(&Vec::from_iter(days.copied()), share));
        let until =
            until.ok_or_else(|| anyhow!("too little data: the files hold no SCADA rows"))?;
        if until >= all.until && self.train_until.is_some() {
            bail!(
                "nothing is left to monitor: the last row is of {}; pass an earlier --train-until",
                (all.until - Span::ROW).minute()
            );
        }
        if self.train_from.is_some_and(|from| from >= until) {
            bail!("--train-from must come before --train-until");
        }
        let training = Period::between(self.train_from, Some(until));
        let monitored = Period::new(until, all.until);
        Ok(Imported {
            farm: remote.registry.farm(&self.farm).await?,
            remote,
            summary,
            training,
            monitored,
        })
    }

    /// Imports and trains.
    pub(crate) async fn train(
        &self,
        remote: Remote,
        dataset: Dataset,
        chosen: &Chosen,
    ) -> Result<(Imported, Job)> {
        let mut imported = self
            .import(remote, dataset, chosen.recipe.split.train)
            .await?;
        let job = imported.train(chosen).await?;
        Ok((imported, job))
    }
}

impl Imported {
    /// Once the farm is monitored: ends the monitored period before any lone rows that were held back, with a note.
    pub(crate) async fn leave_out_lone_rows(&mut self) -> Result<()> {
        let statuses = self
            .remote
            .registry
            .farm_statuses(Some(&self.farm.id))
            .await?;
        let summary = statuses
            .into_iter()
            .find_map(|status| status.monitoring)
            .unwrap_or_default();
        if let Some((lone_row, last_row)) = summary.lone_row.zip(summary.last_row) {
            self.monitored.until = last_row + Span::ROW;
            self.summary.notes.push(format!(
                "A few rows up to {} lie far ahead of all others, and were not monitored. Check their dates.",
                lone_row.minute()
            ));
        }
        Ok(())
    }

    /// Adds the job's notes to the summary's.
    pub(crate) async fn train(&mut self, chosen: &Chosen) -> Result<Job> {
        let remote = &self.remote;
        let spec = chosen.job(remote, &self.farm.id, self.training).await?;
        let job = remote
            .follow_job(remote.registry.create_job(spec, None).await?.id)
            .await?;
        self.summary.notes.extend(job.notes.clone());
        Ok(job)
    }
}
