//! The portfolio at a glance.

use rotorwatch_domain::{
    FarmId, FarmStatus, Result, Span, Timestamp, TurbineId, notification::Channel,
};
use rotorwatch_store::Reader;

use crate::{
    Registry, farms, feeds, jobs, notifications::channels, policies, scheduler, versions::Lineup,
};

/// For the detector: since when a farm's turbines must have sent rows, and which have had a model for that long.
type Query = (FarmId, Timestamp, Vec<TurbineId>);

/// All but the detector's part, and what to ask it.
fn known(
    records: &Reader,
    farm: FarmId,
    now: Timestamp,
    failing_channels: &[Channel],
) -> Result<(FarmStatus, Query)> {
    let policy = policies::get(records, &farm)?;
    let turbines = farms::active_turbine_ids(records, &farm)?;
    let mut lineups = Lineup::of_farm(records, &farm)?;
    lineups.retain(|lineup| turbines.binary_search(&lineup.turbine).is_ok());
    let those = |wanted: &dyn Fn(&Lineup) -> bool| {
        lineups
            .iter()
            .filter(|lineup| wanted(lineup))
            .map(|lineup| lineup.turbine.clone())
            .collect::<Vec<_>>()
    };
    let modelled = those(&|lineup| lineup.live.is_some());
    let status = FarmStatus {
        turbines: turbines.len() as u32,
        monitoring: None,
        without_model: turbines
            .into_iter()
            .filter(|turbine| modelled.binary_search(turbine).is_err())
            .collect(),
        stale: those(&|lineup| {
            lineup
                .live
                .is_some_and(|(_, until)| now - until > Span::days(policy.stale_days.into()))
        }),
        candidates: those(&|lineup| lineup.candidate.is_some()),
        failed_job: jobs::last_failure(records, &farm)?,
        next_training: scheduler::next_training(records, &farm)?,
        failing_channels: failing_channels
            .iter()
            .filter(|channel| channel.subscription.covers(&farm))
            .map(|channel| channel.name.to_string())
            .collect(),
        failing_feeds: feeds::failing(records, &farm)?,
        farm: farm.clone(),
    };
    let since = now - Span::hours(policy.silent_hours.into());
    let expected = those(&|lineup| lineup.live.is_some_and(|(_, until)| until < since));
    Ok((status, (farm, since, expected)))
}

impl Registry {
    pub(crate) async fn statuses(&self, farms: Vec<FarmId>) -> Result<Vec<FarmStatus>> {
        let now = self.clock.now();
        let reading = self.records.read(move |records| {
            let failing_channels = channels::failing(records)?;
            farms
                .into_iter()
                .map(|farm| known(records, farm, now, &failing_channels))
                .collect()
        });
        let (mut statuses, queries): (Vec<FarmStatus>, Vec<Query>) = reading.await?;
        let summaries = self.detector.summaries(queries).await;
        let mut summaries = summaries
            .inspect_err(|error| tracing::warn!(%error, "the status lacks the alarms"))
            .unwrap_or_default()
            .into_iter();
        for status in &mut statuses {
            status.monitoring = summaries.next().flatten();
            // The models of a replay of old data are as old as the data.
            if status
                .monitoring
                .as_ref()
                .is_some_and(|summary| !summary.live)
            {
                status.stale.clear();
            }
        }
        Ok(statuses)
    }
}
