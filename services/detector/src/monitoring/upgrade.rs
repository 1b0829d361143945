//! Converts a farm's [`LegacyState`] into its first checkpoint.

use rotorwatch_detect::Driver;
use rotorwatch_domain::{AlarmStep, FarmId, Result, Span, Timestamp, TurbineId};
use rotorwatch_store::Writer;

use crate::{
    records::{
        alarms, feed::Feed, legacy_state::LegacyState, origins::Origin, progress::Progress,
        verdicts,
    },
    state::{detector::Detector, driver_state::DriverState, farm::FarmHandle},
};

/// Replaces a farm's legacy state with a checkpoint and a progress record.
pub(super) async fn upgrade_farm(
    detector: &Detector,
    farm: &FarmHandle,
    state: LegacyState,
) -> Result<()> {
    let mut progress = Progress::from_legacy(&state);
    let last_rows: Vec<(TurbineId, Timestamp)> = state
        .monitor
        .statuses()
        .filter_map(|status| Some((status.turbine.clone(), status.last_row?)))
        .collect();

    if let Some(time) = progress.monitored_until {
        let driver = Driver {
            monitor: state.monitor,
            carries: state.carries,
        };
        let checkpoint = DriverState { time, driver }.save(&farm.checkpoints).await?;
        progress.checkpoints.push(checkpoint);
    }

    let id = farm.id.clone();
    let writing = detector.records.write(move |records| {
        if let Some(monitored_until) = progress.monitored_until {
            upgrade_alarms(records, &id, monitored_until)?;
        }

        let mut feed = Feed::read(records, &id)?;
        for (turbine, last_row) in last_rows {
            feed.add_times(&turbine, &[last_row], Timestamp::now());
        }
        records.put(Feed::key(&id), &feed)?;

        records.delete(LegacyState::key(&id));
        records.put(Progress::key(&id), &progress)
    });
    writing.await
}

/// Gives each stored alarm an origin, and each verdict a time in the data. The earlier formats kept
/// only a verdict's wall-clock time, which on a live farm is the same.
fn upgrade_alarms(records: &mut Writer, farm: &FarmId, monitored_until: Timestamp) -> Result<()> {
    for alarm in alarms::of_farm(records, farm)? {
        let raised_after = alarm.raised_at.min(monitored_until - Span::ROW);
        Origin::new(alarm.id, raised_after).save(records, farm)?;

        let closed = alarm
            .history
            .iter()
            .find(|change| change.step == AlarmStep::Closed);
        if let Some(closed) = closed
            && verdicts::time_of(records, &alarm)?.is_none()
        {
            let at = closed
                .at
                .max(alarm.raised_at + Span::ROW)
                .min(monitored_until);
            verdicts::store(records, &alarm, at)?;
        }
    }
    Ok(())
}
