//! Withdraws rows, requests replays, and recounts a farm's feed after a correction.

use futures::{StreamExt, TryStreamExt};
use rotorwatch_domain::{Error, Farm, Period, Result, Span, Timestamp, Withdrawal};
use rotorwatch_rpc::{Selection, Withdrawn};
use rotorwatch_store::Segment;

use super::reading;
use crate::{
    records::{
        feed::{Feed, LIVE_ROW_AGE},
        replay_marks,
    },
    state::{budget::Budget, detector::Detector, farm::FarmHandle},
};

/// Withdraws the selected values, or with `dry_run` only counts them. The withdrawal takes effect
/// when the registry records it.
pub(crate) async fn withdraw(
    detector: &Detector,
    farm: &FarmHandle,
    mut selection: Selection,
    by: String,
    note: String,
    dry_run: bool,
) -> Result<Withdrawn> {
    validate_selection(&selection)?;
    let _placement_guard = farm.lock_placement().await?;
    // A pass must read all its rows under the same corrections, so none may run meanwhile.
    let _pass_guard = farm.pass_cache.lock().await;
    let segments = farm.rows.snapshot().await?.segments;

    let plan = detector.registry.monitoring_plan(&farm.id, None).await?;
    for turbine in &mut selection.turbines {
        *turbine = plan.corrections.current_turbine_name(turbine);
    }
    for signal in &mut selection.signals {
        *signal = plan.corrections.current_signal_name(signal);
    }
    farm.rows.history.set_corrections(plan.corrections);

    let Some(withdrawn) = count_selected(farm, &detector.budget, &segments, &selection).await?
    else {
        return Err(Error::not_found(format!(
            "farm {} has no stored value of those turbines and signals in that period",
            farm.id
        )));
    };
    if dry_run {
        return Ok(withdrawn);
    }

    let withdrawal = Withdrawal {
        turbines: selection.turbines,
        signals: selection.signals,
        period: withdrawn.period,
        below: segments.last().map_or(0, |last| last.sequence + 1),
    };
    // The worker is woken before the call, so that it finds the withdrawal even if the registry's
    // answer is lost. Its pass waits for the lock that this function holds.
    farm.wake();
    let number = detector
        .registry
        .record_withdrawal(&farm.id, withdrawal, withdrawn.values, by, note)
        .await?;
    if let Ok(plan) = detector.registry.monitoring_plan(&farm.id, None).await {
        farm.rows.history.set_corrections(plan.corrections);
    }
    Ok(Withdrawn {
        correction: Some(number),
        ..withdrawn
    })
}

fn validate_selection(selection: &Selection) -> Result<()> {
    if selection.period == Period::ALWAYS
        && selection.turbines.is_empty()
        && selection.signals.is_empty()
    {
        return Err(Error::invalid(
            "say what to withdraw: by turbine, signal or period",
        ));
    }
    if selection.turbines.len() > Farm::MAX_TURBINES || selection.signals.len() > Farm::MAX_SIGNALS
    {
        return Err(Error::invalid(
            "the withdrawal names more turbines or signals than a farm can have",
        ));
    }
    Ok(())
}

/// Counts the rows and values that a withdrawal would remove from these segments. Returns `None` if
/// there are none.
async fn count_selected(
    farm: &FarmHandle,
    budget: &Budget,
    segments: &[Segment],
    selection: &Selection,
) -> Result<Option<Withdrawn>> {
    let mut total: Option<Withdrawn> = None;
    let mut pieces = farm
        .rows
        .history
        .read_in_pieces(segments, reading::rows_query(selection))
        .boxed();
    while let Some(frames) = budget.read_next(&mut pieces).await? {
        for frame in frames.into_values() {
            for (row, &time) in frame.times().iter().enumerate() {
                let value_count = frame
                    .columns()
                    .iter()
                    .filter(|(_, values)| !values[row].is_nan())
                    .count() as u64;
                if value_count == 0 && !selection.signals.is_empty() {
                    continue;
                }
                let period = Period::new(time, time + Span::ROW);
                let total = total.get_or_insert(Withdrawn {
                    rows: 0,
                    values: 0,
                    period,
                    correction: None,
                });
                total.rows += 1;
                total.values += value_count;
                total.period = total.period.spanning(period);
            }
        }
    }
    Ok(total)
}

/// Records a replay in the registry, and asks the farm's worker to monitor again from `from`.
pub(crate) async fn request_replay(
    detector: &Detector,
    farm: &FarmHandle,
    from: Timestamp,
    by: String,
) -> Result<()> {
    let placement_guard = farm.lock_placement().await?;
    detector
        .registry
        .record_replay(&farm.id, Period::between(Some(from), None), by)
        .await?;
    let id = farm.id.clone();
    let marking = detector.records.write(move |records| {
        let _placement_guard = placement_guard;
        replay_marks::set(records, &id, from)
    });
    marking.await.inspect(|()| farm.wake())
}

/// Rebuilds and stores the farm's feed from its stored rows, after a correction has renamed or
/// withdrawn some of them.
pub(crate) async fn recount_feed(detector: &Detector, farm: &FarmHandle) -> Result<Feed> {
    let id = farm.id.clone();
    let before = detector
        .records
        .read(move |records| Feed::read(records, &id))
        .await?;

    let history = &farm.rows.history;
    let segments = farm.rows.snapshot().await?.segments;
    let mut recounted = Feed::default();
    for window in Segment::windows(&segments, Period::ALWAYS) {
        let mut pieces = history
            .read_in_pieces(&segments, history.times_query(window))
            .boxed();
        while let Some(frames) = pieces.try_next().await? {
            for (turbine, rows) in frames {
                recounted.add_times(&turbine, rows.times(), Timestamp::now());
            }
        }
    }

    // A farm stops being live if only withdrawn rows had made it so.
    let has_live_row = |since: &Timestamp| {
        recounted
            .newest
            .values()
            .any(|&newest| *since - newest <= LIVE_ROW_AGE)
    };
    recounted.live_since = before
        .live_since
        .filter(has_live_row)
        .or(recounted.live_since);

    let id = farm.id.clone();
    let corrections = history.corrections();
    let writing = detector.records.write(move |records| {
        let mut current = Feed::read(records, &id)?;
        let arrived_meanwhile = std::mem::take(&mut current.newest)
            .into_iter()
            .filter(|(turbine, newest)| before.newest.get(turbine) != Some(newest));
        for (turbine, newest) in arrived_meanwhile {
            recounted.add_times(
                &corrections.current_turbine_name(&turbine),
                &[newest],
                Timestamp::now(),
            );
        }
        records.put(Feed::key(&id), &recounted)?;
        Ok(recounted)
    });
    writing.await
}
