//! Streams a farm's rows, scores and monthly losses to a caller.

use std::{
    collections::{BTreeMap, HashSet},
    sync::Arc,
};

use async_stream::try_stream;
use futures::{Stream, StreamExt, future::try_join_all};
use rotorwatch_domain::{
    ColumnName, Component, Corrections, Frame, Losses, MonthlyLosses, Result, Scores, Span,
    Timestamp, TurbineId,
};
use rotorwatch_rpc::{CHUNK_VALUES, Selection};
use rotorwatch_store::{Query, Segment, SizeLimit, chart_of, score_columns, scores_from_frame};

use crate::{
    records::losses,
    state::{budget::Budget, detector::Detector, farm::FarmHandle, series::Series},
};

/// When only some columns are requested, this many windows are read at once.
const READ_AHEAD_WINDOWS: usize = 4;
/// A window with more values than this is not read ahead. It is read in pieces when it is reached.
const READ_AHEAD_SIZE: SizeLimit = SizeLimit::of(256 << 10);

/// Streams the frames of one of a farm's series: window by window, and within a window turbine by
/// turbine.
fn read_series<K: ColumnName>(
    farm: Arc<FarmHandle>,
    budget: Arc<Budget>,
    select_series: fn(&FarmHandle) -> &Series<K>,
    query: Query,
) -> impl Stream<Item = Result<(TurbineId, Frame<K>)>> + Send {
    try_stream! {
        let series = select_series(&farm);
        let segments = series.snapshot().await?.segments;
        let query_of = |period| Query { period, ..query.clone() };

        for windows in Segment::windows(&segments, query.period).chunks(READ_AHEAD_WINDOWS) {
            let mut prefetched = vec![None; windows.len()];
            if query.columns.is_some() {
                let _permit = budget.read().await;
                let mut reads = Vec::new();
                for &window in windows {
                    let query = query_of(window);
                    reads.push(series.history.read_if_small(&segments, query, READ_AHEAD_SIZE));
                }
                prefetched = try_join_all(reads).await?;
            }

            for (&window, prefetched_frames) in windows.iter().zip(prefetched) {
                let mut pieces = match prefetched_frames {
                    Some(frames) => futures::stream::iter([Ok(frames)]).boxed(),
                    None => series.history.read_in_pieces(&segments, query_of(window)).boxed(),
                };
                while let Some(frames) = budget.read_next(&mut pieces).await? {
                    for turbine_rows in frames {
                        yield turbine_rows;
                    }
                }
            }
        }
    }
}

/// Splits each frame into chunks that fit in one message.
fn split_into_messages<K: ColumnName>(
    frames: impl Stream<Item = Result<(TurbineId, Frame<K>)>> + Send,
) -> impl Stream<Item = Result<(TurbineId, Frame<K>)>> + Send {
    try_stream! {
        for await turbine_frame in frames {
            let (turbine, frame) = turbine_frame?;
            for rows in frame.chunk_rows(CHUNK_VALUES) {
                yield (turbine.clone(), frame.slice(rows));
            }
        }
    }
}

/// The query for the selected turbines, signals and period.
pub(crate) fn rows_query(selection: &Selection) -> Query {
    let mut query = Query {
        turbines: selection.turbines.clone(),
        ..Query::of(selection.period)
    };
    if !selection.signals.is_empty() {
        let names: HashSet<String> = selection.signals.iter().map(ToString::to_string).collect();
        query.columns = Some(Arc::new(move |column| names.contains(column)));
    }
    query
}

/// Streams the selected rows.
pub(crate) fn rows(
    farm: Arc<FarmHandle>,
    budget: Arc<Budget>,
    selection: Selection,
) -> impl Stream<Item = Result<(TurbineId, Frame)>> + Send {
    let frames = read_series(farm, budget, |farm| &farm.rows, rows_query(&selection));
    split_into_messages(frames)
}

/// Streams the selected scores.
pub(crate) fn scores(
    farm: Arc<FarmHandle>,
    budget: Arc<Budget>,
    selection: Selection,
) -> impl Stream<Item = Result<(TurbineId, Scores)>> + Send {
    let Selection {
        period,
        turbines,
        signals,
        components,
        ..
    } = selection;
    let selects_columns = !signals.is_empty() || !components.is_empty();
    let query = Query {
        turbines,
        columns: selects_columns.then(|| score_columns(signals, components)),
        ..Query::of(period)
    };

    let frames = read_series(farm, budget, |farm| &farm.scores, query);
    split_into_messages(frames).map(|turbine_frame| {
        let (turbine, frame) = turbine_frame?;
        Ok((turbine, scores_from_frame(frame)?))
    })
}

