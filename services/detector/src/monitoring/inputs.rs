//! Brings a farm's turbines, logbook, corrections, models and new rows into a pass, and so decides
//! how far back the pass must go.

use std::collections::BTreeSet;

use rotorwatch_domain::{
    Asset, Period, PlannedTurbine, Result, Span, Timestamp, Turbine, TurbineId, Version,
};
use rotorwatch_store::Segment;

use super::{new_rows, pass::Pass};
use crate::{
    history::corrections,
    records::{assessments::FarmFacts, feed::Feed, overview::ModelState, replay_marks, verdicts},
};

/// Adds the turbines that have sent rows to the registry and the plan, if they are missing there.
/// The registry must know a turbine to have a model trained for it.
pub(super) async fn register_new_turbines(pass: &mut Pass<'_>, mut feed: Feed) -> Result<()> {
    if pass.has_new_corrections() {
        feed = corrections::recount_feed(pass.detector, pass.farm).await?;
    }

    let planned: BTreeSet<&TurbineId> = pass
        .plan
        .turbines
        .iter()
        .map(|turbine| &turbine.id)
        .collect();
    let new_turbines: Vec<TurbineId> = feed
        .newest
        .keys()
        .map(|turbine| pass.plan.corrections.current_turbine_name(turbine))
        .filter(|turbine| !planned.contains(turbine))
        .collect();
    if new_turbines.is_empty() {
        return Ok(());
    }

    let turbines = new_turbines.iter().map(|id| Turbine {
        id: id.clone(),
        asset: Asset::default(),
    });
    pass.detector
        .registry
        .put_turbines(&pass.farm.id, turbines.collect())
        .await?;
    for id in new_turbines {
        pass.plan.turbines.push(PlannedTurbine {
            id,
            live: None,
            retired: false,
        });
    }
    Ok(())
}

/// Sets `changed_facts` if the `stored` copy of the farm's policy and logbook is out of date.
pub(super) async fn refresh_facts(pass: &mut Pass<'_>, stored: Option<FarmFacts>) -> Result<()> {
    let revision = pass.plan.logbook_revision;
    // A rename changes which alarms and repairs belong together, even if the logbook is unchanged.
    let needs_logbook = stored
        .as_ref()
        .is_none_or(|facts| facts.logbook_revision != revision)
        || pass.has_new_corrections();

    let mut facts = stored.unwrap_or_default();
    if needs_logbook {
        let faults = pass.detector.registry.faults(&pass.farm.id).await?;
        facts.set_faults(faults, revision);
    }
    if needs_logbook || facts.reporting != pass.plan.reporting {
        pass.changed_facts = Some(FarmFacts {
            reporting: pass.plan.reporting.clone(),
            ..facts
        });
    }
    Ok(())
}

/// Enters everything that has changed since the last pass in the pass's `progress` and `rewind`.
pub(super) async fn find_changes(pass: &mut Pass<'_>, segments: &[Segment]) -> Result<()> {
    let history = &pass.farm.rows.history;
    new_rows::update_rows_end(
        history,
        segments,
        pass.has_new_corrections(),
        &mut pass.progress,
    )
    .await?;
    pass.rewind
        .add_corrections(&pass.plan.corrections, &mut pass.progress);
    reconcile_withdrawn_end(pass).await?;
    update_timeline(pass).await?;

    let monitored_until = pass.progress.monitored_until;
    let replay_limit =
        monitored_until.map_or(Timestamp::MIN, |until| until - pass.detector.bounds.replay);
    let late_rows = new_rows::find_late_rows(history, segments, &pass.progress).await?;
    let changed_periods = late_rows
        .periods
        .into_iter()
        .chain(pass.plan.changed_events);
    for period in changed_periods {
        pass.rewind
            .add_change(period, replay_limit, &mut pass.progress);
    }
    pass.progress.event_revision = pass.plan.event_revision;

    // If the late rows were compared with the stored ones, the replay's start is stored as a mark.
    // This pass might be killed after writing scores, and the rows then be changed back. The next
    // comparison would find no difference, so only the mark would get those scores corrected.
    if late_rows.were_compared
        && let Some(from) = pass.rewind.from
    {
        let id = pass.farm.id.clone();
        let marking = pass.detector.records.write(move |records| {
            replay_marks::set(records, &id, from)?;
            records.get(&replay_marks::key(&id))
        });
        pass.mark = marking.await?;
    }
    if let Some(mark) = pass.mark {
        pass.rewind.add_request(mark.from);
    }

    // The rows end before the monitored ones did if the newest have been withdrawn.
    let rows_end = pass.progress.rows_end.unwrap_or(Timestamp::MIN);
    if monitored_until.is_some_and(|until| rows_end < until) {
        pass.rewind.add_request(rows_end);
    }
    Ok(())
}

