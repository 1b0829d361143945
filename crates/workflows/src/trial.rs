//! Trying a farm's files on private services: the first part of the rows is trained on, and the
//! later part is monitored. Runs and evaluations both start this way.
//!
//! Private services are the ones that `rotorwatch serve` runs, without the console. They are
//! started in this process for one trial, and stopped after it.

use std::{path::Path, sync::Arc};

use anyhow::{Context, Result, anyhow, ensure};
use rotorwatch_domain::{Farm, FarmId, Job, Period, Span, Timestamp};
use rotorwatch_evaluate::default_split;
use rotorwatch_learn::DeviceChoice;
use rotorwatch_platform::{Plan, interruption, probe_device};
use rotorwatch_scada::{Dataset, Summary};

use crate::{Observer, Remote, import, input::NO_ROWS, recipes::TrainingSetup};

const BACKWARDS_PERIOD: &str = "--train-from must come before --train-until";

/// The period between two dates, which is open at each end that has none. Fails if it is empty.
pub fn training_period(from: Option<Timestamp>, until: Option<Timestamp>) -> Result<Period> {
    let period = Period::between(from, until);
    ensure!(period.from < period.until, BACKWARDS_PERIOD);
    Ok(period)
}

/// The settings of a trial.
pub struct Trial {
    pub farm: FarmId,
    pub train_from: Option<Timestamp>,
    /// Where training ends and monitoring starts. `None` leaves that to [`default_split`].
    pub train_until: Option<Timestamp>,
    /// The accepted number of false alarms per turbine-year. `None` keeps the farm's.
    pub alarm_budget: Option<f64>,
    pub device: DeviceChoice,
}

impl Trial {
    /// Starts services that keep their state in `state_folder`, and runs `work` on them. They are
    /// stopped also if `work` fails or the process is interrupted.
    pub(crate) async fn on_private_services<T>(
        &self,
        state_folder: &Path,
        observer: Arc<dyn Observer>,
        work: impl AsyncFnOnce(Remote) -> Result<T>,
    ) -> Result<T> {
        let interrupted = interruption()?;
        let device = probe_device(self.device, |note| observer.note(&note))?;
        let platform = Plan::private(state_folder, device).start().await?;

        let remote = Remote::at(&platform.address, observer)?;
        let result = tokio::select! {
            result = work(remote) => result,
            () = interrupted => Err(anyhow!("interrupted")),
        };

        platform.stop().await?;
        result
    }

    /// Imports the whole dataset. `training_share` is the share of the days to train on, and counts
    /// only without `train_until`.
    pub(crate) async fn import(
        &self,
        remote: Remote,
        dataset: Dataset,
        training_share: Option<f64>,
    ) -> Result<TrialFarm> {
        let summary = dataset.summary();
        let turbines = dataset.turbines();
        import::register_farm(&remote, &self.farm, summary, turbines, self.alarm_budget).await?;
        let (summary, _) = import::send_dataset(&remote, &self.farm, dataset).await?;
        self.split(remote, summary, training_share).await
    }

    /// Imports the whole dataset and trains on its first part. Returns the farm and the job.
    pub(crate) async fn import_and_train(
        &self,
        remote: Remote,
        dataset: Dataset,
        setup: &TrainingSetup,
    ) -> Result<(TrialFarm, Job)> {
        let training_share = setup.recipe.split.train;
        let mut trial_farm = self.import(remote, dataset, training_share).await?;
        let job = trial_farm.train(setup).await?;
        Ok((trial_farm, job))
    }

    /// Splits a registered farm's rows into a training period and a monitored period.
    pub(crate) async fn split(
        &self,
        remote: Remote,
        summary: Summary,
        training_share: Option<f64>,
    ) -> Result<TrialFarm> {
        let data_period = summary
            .turbines
            .iter()
            .map(|turbine| Period::new(turbine.first, turbine.last + Span::ROW))
            .reduce(Period::spanning)
            .context(NO_ROWS)?;

        let split_time = match self.train_until {
            Some(train_until) => {
                ensure!(
                    train_until < data_period.until,
                    "nothing is left to monitor: the last row is of {}; \
                     pass an earlier --train-until",
                    (data_period.until - Span::ROW).format_minute()
                );
                train_until
            }
            None => {
                let first_day = self.train_from.unwrap_or(Timestamp::MIN).floor(Span::DAY);
                let days: Vec<Timestamp> = summary.days.range(first_day..).copied().collect();
                default_split(&days, training_share).context(NO_ROWS)?
            }
        };
        let starts_before_split = self.train_from.is_none_or(|from| from < split_time);
        ensure!(starts_before_split, BACKWARDS_PERIOD);

        Ok(TrialFarm {
            farm: remote.registry.farm(&self.farm).await?,
            remote,
            summary,
            training: Period::between(self.train_from, Some(split_time)),
            monitored: Period::new(split_time, data_period.until),
        })
    }
}

/// A farm that is registered with a trial's private services.
pub(crate) struct TrialFarm {
    pub(crate) remote: Remote,
    pub(crate) farm: Farm,
    /// The summary of the files. Later steps add their notes to it.
    pub(crate) summary: Summary,
    pub(crate) training: Period,
    pub(crate) monitored: Period,
}

impl TrialFarm {
    /// Trains on the training period, and adds the job's notes to the summary.
    pub(crate) async fn train(&mut self, setup: &TrainingSetup) -> Result<Job> {
        let spec = setup
            .prepare_job(&self.remote, &self.farm.id, self.training)
            .await?;
        let job = self.remote.run_job(spec).await?;
        self.summary.notes.extend(job.notes.clone());
        Ok(job)
    }

    /// If the detector held back a few rows that lie far ahead of all others, ends the monitored
    /// period before them and adds a note. Call it once monitoring has caught up.
    pub(crate) async fn exclude_lone_rows(&mut self) -> Result<()> {
        let registry = &self.remote.registry;
        let statuses = registry.farm_statuses(Some(&self.farm.id)).await?;
        let monitoring = statuses
            .into_iter()
            .find_map(|status| status.monitoring)
            .unwrap_or_default();

        if let Some(lone_row) = monitoring.lone_row
            && let Some(last_row) = monitoring.last_row
        {
            self.monitored.until = last_row + Span::ROW;
            self.summary.notes.push(format!(
                "A few rows up to {} lie far ahead of all others, and were not monitored. \
                 Check their dates.",
                lone_row.format_minute()
            ));
        }
        Ok(())
    }
}
