//! Withdrawing rows, and replaying a farm on request.

use futures::StreamExt;
use rotorwatch_domain::{Error, Farm, Period, Result, Span, Timestamp, Withdrawal};
use rotorwatch_rpc::{Selection, Withdrawn};
use rotorwatch_store::Segment;

use crate::{Detector, budget::Budget, farm::FarmHandle, monitoring, reading};

/// What a withdrawal would take out of these segments. Absent if nothing.
async fn count(
    farm: &FarmHandle,
    budget: &Budget,
    segments: &[Segment],
    selection: &Selection,
) -> Result<Option<Withdrawn>> {
    let mut found: Option<Withdrawn> = None;
    let mut pieces = farm
        .rows
        .history
        .read_in_pieces(segments, reading::rows_query(selection))
        .boxed();
    while let Some(frames) = budget.read_next(&mut pieces).await? {
        for frame in frames.into_values() {
            for (row, &time) in frame.times().iter().enumerate() {
                let values = frame
                    .columns()
                    .iter()
                    .filter(|(_, values)| !values[row].is_nan())
                    .count() as u64;
                if values == 0 && !selection.signals.is_empty() {
                    continue;
                }
                let period = Period::new(time, time + Span::ROW);
                let found = found.get_or_insert(Withdrawn {
                    rows: 0,
                    values: 0,
                    period,
                    correction: None,
                });
                found.rows += 1;
                found.values += values;
                found.period = found.period.spanning(period);
            }
        }
    }
    Ok(found)
}

impl Detector {
    /// The registry records the withdrawal, and it takes effect with that.
    pub(crate) async fn withdraw(
        &self,
        farm: &FarmHandle,
        mut selection: Selection,
        by: String,
        note: String,
        dry_run: bool,
    ) -> Result<Withdrawn> {
        if selection.period == Period::ALWAYS
            && selection.turbines.is_empty()
            && selection.signals.is_empty()
        {
            return Err(Error::invalid(
                "say what to withdraw: by turbine, signal or period",
            ));
        }
        if selection.turbines.len() > Farm::MOST_TURBINES
            || selection.signals.len() > Farm::MOST_SIGNALS
        {
            return Err(Error::invalid(
                "the withdrawal names more turbines or signals than a farm can have",
            ));
        }
        let _stay = farm.stay().await?;
        // A pass reads all its rows through the same corrections.
        let _no_pass = farm.memory.lock().await;
        let (segments, _) = farm.rows.snapshot().await?;
        let corrections = self
            .registry
            .monitoring_plan(&farm.id, None)
            .await?
            .corrections;
        selection
            .turbines
            .iter_mut()
            .for_each(|turbine| *turbine = corrections.turbine(turbine));
        selection
            .signals
            .iter_mut()
            .for_each(|signal| *signal = corrections.signal(signal));
        farm.rows.history.set_corrections(corrections);
        let found = count(farm, &self.budget, &segments, &selection)
            .await?
            .ok_or_else(|| {
                Error::not_found(format!(
                    "farm {} has no stored value of those turbines and signals in that period",
                    farm.id
                ))
            })?;
        if dry_run {
            return Ok(found);
        }
        let withdrawal = Withdrawal {
            turbines: selection.turbines,
            signals: selection.signals,
            period: found.period,
            below: segments.last().map_or(0, |last| last.sequence + 1),
        };
        // The worker is woken before the call, so that it finds the withdrawal even if the registry's answer is lost. Its
        // pass waits for the lock that is held here.
        farm.wake();
        let number = self
            .registry
            .record_withdrawal(&farm.id, withdrawal, found.values, by, note)
            .await?;
        if let Ok(plan) = self.registry.monitoring_plan(&farm.id, None).await {
            farm.rows.history.set_corrections(plan.corrections);
        }
        Ok(Withdrawn {
            correction: Some(number),
            ..found
        })
    }

    /// Marks the farm, and has its worker go back.
    pub(crate) async fn request_replay(
        &self,
        farm: &FarmHandle,
        from: Timestamp,
        by: String,
    ) -> Result<()> {
        let stay = farm.stay().await?;
        self.registry
            .record_replay(&farm.id, Period::between(Some(from), None), by)
            .await?;
        let id = farm.id.clone();
        let marking = self.records.write(move |records| {
            let _stay = stay;
            monitoring::mark(records, &id, from)
        });
        marking.await.inspect(|()| farm.wake())
    }
}
