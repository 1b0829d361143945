//! Taking over the state of formats 1 and 2, in which the monitor only moved forward. It becomes the farm's first
//! checkpoint.

use std::collections::BTreeSet;

use rotorwatch_detect::{Carries, Driver, Monitor};
use rotorwatch_domain::{AlarmStep, FarmId, Result, Span, Timestamp, TurbineId};
use rotorwatch_store::{Key, Table, Writer};
use serde::{Deserialize, Serialize};

use super::{Progress, checkpoints::State, publishing::Origin, timeline::Timeline, verdicts};
use crate::{Detector, alarms, farm::FarmHandle, feed::Feed};

/// By farm.
const STATES: Table<EarlierState> = Table::new("state");

#[derive(Serialize, Deserialize)]
pub(crate) struct EarlierState {
    monitor: Monitor,
    carries: Carries,
    /// The turbines that were passed over for want of a sound model.
    behind: BTreeSet<TurbineId>,
    monitored_below: u64,
}

impl EarlierState {
    pub(crate) fn key(farm: &FarmId) -> Key<Self> {
        STATES.key().name(farm)
    }

    /// All but the checkpoint.
    pub(super) fn progress(&self) -> Progress {
        let until = self
            .monitor
            .statuses()
            .filter_map(|status| status.last_row)
            .max()
            .map(|last| last + Span::ROW);
        let skipped = self
            .behind
            .iter()
            .filter_map(|turbine| Some((turbine.clone(), self.monitor.next_row(turbine)?)));
        Progress {
            monitored_until: until,
            monitored_below: self.monitored_below,
            timeline: Timeline::of_statuses(self.monitor.statuses()),
            skipped_since: skipped.collect(),
            upgraded_at: until,
            ..Progress::default()
        }
    }
}

/// Gives the stored alarms their origins, and their verdicts a time in the data. The earlier formats kept only the wall
/// clock's time of a verdict, which on a live farm is the same.
fn adopt_alarms(records: &mut Writer, farm: &FarmId, until: Timestamp) -> Result<()> {
    for alarm in alarms::of_farm(records, farm)? {
        Origin::new(alarm.id, alarm.raised_at.min(until - Span::ROW)).save(records, farm)?;
        let closed = alarm
            .history
            .iter()
            .find(|change| change.step == AlarmStep::Closed);
        if let Some(closed) = closed
            && verdicts::time_of(records, &alarm)?.is_none()
        {
            verdicts::store(
                records,
                &alarm,
                closed.at.max(alarm.raised_at + Span::ROW).min(until),
            )?;
        }
    }
    Ok(())
}

impl Detector {
    /// Replaces the state of an earlier format with a checkpoint and a progress.
    pub(super) async fn upgrade(&self, farm: &FarmHandle, state: EarlierState) -> Result<()> {
        let mut progress = state.progress();
        let last_rows = state
            .monitor
            .statuses()
            .filter_map(|status| Some((status.turbine.clone(), status.last_row?)));
        let last_rows: Vec<(TurbineId, Timestamp)> = last_rows.collect();
        if let Some(time) = progress.monitored_until {
            let driver = Driver {
                monitor: state.monitor,
                carries: state.carries,
            };
            progress.checkpoints.push(
                State { time, driver }
                    .encode()
                    .await?
                    .store(&farm.checkpoints)
                    .await?,
            );
        }
        let id = farm.id.clone();
        let writing = self.records.write(move |records| {
            progress
                .monitored_until
                .map(|until| adopt_alarms(records, &id, until))
                .transpose()?;
            let mut feed = Feed::read(records, &id)?;
            last_rows
                .iter()
                .for_each(|(turbine, last)| feed.note_rows(turbine, &[*last], Timestamp::now()));
            records.put(Feed::key(&id), &feed)?;
            records.delete(EarlierState::key(&id));
            records.put(Progress::key(&id), &progress)
        });
        writing.await
    }
}
