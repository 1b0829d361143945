//! A snapshot of what the other services know of a farm when its job starts.

use std::collections::BTreeMap;

use futures::TryStreamExt;
use rotorwatch_domain::{
    Alarm, Asset, Checksum, Code, Error, Event, Farm, FarmId, JobKind, JobSpec, LeftOut,
    ModelVersion, MonitoringPlan, Period, Policy, Result, Stage, Timestamp, Turbine, TurbineId,
};
use rotorwatch_rpc::{AlarmFilter, ModelFilter};

use crate::{Worker, faults, history::StoredRows};

/// Fetches an artifact. The inner error says that it is damaged or missing. The outer error is any
/// other failure, such as an outage, which says nothing about the artifact.
pub(crate) async fn fetch_artifact(worker: &Worker, name: &Checksum) -> Result<Result<Vec<u8>>> {
    match worker.registry.artifact(name).await {
        Err(error) if matches!(error.code, Code::Corrupt | Code::NotFound) => Ok(Err(error)),
        fetched => fetched.map(Ok),
    }
}

pub(crate) struct FarmSnapshot {
    pub(crate) farm: Farm,
    pub(crate) policy: Policy,
    /// The turbines that are not retired.
    pub(crate) turbines: Vec<Turbine>,
    /// The farm's corrections, and which of its turbines are retired.
    pub(crate) plan: MonitoringPlan,
    /// The farm's model versions. Empty for an evaluation.
    pub(crate) versions: Vec<ModelVersion>,
    /// The alarms that are not withdrawn. Empty unless one of `versions` is live.
    pub(crate) alarms: Vec<Alarm>,
    pub(crate) events: Vec<Event>,
    pub(crate) stored: StoredRows,
    /// The end of the rows that the job may read.
    pub(crate) end: Timestamp,
    /// A note for the user, if the detector could not be made to store its buffered rows.
    pub(crate) note: Option<String>,
}

impl FarmSnapshot {
    pub(crate) async fn take(worker: &Worker, spec: &JobSpec) -> Result<Self> {
        let Worker {
            registry,
            detector,
            objects,
            ..
        } = worker;
        let id = &spec.farm;
        let farm = registry.farm(id).await?;
        let mut policy = registry.policy(id).await?;

        // An evaluation trains as if the farm had never had a model, so that its result depends
        // only on rows and events.
        let is_evaluation = spec.kind == JobKind::Evaluate;
        let mut versions = Vec::new();
        if is_evaluation {
            policy.start_from = None;
        } else {
            versions = registry.model_versions(&ModelFilter::of(id)).await?;
        }

        // Catching up makes the detector monitor the rows that it has received. It also moves the
        // detector's buffered rows to object storage, which is where the trainer reads them.
        let catch_up = || async { detector.catch_up(id).await?.try_collect::<Vec<f32>>().await };
        let is_monitored = versions.iter().any(|model| model.stage == Stage::Live);
        let alarms_needed = |error: Error| error.at("a retraining needs the farm's alarms");
        let note = match catch_up().await {
            Ok(_) => None,
            Err(error) if is_monitored => return Err(alarms_needed(error)),
            Err(error) => Some(format!(
                "Any rows that wait with the detector were not learnt from: {error}"
            )),
        };

        let plan = registry.monitoring_plan(id, None).await?;
        let stored = StoredRows::open(objects, id, plan.corrections.clone()).await?;
        let horizon = if spec.window_days.is_some() {
            spec.period.until
        } else {
            Timestamp::MAX
        };
        let end = stored
            .end(horizon)
            .await?
            .ok_or_else(|| stored.no_rows_error())?;

        // The detector catches up again. It must have monitored every row that was just listed, or
        // an alarm could be missed.
        let mut alarms = Vec::new();
        if is_monitored {
            catch_up().await.map_err(alarms_needed)?;
            let filter = AlarmFilter {
                farm: Some(id.clone()),
                ..AlarmFilter::default()
            };
            alarms = detector.alarms(&filter).await.map_err(alarms_needed)?;
            alarms.retain(|alarm| !alarm.withdrawn);
        }

        let mut turbines = registry.turbines(id).await?;
        turbines.retain(|turbine| !plan.is_retired(&turbine.id));
        // An evaluation needs the events after the last row too, as it injects no fault near a
        // logged failure.
        let events_until = (!is_evaluation).then_some(end);
        let events = registry
            .events(id, Period::between(None, events_until))
            .await?;
        Ok(Self {
            farm,
            policy,
            turbines,
            plan,
            versions,
            alarms,
            events,
            stored,
            end,
            note,
        })
    }