/// Streams the selected turbines' chart levels, with one row for each day.
pub(crate) fn daily_levels(
    farm: Arc<FarmHandle>,
    budget: Arc<Budget>,
    selection: Selection,
) -> impl Stream<Item = Result<(TurbineId, Frame<Component>)>> + Send {
    let query = Query {
        turbines: selection.turbines,
        columns: Some(Arc::new(|column| chart_of(column).is_some())),
        ..Query::of(selection.period)
    };
    read_series(farm, budget, |farm| &farm.scores, query).map(|turbine_charts| {
        let (turbine, charts) = turbine_charts?;
        Ok((turbine, daily_extremes(&charts)?))
    })
}

/// For each chart and day, the level that is furthest from zero.
fn daily_extremes(charts: &Frame<String>) -> Result<Frame<Component>> {
    let days: Vec<&[Timestamp]> = charts
        .times()
        .chunk_by(|a, b| a.floor(Span::DAY) == b.floor(Span::DAY))
        .collect();

    let mut columns = Vec::new();
    for (column, levels) in charts.columns() {
        let component: Component = chart_of(column).unwrap_or(column).parse()?;
        let mut levels = levels.iter().copied();
        let extremes = days
            .iter()
            .map(|day| furthest_from_zero(levels.by_ref().take(day.len())));
        columns.push((component, extremes.collect()));
    }

    let midnights = days.iter().map(|day| day[0].floor(Span::DAY)).collect();
    Frame::new(midnights, columns)
}

/// The first level with the largest magnitude, or NaN if all are NaN.
fn furthest_from_zero(levels: impl Iterator<Item = f32>) -> f32 {
    let mut furthest = f32::NAN;
    for level in levels {
        if furthest.is_nan() || level.abs() > furthest.abs() {
            furthest = level;
        }
    }
    furthest
}

/// Streams the selected monthly losses, oldest first, with one month in memory at a time. With
/// `totals_only`, the losses of single turbines are left out.
pub(crate) fn monthly_losses(
    detector: Detector,
    selection: Selection,
    totals_only: bool,
) -> impl Stream<Item = Result<MonthlyLosses>> + Send {
    try_stream! {
        let corrections = detector.progress(&selection.farm).await?.corrections;
        let farm = selection.farm.clone();
        let stored_months = detector
            .records
            .read(move |records| losses::stored_months(records, &farm))
            .await?;

        if let Some((first, last)) = stored_months {
            let mut month = first.max(selection.period.from.month_start());
            while month <= last && month < selection.period.until {
                let key = losses::key(&selection.farm).time(month);
                let stored = detector.records.read(move |records| records.get(&key)).await?;
                if let Some(stored) = stored {
                    let mut selected = select_turbines(stored, &selection.turbines, &corrections);
                    if !selected.turbines.is_empty() {
                        if totals_only {
                            selected.turbines.clear();
                        }
                        yield selected;
                    }
                }
                month = losses::next_month(month);
            }
        }
    }
}

/// Keeps the `wanted` turbines of a month, or all if none is named, under their current names. A
/// month whose rows have expired is not counted again after a rename, so it may hold former names.
fn select_turbines(
    stored: MonthlyLosses,
    wanted: &[TurbineId],
    corrections: &Corrections,
) -> MonthlyLosses {
    let mut turbines = BTreeMap::<TurbineId, Losses>::new();
    for (turbine, losses) in stored.turbines {
        let turbine = corrections.current_turbine_name(&turbine);
        if wanted.is_empty() || wanted.contains(&turbine) {
            *turbines.entry(turbine).or_default() += losses;
        }
    }
    MonthlyLosses::new(stored.month, turbines)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_day_has_its_furthest_level() {
        let times = |hours: &[i64]| {
            hours
                .iter()
                .map(|hour| Timestamp::from_unix(3600 * hour).unwrap())
                .collect()
        };
        let charts = Frame::new(
            times(&[1, 2, 3, 25, 49]),
            vec![(
                "chart/hub".to_owned(),
                vec![f32::NAN, -0.7, 0.4, f32::NAN, 0.1],
            )],
        );
        let expected = Frame::new(
            times(&[0, 24, 48]),
            vec![("hub".parse().unwrap(), vec![-0.7, f32::NAN, 0.1])],
        );
        assert_eq!(daily_extremes(&charts.unwrap()), expected);
    }
}