/// Handles the rows that come after a withdrawal of the newest rows.
///
/// Such a withdrawal leaves some models, retirements and verdicts dated beyond the end of the rows.
/// They keep their dates if the withdrawal is undone or all the rows are sent again. If other rows
/// come instead, the withdrawn ones had wrong dates, and everything that was done meanwhile takes
/// effect with the new rows.
async fn reconcile_withdrawn_end(pass: &mut Pass<'_>) -> Result<()> {
    let Some(end_before_withdrawal) = pass.progress.end_before_withdrawal else {
        return Ok(());
    };
    let previous_end = pass.previous_end();
    let end = pass.end();
    if end <= previous_end {
        return Ok(());
    }

    // The last pass applied later retirements where its rows ended, which may now be too early.
    let has_later_retirement = pass
        .progress
        .timeline
        .retirements()
        .any(|(_, retired_at)| retired_at > previous_end);
    if has_later_retirement {
        replay_retirement(pass, previous_end);
    }

    // Rows that stop short of the old end are replacements, so the changes that are dated beyond
    // them are moved back. A new correction is the exception: undoing one of several withdrawals
    // also brings back rows that stop short of the old end.
    if end < end_before_withdrawal && !pass.has_new_corrections() {
        let id = pass.farm.id.clone();
        pass.detector
            .records
            .write(move |records| verdicts::pull_back(records, &id, previous_end))
            .await?;
        pass.progress.timeline.pull_back(previous_end);
        pass.progress.end_before_withdrawal = None;
    }
    Ok(())
}

/// Replays from one row before `retired_at`, because the state at exactly that time may include a
/// retirement that no longer applies.
fn replay_retirement(pass: &mut Pass<'_>, retired_at: Timestamp) {
    if let Some(monitored_until) = pass.progress.monitored_until {
        let from = retired_at.min(monitored_until) - Span::ROW;
        replay_from(pass, from);
    }
}

/// Marks everything from `from` on as changed. The limit on automatic replays does not apply.
fn replay_from(pass: &mut Pass<'_>, from: Timestamp) {
    let changed = Period::between(Some(from), None);
    pass.rewind
        .add_change(changed, Timestamp::MIN, &mut pass.progress);
}

/// Enters the alarm budget, the live models and the retirements in the timeline.
async fn update_timeline(pass: &mut Pass<'_>) -> Result<()> {
    let now = pass.progress.time_of_new_changes();
    pass.progress
        .timeline
        .set_budget(pass.plan.farm.alarm_budget, now);

    let mut live_models = Vec::new();
    for turbine in &pass.plan.turbines {
        if !turbine.retired
            && let Some((version, _)) = turbine.live
        {
            live_models.push((turbine.id.clone(), version));
        }
    }
    pass.models.load_all(live_models).await?;

    for PlannedTurbine { id, live, retired } in pass.plan.turbines.clone() {
        if retired {
            retire_turbine(pass, id, live.map(|(version, _)| version));
        } else if let Some((version, trained_until)) = live {
            assign_model(pass, id, version, trained_until).await?;
        } else {
            pass.model_states.insert(id, ModelState::None);
        }
    }
    Ok(())
}

fn retire_turbine(pass: &mut Pass<'_>, turbine: TurbineId, live: Option<Version>) {
    let now = pass.progress.time_of_new_changes();
    let is_new_retirement = pass.progress.timeline.retire(&turbine, live, now);
    if is_new_retirement && let Some(monitored_until) = pass.progress.monitored_until {
        pass.rewind.add_request(monitored_until);
    }
    if let Some(version) = live {
        pass.models.add_retired(turbine, version);
    }
}

/// Chooses the model of a turbine that is not retired, and enters it in the timeline.
async fn assign_model(
    pass: &mut Pass<'_>,
    turbine: TurbineId,
    live: Version,
    trained_until: Timestamp,
) -> Result<()> {
    let model_state = pass.models.choose(&turbine, live).await?;
    let usable_version = pass.models.current_version(&turbine);
    if let Some(retired_at) = pass.progress.timeline.cancel_retirement(&turbine) {
        replay_retirement(pass, retired_at);
    }

    let version = usable_version.unwrap_or(live);
    let now = pass.progress.time_of_new_changes();
    let monitored_until = pass.progress.monitored_until;
    let timeline = &mut pass.progress.timeline;
    timeline.discard_misdated_start(&turbine, version, trained_until, monitored_until);
    if let Some(first_model_start) = timeline.assign(&turbine, version, trained_until, now) {
        replay_from(pass, first_model_start);
    }

    // The rows that were skipped for lack of a usable model can be monitored now.
    if usable_version.is_some()
        && let Some(skipped_since) = pass.progress.skipped_since.remove(&turbine)
    {
        replay_from(pass, skipped_since);
    }
    pass.model_states.insert(turbine, model_state);
    Ok(())
}