    pub(crate) fn versions_of<'a>(
        &'a self,
        turbine: &'a TurbineId,
    ) -> impl Iterator<Item = &'a ModelVersion> {
        self.versions
            .iter()
            .filter(move |model| model.record.turbine == *turbine)
    }

    pub(crate) fn live(&self, turbine: &TurbineId) -> Option<&ModelVersion> {
        self.versions
            .iter()
            .find(|model| model.stage == Stage::Live && model.record.turbine == *turbine)
    }

    pub(crate) fn events_of<'a>(
        &'a self,
        turbine: &'a TurbineId,
    ) -> impl Iterator<Item = &'a Event> {
        self.events
            .iter()
            .filter(move |event| event.turbine == *turbine)
    }

    pub(crate) fn alarms_of<'a>(
        &'a self,
        turbine: &'a TurbineId,
    ) -> impl Iterator<Item = &'a Alarm> {
        self.alarms
            .iter()
            .filter(move |alarm| alarm.covers(turbine))
    }

    /// The periods that a turbine's alarms leave out of training and of the gate.
    pub(crate) fn alarm_periods(&self, turbine: &TurbineId) -> Vec<LeftOut> {
        faults::alarm_periods(turbine, self.alarms_of(turbine))
    }

    /// The farm model to fine-tune from, and whether it was trained on this farm.
    ///
    /// It is the parent of the newest live version of the same recipe. While this farm has no live
    /// version, it comes from the policy's `start_from` farm, if there is one. `trained` holds the
    /// turbines that the job trains.
    pub(crate) async fn parent(
        &self,
        worker: &Worker,
        recipe: &Checksum,
        trained: &BTreeMap<&TurbineId, Asset>,
    ) -> Result<Option<(Checksum, bool)>> {
        let has_live_version = self.versions.iter().any(|model| model.stage == Stage::Live);
        let other = match &self.policy.start_from {
            Some(other) if !has_live_version => other,
            _ => {
                let parent = newest_live_parent(&self.versions, recipe);
                return Ok(parent.map(|parent| (parent, true)));
            }
        };

        let registry = &worker.registry;
        require_same_type(trained, other, &registry.turbines(other).await?)?;
        let other_versions = registry.model_versions(&ModelFilter::live(other)).await?;
        let Some(parent) = newest_live_parent(&other_versions, recipe) else {
            return Err(Error::precondition(format!(
                "farm {other} has no live farm model of this recipe to start from; train it first"
            )));
        };
        Ok(Some((parent, false)))
    }
}

/// The farm model from which the newest live version of `recipe` was fine-tuned.
fn newest_live_parent(versions: &[ModelVersion], recipe: &Checksum) -> Option<Checksum> {
    let newest = versions
        .iter()
        .filter(|model| model.stage == Stage::Live && model.record.recipe_checksum == *recipe)
        .max_by_key(|model| model.job)?;
    newest.record.parent.clone()
}

/// Fails unless each trained turbine is of a type that the `other` farm has too.
fn require_same_type(
    trained: &BTreeMap<&TurbineId, Asset>,
    other: &FarmId,
    other_turbines: &[Turbine],
) -> Result<()> {
    let type_of = |asset: &Asset| Some(asset.turbine_type.as_ref()?.trim().to_lowercase());
    let other_types: Vec<String> = other_turbines
        .iter()
        .filter_map(|turbine| type_of(&turbine.asset))
        .collect();
    for (id, asset) in trained {
        if type_of(asset).is_none_or(|turbine_type| !other_types.contains(&turbine_type)) {
            return Err(Error::precondition(format!(
                "to start from farm {other}, each turbine needs a turbine_type that it has too; \
                 that of {id} is {}",
                asset.turbine_type.as_deref().unwrap_or("not given")
            )));
        }
    }
    Ok(())
}
