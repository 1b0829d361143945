//! Jobs that the data calls for: a new turbine, a new part, drifted calibration, or a candidate to judge.

use std::collections::BTreeMap;

use futures::TryStreamExt;
use rotorwatch_domain::{
    Component, Event, EventKind, FarmId, Job, JobKind, JobSpec, Period, Policy, Promotion, Result,
    Role, SignalName, Span, Timestamp, Trigger, TurbineId, TurbineStatus,
};
use rotorwatch_rpc::Selection;
use rotorwatch_store::{Reader, Table, Writer};

use crate::{Registry, audit::Author, farms, jobs, policies, scheduler::routine, versions::Lineup};

/// The latest repair of each component that no training has been asked for, by farm, turbine and component.
const REPAIRS: Table<Repair> = Table::new("repair");
/// When each turbine was last the cause of a training, by farm and turbine.
const FIRED: Table<Timestamp> = Table::new("trigger");
/// When each farm's candidates were last sent to be judged.
const JUDGED: Table<Timestamp> = Table::new("trigger_judged");
/// A cause that a training did not remove is left alone for this long.
const PAUSE: Span = Span::days(14);

type Repair = (TurbineId, Component, Timestamp);

pub(crate) fn note_event(records: &mut Writer, farm: &FarmId, event: &Event) -> Result<()> {
    let Some(component) = event
        .component
        .clone()
        .filter(|_| event.kind == EventKind::Repair)
    else {
        return Ok(());
    };
    let key = REPAIRS
        .key()
        .name(farm)
        .name(&event.turbine)
        .name(&component);
    let at = event.end.unwrap_or(event.start);
    match records.get(&key)? {
        Some((.., later)) if later > at => Ok(()),
        _ => records.put(key, &(event.turbine.clone(), component, at)),
    }
}

/// A repair that is deleted calls for no training.
pub(crate) fn forget_event(records: &mut Writer, farm: &FarmId, event: &Event) -> Result<()> {
    let Some(component) = event
        .component
        .as_ref()
        .filter(|_| event.kind == EventKind::Repair)
    else {
        return Ok(());
    };
    let key = REPAIRS
        .key()
        .name(farm)
        .name(&event.turbine)
        .name(component);
    if records
        .get(&key)?
        .is_some_and(|(.., at)| at == event.end.unwrap_or(event.start))
    {
        records.delete(key);
    }
    Ok(())
}

pub(crate) fn forget_turbine(
    records: &mut Writer,
    farm: &FarmId,
    turbine: &TurbineId,
) -> Result<()> {
    records.delete(FIRED.key().name(farm).name(turbine));
    records
        .delete_all(&REPAIRS.key().name(farm).name(turbine))
        .map(drop)
}

pub(crate) fn forget(records: &mut Writer, farm: &FarmId) -> Result<()> {
    records.delete(JUDGED.key().name(farm));
    records.delete_all(&FIRED.key().name(farm))?;
    records.delete_all(&REPAIRS.key().name(farm)).map(drop)
}

/// What the registry itself knows that bears on a farm's triggers.
struct Known {
    farm: FarmId,
    policy: Policy,
    power: Option<SignalName>,
    /// Every turbine that is not retired, with whether it may be a cause now.
    turbines: Vec<(Lineup, bool)>,
    repairs: Vec<Repair>,
    may_judge: bool,
}

impl Known {
    /// Absent if nothing could be due.
    fn read(records: &Reader, farm: FarmId, now: Timestamp) -> Result<Option<Self>> {
        let policy = policies::get(records, &farm)?;
        let mut turbines = Vec::new();
        for turbine in farms::active_turbine_ids(records, &farm)? {
            let rested = records
                .get(&FIRED.key().name(&farm).name(&turbine))?
                .is_none_or(|last| now - last >= PAUSE);
            turbines.push((Lineup::read(records, &farm, &turbine)?, rested));
        }
        let waits = turbines.iter().any(|(lineup, _)| {
            lineup
                .candidate
                .is_some_and(|candidate| candidate.due.is_some())
        });
        let may_judge = waits
            && records
                .get(&JUDGED.key().name(&farm))?
                .is_none_or(|last| now - last >= Span::DAY);
        if policy.triggers.is_empty() && !may_judge {
            return Ok(None);
        }
        let power = farms::get(records, &farm)?
            .signals
            .into_iter()
            .find(|signal| signal.is(Role::Power))
            .map(|signal| signal.name);
        let repairs = records
            .scan(&REPAIRS.key().name(&farm))
            .collect::<Result<_>>()?;
        Ok(Some(Self {
            farm,
            policy,
            power,
            turbines,
            repairs,
            may_judge,
        }))
    }
}

