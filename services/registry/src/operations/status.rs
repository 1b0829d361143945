//! Each farm's status: what the registry knows of the farm, joined with the detector's summary.

use rotorwatch_domain::{
    FarmId, FarmStatus, Result, Span, Timestamp, TurbineId, notification::Channel,
};
use rotorwatch_store::Reader;

use crate::{
    records::{channels, feeds, jobs, policies, timetables, turbines, versions::Lineup},
    state::Registry,
};

/// What the detector's client takes to summarise a farm: the farm, the time since which turbines
/// must have sent rows, and the turbines whose live model was trained before that time.
type SummaryQuery = (FarmId, Timestamp, Vec<TurbineId>);

/// If the detector cannot be reached, the statuses have no `monitoring`, and that is no error.
pub(crate) async fn farm_statuses(
    registry: &Registry,
    farms: Vec<FarmId>,
) -> Result<Vec<FarmStatus>> {
    let now = registry.clock.now();
    let reading = registry.records.read(move |records| {
        let failing_channels = channels::failing(records)?;
        farms
            .into_iter()
            .map(|farm| status_from_records(records, farm, now, &failing_channels))
            .collect()
    });
    let (mut statuses, queries): (Vec<FarmStatus>, Vec<SummaryQuery>) = reading.await?;

    let summaries = match registry.detector.summaries(queries).await {
        Ok(summaries) => summaries,
        Err(error) => {
            tracing::warn!(%error, "the status lacks the alarms");
            Vec::new()
        }
    };
    for (status, summary) in statuses.iter_mut().zip(summaries) {
        // In a replay of old data, the models are as old as the data, so they are not stale.
        if summary.as_ref().is_some_and(|summary| !summary.live) {
            status.stale.clear();
        }
        status.monitoring = summary;
    }
    Ok(statuses)
}

/// A farm's status without the detector's summary, and the query for that summary.
fn status_from_records(
    records: &Reader,
    farm: FarmId,
    now: Timestamp,
    failing_channels: &[Channel],
) -> Result<(FarmStatus, SummaryQuery)> {
    let policy = policies::get(records, &farm)?;
    let active_turbines = turbines::active_ids(records, &farm)?;
    let mut lineups = Lineup::of_farm(records, &farm)?;
    lineups.retain(|lineup| active_turbines.binary_search(&lineup.turbine).is_ok());

    let stale_after = Span::days(policy.stale_days.into());
    let rows_expected_since = now - Span::hours(policy.silent_hours.into());
    let mut with_model = Vec::new();
    let mut stale = Vec::new();
    let mut expected_to_send = Vec::new();
    let mut candidates = Vec::new();
    for lineup in lineups {
        if lineup.candidate.is_some() {
            candidates.push(lineup.turbine.clone());
        }
        let Some(trained_until) = lineup.live_trained_until() else {
            continue;
        };
        if now - trained_until > stale_after {
            stale.push(lineup.turbine.clone());
        }
        if trained_until < rows_expected_since {
            expected_to_send.push(lineup.turbine.clone());
        }
        with_model.push(lineup.turbine);
    }

    let turbine_count = active_turbines.len() as u32;
    let mut without_model = active_turbines;
    without_model.retain(|turbine| with_model.binary_search(turbine).is_err());
    let failing_channels = failing_channels
        .iter()
        .filter(|channel| channel.subscription.covers(&farm))
        .map(|channel| channel.name.to_string())
        .collect();

    let status = FarmStatus {
        farm: farm.clone(),
        turbines: turbine_count,
        monitoring: None,
        without_model,
        stale,
        candidates,
        failed_job: jobs::last_failure(records, &farm)?,
        next_training: timetables::next_training(records, &farm)?,
        failing_channels,
        failing_feeds: feeds::failing(records, &farm)?,
    };
    Ok((status, (farm, rows_expected_since, expected_to_send)))
}
