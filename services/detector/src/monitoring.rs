//! A pass over the rows that are stored and not yet monitored.
//!
//! Each window's predictions are written first, and then its alarms and the farm's state in one commit. A pass that
//! is cut short is simply repeated from the last commit, and writes the same again.

use std::{
    collections::{BTreeSet, HashMap},
    sync::Arc,
};

use rotorwatch_detect::{Carries, Driver, Limits, LiveModel, Monitor, MonitoredWindow};
use rotorwatch_domain::{
    Asset, Code, Error, Farm, FarmId, ModelVersion, Period, Result, Span, Timestamp, Turbine, TurbineId,
    TurbineStatus, Version,
};
use rotorwatch_rpc::{ModelFilter, ModelName};
use rotorwatch_store::{Frames, Key, Segment, Table, Writer, blocking, scores_to_frame};
use serde::{Deserialize, Serialize};

use crate::{Detector, alarms, farm::FarmHandle, source::StoredFarm};

/// By farm.
const STATES: Table<State> = Table::new("state");
/// By farm and turbine.
pub(crate) const STATUSES: Table<TurbineStatus> = Table::new("status");
/// A repair that is logged up to this long afterwards still starts a new baseline.
const LATE_EVENTS: Span = Span::days(30);

#[derive(Default, Serialize, Deserialize)]
pub(crate) struct State {
    pub(crate) monitor: Monitor,
    carries: Carries,
    /// The turbines without a model that the registry has been told of.
    introduced: BTreeSet<TurbineId>,
    /// The turbines that were passed over for want of a sound model, and have older rows still to monitor.
    behind: BTreeSet<TurbineId>,
    /// Every segment of rows with a lower number has been monitored.
    pub(crate) monitored_below: u64,
}

impl State {
    pub(crate) fn key(farm: &FarmId) -> Key<Self> {
        STATES.key().name(farm)
    }
}

impl Detector {
    pub(crate) async fn state(&self, farm: &FarmId) -> Result<State> {
        let key = State::key(farm);
        Ok(self.records.read(move |records| records.get(&key)).await?.unwrap_or_default())
    }

    /// The time of the newest row that was monitored.
    pub(crate) async fn monitored_until(&self, farm: &FarmId) -> Result<Option<Timestamp>> {
        let key = STATUSES.key().name(farm);
        self.records
            .read(move |records| {
                records.scan(&key).try_fold(None, |newest, status| Ok(newest.max(status?.last_row)))
            })
            .await
    }

    /// Monitors all the rows that were stored when it was called.
    pub(crate) async fn monitor(&self, farm: &FarmHandle) -> Result<()> {
        let (_stay, mut known_limits) = (farm.stay().await?, farm.pass.lock().await);
        let (segments, complete_below) = farm.rows.snapshot().await?;
        if segments.is_empty() {
            return Ok(());
        }
        let turn = self.turns.acquire().await;
        let settings = Arc::new(self.registry.farm(&farm.id).await?);
        let (mut models, mut behind) = (Vec::new(), BTreeSet::new());
        for version in self.registry.model_versions(&ModelFilter::live(&farm.id)).await? {
            let turbine = version.record.turbine.clone();
            match self.live(version, &mut known_limits).await {
                Err(error) if error.code == Code::Corrupt => {
                    tracing::error!(farm = %farm.id, %turbine, %error, "not monitored until it has a sound model");
                    behind.insert(turbine);
                }
                live => models.push(live?),
            }
        }
        let state = self.state(&farm.id).await?;
        let fresh = segments
            .iter()
            .filter(|segment| segment.sequence >= state.monitored_below)
            .map(|segment| segment.period.from)
            .min();
        let waiting = models.iter().filter_map(|model| match state.monitor.next_row(&model.turbine) {
            Some(next) if state.behind.contains(&model.turbine) => Some(next),
            Some(next) => fresh.map(|fresh| fresh.max(next)),
            None => Some(model.start),
        });
        let windows = waiting
            .min()
            .map_or_else(Vec::new, |from| Segment::windows(&segments, Period::between(Some(from), None)));
        drop(turn);
        for (done, &window) in windows.iter().enumerate() {
            let _turn = self.turns.acquire().await;
            farm.progress.send_replace(done as f32 / windows.len() as f32);
            let reached = if done + 1 == windows.len() {
                (complete_below, behind.clone())
            } else {
                (state.monitored_below, &behind | &state.behind)
            };
            self.monitor_window(farm, &settings, &models, &segments, window, reached).await?;
        }
        Ok(())
    }

