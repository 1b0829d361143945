//! What the services know of a farm when its job starts.

use std::collections::BTreeMap;

use futures::TryStreamExt;
use rotorwatch_domain::{
    Alarm, Asset, Checksum, Code, Error, Event, Farm, FarmId, JobKind, JobSpec, LeftOut,
    ModelVersion, MonitoringPlan, Period, Policy, Result, Stage, Timestamp, Turbine, TurbineId,
};
use rotorwatch_rpc::{AlarmFilter, ModelFilter};

use crate::{Worker, faults, history::Stored};

/// An artifact, or why it cannot be used. An outage is an error, as the artifact may well be sound.
pub(crate) async fn sound_artifact(worker: &Worker, name: &Checksum) -> Result<Result<Vec<u8>>> {
    match worker.registry.artifact(name).await {
        Err(error) if matches!(error.code, Code::Corrupt | Code::NotFound) => Ok(Err(error)),
        fetched => fetched.map(Ok),
    }
}

pub(crate) struct Survey {
    pub(crate) farm: Farm,
    pub(crate) policy: Policy,
    /// Those that are not retired.
    pub(crate) turbines: Vec<Turbine>,
    pub(crate) plan: MonitoringPlan,
    pub(crate) versions: Vec<ModelVersion>,
    pub(crate) alarms: Vec<Alarm>,
    pub(crate) events: Vec<Event>,
    pub(crate) stored: Stored,
    /// Where the rows end that the job may look at.
    pub(crate) end: Timestamp,
    pub(crate) note: Option<String>,
}

impl Survey {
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
        // An evaluation trains as if the farm had never had a model, so that its result depends only on rows and events.
        let is_evaluation = spec.kind == JobKind::Evaluate;
        let mut versions = Vec::new();
        if is_evaluation {
            policy.start_from = None;
        } else {
            versions = registry.model_versions(&ModelFilter::of(id)).await?;
        }
        let catch_up = || async { detector.catch_up(id).await?.try_collect::<Vec<f32>>().await };
        // That also moves to object storage any rows that wait with the detector.
        let is_monitored = versions.iter().any(|model| model.stage == Stage::Live);
        let needed = |error: Error| error.at("a retraining needs the farm's alarms");
        let note = match catch_up().await {
            Ok(_) => None,
            Err(error) if is_monitored => return Err(needed(error)),
            Err(error) => Some(format!(
                "Any rows that wait with the detector were not learnt from: {error}"
            )),
        };
        let plan = registry.monitoring_plan(id, None).await?;
        let stored = Stored::open(objects, id, plan.corrections.clone()).await?;
        let horizon = if spec.window_days.is_some() {
            spec.period.until
        } else {
            Timestamp::MAX
        };
        let end = stored
            .end(horizon)
            .await?
            .ok_or_else(|| stored.nothing_to_learn())?;
        // All of the rows that were listed must have been monitored, or an alarm could be missed.
        let mut alarms = Vec::new();
        if is_monitored {
            catch_up().await.map_err(needed)?;
            alarms = detector
                .alarms(&AlarmFilter {
                    farm: Some(id.clone()),
                    ..AlarmFilter::default()
                })
                .await
                .map_err(needed)?;
            alarms.retain(|alarm| !alarm.withdrawn);
        }
        let mut turbines = registry.turbines(id).await?;
        turbines.retain(|turbine| !plan.is_retired(&turbine.id));
        // No fault is injected near a logged failure, even one that comes after the last row.
        let events_until = (!is_evaluation).then_some(end);
        Ok(Self {
            farm,
            policy,
            turbines,
            plan,
            versions,
            alarms,
            events: registry
                .events(id, Period::between(None, events_until))
                .await?,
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

    pub(crate) fn alarmed(&self, turbine: &TurbineId) -> Vec<LeftOut> {
        faults::alarmed(turbine, self.alarms_of(turbine))
    }

    /// The farm model to fine-tune from, and whether it is this farm's own: that of the newest live version of the
    /// same recipe, or while there is no live one, that of the farm that the policy names. `trained` has the turbines
    /// that the job trains.
    pub(crate) async fn parent(
        &self,
        worker: &Worker,
        recipe: &Checksum,
        trained: &BTreeMap<&TurbineId, Asset>,
    ) -> Result<Option<(Checksum, bool)>> {
        let newest = |versions: &[ModelVersion]| {
            let alike = versions.iter().filter(|model| {
                model.stage == Stage::Live && model.record.recipe_checksum == *recipe
            });
            alike
                .max_by_key(|model| model.job)
                .and_then(|model| model.record.parent.clone())
        };
        let Some(other) = self
            .policy
            .start_from
            .as_ref()
            .filter(|_| self.versions.iter().all(|model| model.stage != Stage::Live))
        else {
            return Ok(newest(&self.versions).map(|parent| (parent, true)));
        };
        require_same_type(trained, other, &worker.registry.turbines(other).await?)?;
        let parent = newest(
            &worker
                .registry
                .model_versions(&ModelFilter::live(other))
                .await?,
        );
        let lacking = || {
            Error::precondition(format!(
                "farm {other} has no live farm model of this recipe to start from; train it first"
            ))
        };
        Ok(Some((parent.ok_or_else(lacking)?, false)))
    }
}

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
                "to start from farm {other}, each turbine needs a turbine_type that it has too; that of {id} is {}",
                asset.turbine_type.as_deref().unwrap_or("not given")
            )));
        }
    }
    Ok(())
}
