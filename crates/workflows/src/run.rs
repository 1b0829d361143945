//! The whole job on one farm's files: import, train, monitor, and write the results.

use std::sync::Arc;

use anyhow::Result;
use async_recursion::async_recursion as compiled_once;
use rotorwatch_domain::{Policy, Reporting};
use rotorwatch_scada::Dataset;

use crate::{
    Observer,
    planted::PlantedFault,
    portfolio,
    recipes::TrainingSetup,
    results::{self, OutputFolder, RunResults, STATE_FOLDER},
    retraining::Retraining,
    trial::{Trial, TrialFarm},
};

/// The inputs, settings and output folder of `rotorwatch run` or `rotorwatch demo`.
pub struct FarmRun {
    pub trial: Trial,
    pub setup: TrainingSetup,
    pub retraining: Retraining,
    /// How alarms are worded and valued, from a portfolio file.
    pub reporting: Option<Reporting>,
    /// The faults that are known to be in the data, if it is simulated.
    pub planted_faults: Option<Vec<PlantedFault>>,
    pub dataset: Dataset,
    pub folder: OutputFolder,
}

impl FarmRun {
    /// Imports, trains and monitors on private services. The results are moved into the output
    /// folder only after the services have stopped, since their state is among the results.
    #[compiled_once(?Send)]
    pub async fn execute(self, observer: Arc<dyn Observer>) -> Result<RunResults> {
        let Self {
            trial,
            setup,
            retraining,
            reporting,
            planted_faults,
            dataset,
            folder,
        } = self;

        let work = async |remote| {
            let (mut trial_farm, job) = if retraining.is_enabled() {
                retraining.replay(&trial, remote, dataset, &setup).await?
            } else {
                trial.import_and_train(remote, dataset, &setup).await?
            };
            if let Some(reporting) = reporting {
                set_reporting(&mut trial_farm, reporting).await?;
            }

            trial_farm.remote.catch_up(&trial_farm.farm.id).await?;
            trial_farm.exclude_lone_rows().await?;

            let planted_faults = planted_faults.as_deref();
            results::write(&trial_farm, &job.spec.recipe, &folder, planted_faults).await
        };
        let state_folder = folder.staged(STATE_FOLDER);
        let results = trial
            .on_private_services(&state_folder, observer, work)
            .await?;

        folder.publish()?;
        Ok(results)
    }
}

/// Replaces the reporting settings in the farm's policy, with a note on each that has no effect.
async fn set_reporting(trial_farm: &mut TrialFarm, reporting: Reporting) -> Result<()> {
    let farm = &trial_farm.farm;
    let notes = portfolio::notes_on_unused_settings(&reporting, farm);
    trial_farm.summary.notes.extend(notes);

    let Reporting {
        timezone,
        display_names,
        trip_limits,
        energy_price,
        currency,
        costs,
    } = reporting;
    let policy = Policy {
        timezone,
        display_names,
        trip_limits,
        energy_price,
        currency,
        costs,
        ..trial_farm.remote.registry.policy(&farm.id).await?
    };
    trial_farm.remote.set_policy(farm, policy).await
}