    /// If the live version is damaged, the one that inference goes on serving stands in for it.
    async fn live(
        &self,
        model: ModelVersion,
        known: &mut HashMap<TurbineId, (Version, Arc<Limits>)>,
    ) -> Result<LiveModel> {
        let name =
            ModelName { farm: model.farm, turbine: model.record.turbine, version: Some(model.version) };
        let (version, limits) =
            match known.get(&name.turbine).filter(|(version, _)| *version == model.version) {
                Some(known) => known.clone(),
                None => {
                    let described = match self.inference.describe(&name).await {
                        Err(error) if error.code == Code::Corrupt => {
                            self.inference.describe(&ModelName { version: None, ..name.clone() }).await?
                        }
                        described => described?,
                    };
                    (described.version, Arc::new(Limits::from_json(&described.limits)?))
                }
            };
        known.insert(name.turbine.clone(), (version, limits.clone()));
        Ok(LiveModel { turbine: name.turbine, version, start: model.record.trained.until, limits })
    }

    async fn monitor_window(
        &self,
        farm: &FarmHandle,
        settings: &Arc<Farm>,
        models: &[LiveModel],
        segments: &[Segment],
        window: Period,
        (monitored_below, behind): (u64, BTreeSet<TurbineId>),
    ) -> Result<()> {
        // The scores have no spool, so their numbers must come from a listing.
        farm.scores.snapshot().await?;
        let _turn = farm.state.lock().await;
        let State { monitor, carries, mut introduced, .. } = self.state(&farm.id).await?;
        let mut driver = Driver { monitor, carries };
        let source = StoredFarm { farm, segments, inference: &self.inference };
        let predicted = driver.predict(&source, models, window).await?;
        let events =
            self.registry.events(&farm.id, Period::new(window.from - LATE_EVENTS, window.until)).await?;

        // The registry must know of a turbine to have a model trained for it.
        let strangers = predicted.without_model.iter().filter(|&turbine| introduced.insert(turbine.clone()));
        let strangers: Vec<Turbine> =
            strangers.map(|id| Turbine { id: id.clone(), asset: Asset::default() }).collect();
        if !strangers.is_empty() {
            self.registry.put_turbines(&farm.id, strangers).await?;
        }

        let settings = settings.clone();
        let (driver, changed_alarms, steps, scores) = blocking(move || {
            let MonitoredWindow { alarms, steps, scores } = driver.monitor(&settings, &events, predicted);
            let frames = scores.into_iter().map(|(turbine, scores)| Ok((turbine, scores_to_frame(scores)?)));
            Ok((driver, alarms, steps, frames.collect::<Result<Frames<String>>>()?))
        })
        .await?;
        let state =
            State { monitor: driver.monitor, carries: driver.carries, introduced, behind, monitored_below };
        farm.scores.draft().await.write(&scores).await?;

        self.counts.rows.add("monitored", scores.values().map(|own| own.len() as u64).sum());
        for alarm in &steps {
            let step = alarm.history.last().map(|change| change.step.as_str());
            step.into_iter().for_each(|step| self.counts.steps.add(step, 1));
            tracing::info!(farm = %alarm.farm, turbine = %alarm.turbine, component = %alarm.component, severity = %alarm.severity, step, "alarm");
        }
        let id = farm.id.clone();
        self.commit(move |records: &mut Writer| {
            alarms::save(records, &changed_alarms, &steps)?;
            state
                .monitor
                .statuses()
                .try_for_each(|status| records.put(STATUSES.key().name(&id).name(&status.turbine), status))?;
            records.put(State::key(&id), &state)
        })
        .await
    }

    /// Writes records, and wakes those who follow the alarms.
    pub(crate) async fn commit<T: Send + 'static>(
        &self,
        write: impl FnOnce(&mut Writer) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let Self { records, alarm_logged, .. } = self.clone();
        // A task of its own, so that they are woken even if the caller leaves.
        let committing =
            tokio::spawn(
                async move { records.write(write).await.inspect(|_| alarm_logged.send_replace(())) },
            );
        committing.await.map_err(Error::internal)?
    }
}
