//! A pass over the rows that are stored and not yet monitored.
//!
//! Each window's predictions are written first, and then its alarms and the farm's state in one commit. A pass that
//! is cut short is simply repeated from the last commit, and writes the same again.

use std::{
    collections::{BTreeMap, BTreeSet, HashMap},
    sync::Arc,
};

use rotorwatch_detect::{Batch, Handover, Limits, Monitor, WARM_UP};
use rotorwatch_domain::{
    Asset, Code, Error, Farm, FarmId, Frame, ModelVersion, Period, Result, Scores, Span, Timestamp, Turbine,
    TurbineId, TurbineStatus, Version,
};
use rotorwatch_rpc::{ModelFilter, ModelName, Prediction};
use rotorwatch_store::{
    Frames, Key, Query, Segment, Table, Writer, blocking, scores_from_frame, scores_to_frame,
};
use serde::{Deserialize, Serialize};

use crate::{Detector, alarms, farm::FarmHandle};

/// By farm.
const STATES: Table<State> = Table::new("state");
/// By farm and turbine.
pub(crate) const STATUSES: Table<TurbineStatus> = Table::new("status");
/// A repair that is logged up to this long afterwards still starts a new baseline.
const LATE_EVENTS: Span = Span::days(30);

#[derive(Default, Serialize, Deserialize)]
pub(crate) struct State {
    pub(crate) monitor: Monitor,
    /// Each with the version that it came from.
    carries: BTreeMap<TurbineId, (Version, Vec<u8>)>,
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

/// A turbine's live model.
#[derive(Clone)]
struct Live {
    name: ModelName,
    version: Version,
    trained_until: Timestamp,
    limits: Arc<Limits>,
}

impl Live {
    /// Takes its turbine's rows, with the columns that it reads.
    fn read_from(&self, frames: &mut Frames) -> Frame {
        let mut rows = frames.remove(&self.name.turbine).unwrap_or_default();
        rows.retain(|name| self.limits.reads(name));
        rows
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
        let waiting = models.iter().filter_map(|model| match state.monitor.next_row(&model.name.turbine) {
            Some(next) if state.behind.contains(&model.name.turbine) => Some(next),
            Some(next) => fresh.map(|fresh| fresh.max(next)),
            None => Some(model.trained_until),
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
    ) -> Result<Live> {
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
        Ok(Live {
            name: ModelName { version: Some(version), ..name },
            version,
            trained_until: model.record.trained.until,
            limits,
        })
    }

    async fn predict(
        &self,
        models: &[Live],
        frames: &[Frame],
        carries: Vec<Vec<u8>>,
    ) -> Result<Vec<Prediction>> {
        let each =
            models.iter().zip(frames).zip(carries).map(|((model, rows), carry)| (&model.name, rows, carry));
        self.inference.predict_each(each.collect()).await
    }

    /// Gives a carry-over to each turbine that has none from its live model. Of those that had another model, it
    /// gives what both made of the same days.
    async fn warm_up(
        &self,
        farm: &FarmHandle,
        models: &[Live],
        segments: &[Segment],
        state: &mut State,
    ) -> Result<HashMap<TurbineId, Handover>> {
        let is_cold = |model: &&Live| {
            state.carries.get(&model.name.turbine).is_none_or(|(version, _)| *version != model.version)
        };
        let start = |model: &Live| state.monitor.next_row(&model.name.turbine).unwrap_or(model.trained_until);
        let cold: Vec<(&Live, Timestamp)> =
            models.iter().filter(is_cold).map(|model| (model, start(model))).collect();
        let mut handovers = HashMap::new();
        for start in cold.iter().map(|(_, start)| *start).collect::<BTreeSet<_>>() {
            let (period, scored) = (Period::new(start - WARM_UP, start), farm.scores.snapshot().await?.0);
            let mut past = farm.rows.history.read(segments, Query::of(period)).await?;
            let mut scores = farm.scores.history.read(&scored, Query::of(period)).await?;
            let models: Vec<Live> =
                cold.iter().filter(|(_, own)| *own == start).map(|&(model, _)| model.clone()).collect();
            let frames: Vec<Frame> = models.iter().map(|model| model.read_from(&mut past)).collect();
            let predictions = self.predict(&models, &frames, vec![Vec::new(); models.len()]).await?;
            for (model, Prediction { forecast: new, carry, .. }) in models.iter().zip(predictions) {
                let turbine = &model.name.turbine;
                state.carries.insert(turbine.clone(), (model.version, carry));
                if let Some(old) = scores.remove(turbine) {
                    handovers
                        .insert(turbine.clone(), Handover { old: scores_from_frame(old)?.forecast, new });
                }
            }
        }
        Ok(handovers)
    }

    async fn monitor_window(
        &self,
        farm: &FarmHandle,
        settings: &Arc<Farm>,
        models: &[Live],
        segments: &[Segment],
        window: Period,
        (monitored_below, behind): (u64, BTreeSet<TurbineId>),
    ) -> Result<()> {
        // The scores have no spool, so their numbers must come from a listing.
        farm.scores.snapshot().await?;
        let _turn = farm.state.lock().await;
        let mut state = State { monitored_below, behind, ..self.state(&farm.id).await? };
        let mut handovers = self.warm_up(farm, models, segments, &mut state).await?;
        let mut stored = farm.rows.history.read(segments, Query::of(window)).await?;
        let events =
            self.registry.events(&farm.id, Period::new(window.from - LATE_EVENTS, window.until)).await?;

        let mut frames = Vec::new();
        for model in models {
            let from = state.monitor.next_row(&model.name.turbine).unwrap_or(model.trained_until);
            frames.push(model.read_from(&mut stored).during(Period::between(Some(from), None)));
        }
        let carries = models.iter().map(|model| {
            state.carries.remove(&model.name.turbine).map(|(_, carry)| carry).unwrap_or_default()
        });
        let predictions = self.predict(models, &frames, carries.collect()).await?;
        let predictions: Vec<((Prediction, Frame), Live)> =
            predictions.into_iter().zip(frames).zip(models.to_vec()).collect();

        // What is left is of turbines with no model. The registry must know of them to have one trained.
        let strangers = stored.into_keys().filter(|turbine| state.introduced.insert(turbine.clone()));
        let strangers: Vec<Turbine> = strangers.map(|id| Turbine { id, asset: Asset::default() }).collect();
        if !strangers.is_empty() {
            self.registry.put_turbines(&farm.id, strangers).await?;
        }

        let settings = settings.clone();
        let (state, outcome, scores) = blocking(move || {
            let limits: Vec<Arc<Limits>> =
                predictions.iter().map(|(.., model)| model.limits.clone()).collect();
            let batches =
                predictions.into_iter().zip(&limits).map(|(((prediction, rows), model), limits)| {
                    state.carries.insert(model.name.turbine.clone(), (model.version, prediction.carry));
                    Batch {
                        handover: handovers.remove(&model.name.turbine),
                        turbine: model.name.turbine,
                        version: model.version,
                        limits,
                        start: model.trained_until,
                        rows,
                        forecast: prediction.forecast,
                    }
                });
            let mut batches: Vec<Batch> = batches.collect();
            let mut outcome = state.monitor.advance(&settings, &events, &mut batches);
            let scores = batches.into_iter().zip(std::mem::take(&mut outcome.charts));
            let scores = scores.map(|(batch, charts)| {
                Ok((batch.turbine, scores_to_frame(Scores { forecast: batch.forecast, charts })?))
            });
            Ok((state, outcome, scores.collect::<Result<Frames<String>>>()?))
        })
        .await?;
        farm.scores.draft().await.write(&scores).await?;

        self.counts.rows.add("monitored", scores.values().map(|own| own.len() as u64).sum());
        for alarm in &outcome.steps {
            let step = alarm.history.last().map(|change| change.step.as_str());
            step.into_iter().for_each(|step| self.counts.steps.add(step, 1));
            tracing::info!(farm = %alarm.farm, turbine = %alarm.turbine, component = %alarm.component, severity = %alarm.severity, step, "alarm");
        }
        let id = farm.id.clone();
        self.commit(move |records: &mut Writer| {
            alarms::save(records, &outcome.alarms, &outcome.steps)?;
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