impl Registry {
    /// Whether the turbine produced in as many rows of the period as the policy asks.
    async fn has_enough(&self, known: &Known, turbine: &TurbineId, period: Period) -> Result<bool> {
        let enough = known.policy.enough_rows as usize;
        let Some(power) = known
            .power
            .as_ref()
            .filter(|_| period.length() >= Span::ROW * enough as i64)
        else {
            return Ok(false);
        };
        let selection = Selection {
            turbines: vec![turbine.clone()],
            signals: vec![power.clone()],
            ..Selection::of(&known.farm, period)
        };
        let mut pieces = self.detector.rows(&selection).await?;
        let mut count = 0;
        while let Some((_, rows)) = pieces.try_next().await?.filter(|_| count < enough) {
            count += rows
                .column(power)
                .unwrap_or_default()
                .iter()
                .filter(|&&power| power > 0.0)
                .count();
        }
        Ok(count >= enough)
    }

    /// Each turbine that calls for a training, with why; and the repairs that need no more thought.
    async fn causes(
        &self,
        known: &Known,
        statuses: &[TurbineStatus],
        now: Timestamp,
    ) -> Result<(BTreeMap<TurbineId, String>, Vec<Repair>)> {
        let policy = &known.policy;
        let mut causes = BTreeMap::new();
        let mut settled = Vec::new();
        let is_on = |trigger| policy.triggers.contains(&trigger);
        let kept_back = if policy.promotion == Promotion::Shadow {
            Span::default()
        } else {
            policy.trial()
        };
        for (
            Lineup {
                turbine,
                latest,
                live,
                pinned,
                candidate,
                ..
            },
            rested,
        ) in &known.turbines
        {
            let window = Period::new(now - Span::days(policy.window_days.into()), now);
            if is_on(Trigger::NewTurbine)
                && latest.0 == 0
                && *rested
                && self.has_enough(known, turbine, window).await?
            {
                causes.insert(turbine.clone(), format!("{turbine} is new."));
            }
            let status = statuses.iter().find(|status| status.turbine == *turbine);
            let Some(((version, trained_until), status)) = live.zip(status).filter(|_| !pinned)
            else {
                continue;
            };
            let coverage = status.coverage.filter(|&share| {
                status.model_version == version && f64::from(share) < policy.drift_coverage
            });
            if let Some(share) =
                coverage.filter(|_| is_on(Trigger::Drift) && *rested && candidate.is_none())
            {
                causes.insert(
                    turbine.clone(),
                    format!(
                        "The 95% band of {turbine} holds only {:.0}% of the values.",
                        100.0 * share
                    ),
                );
            }
            for repair @ (_, component, at) in known
                .repairs
                .iter()
                .filter(|(own, ..)| own == turbine && is_on(Trigger::Replacement))
            {
                let since = |until: Timestamp| Period::new(*at, until.max(*at));
                if self
                    .has_enough(known, turbine, since(trained_until))
                    .await?
                {
                    settled.push(repair.clone());
                } else if self
                    .has_enough(
                        known,
                        turbine,
                        since(status.last_row.unwrap_or(*at).min(now) - kept_back),
                    )
                    .await?
                {
                    causes.insert(
                        turbine.clone(),
                        format!(
                            "The {} of {turbine} was replaced on {}.",
                            component.label(),
                            at.date()
                        ),
                    );
                    settled.push(repair.clone());
                }
            }
        }
        Ok((causes, settled))
    }

    pub(crate) async fn submit_triggered(
        &self,
        farm: &FarmId,
        now: Timestamp,
    ) -> Result<Option<Job>> {
        let own = farm.clone();
        let Some(known) = self
            .records
            .read(move |records| Known::read(records, own, now))
            .await?
        else {
            return Ok(None);
        };
        let statuses = self.detector.statuses(farm).await?;
        let (causes, settled) = self.causes(&known, &statuses, now).await?;
        let is_due = |lineup: &Lineup| {
            let last_row = statuses
                .iter()
                .find(|status| status.turbine == lineup.turbine)
                .and_then(|status| status.last_row);
            lineup
                .candidate
                .and_then(|candidate| candidate.due)
                .zip(last_row)
                .is_some_and(|(due, last)| due <= last + Span::ROW)
        };
        let judges = known.may_judge && known.turbines.iter().any(|(lineup, _)| is_due(lineup));
        let Known { farm, policy, .. } = known;
        let submitting = self.records.write(move |records| {
            for (turbine, component, at) in settled {
                let key = REPAIRS.key().name(&farm).name(turbine).name(component);
                if records.get(&key)?.is_some_and(|(.., own)| own == at) {
                    records.delete(key);
                }
            }
            causes
                .keys()
                .try_for_each(|turbine| records.put(FIRED.key().name(&farm).name(turbine), &now))?;
            let spec = if !causes.is_empty() {
                let reason = causes
                    .values()
                    .map(String::as_str)
                    .take(5)
                    .collect::<Vec<_>>()
                    .join(" ");
                JobSpec {
                    turbines: causes.into_keys().collect(),
                    ..routine(&farm, &policy, now, reason)
                }
            } else if judges {
                records.put(JUDGED.key().name(&farm), &now)?;
                JobSpec {
                    kind: JobKind::Judge,
                    ..routine(
                        &farm,
                        &policy,
                        now,
                        "Candidates have new rows to be judged on.".to_owned(),
                    )
                }
            } else {
                return Ok(None);
            };
            jobs::create(records, &mut Author::scheduler(now), spec, "").map(Some)
        });
        submitting.await
    }
}
