//! Giving out a farm's history.

use std::{collections::HashSet, sync::Arc};

use async_stream::try_stream;
use futures::{Stream, StreamExt};
use rotorwatch_domain::{ColumnName, Component, Frame, Result, Scores, Span, Timestamp, TurbineId};
use rotorwatch_rpc::{CHUNK_VALUES, Selection};
use rotorwatch_store::{MostValues, Query, Segment, chart_of, score_columns, scores_from_frame};

use crate::{budget::Budget, farm::FarmHandle, series::Series};

/// This many windows are read at once when only some columns are wanted.
const READ_AHEAD: usize = 4;
/// A window with more values than this is not read ahead, but in pieces when its turn comes.
const READ_AHEAD_SIZE: MostValues = MostValues::of(256 << 10);

/// Window by window, and within a window turbine by turbine.
fn read<K: ColumnName>(
    farm: Arc<FarmHandle>,
    budget: Arc<Budget>,
    series: fn(&FarmHandle) -> &Series<K>,
    query: Query,
) -> impl Stream<Item = Result<(TurbineId, Frame<K>)>> + Send {
    try_stream! {
        let series = series(&farm);
        let (segments, _) = series.snapshot().await?;
        let query_of = |period| Query { period, ..query.clone() };
        for periods in Segment::windows(&segments, query.period).chunks(READ_AHEAD) {
            let mut small_windows = vec![None; periods.len()];
            if query.columns.is_some() {
                let _turn = budget.read().await;
                let read_ahead = |&period| series.history.read_if_small(&segments, query_of(period), READ_AHEAD_SIZE);
                small_windows = futures::future::try_join_all(Vec::from_iter(periods.iter().map(read_ahead))).await?;
            }
            for (&period, small_window) in periods.iter().zip(small_windows) {
                let mut pieces = match small_window {
                    Some(frames) => futures::stream::iter([Ok(frames)]).boxed(),
                    None => series.history.read_in_pieces(&segments, query_of(period)).boxed(),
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

/// In pieces that fit a message.
fn in_messages<K: ColumnName>(
    frames: impl Stream<Item = Result<(TurbineId, Frame<K>)>> + Send,
) -> impl Stream<Item = Result<(TurbineId, Frame<K>)>> + Send {
    try_stream! {
        for await own in frames {
            let (turbine, frame) = own?;
            for rows in frame.chunk_rows(CHUNK_VALUES) {
                yield (turbine.clone(), frame.slice(rows));
            }
        }
    }
}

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

pub(crate) fn rows(
    farm: Arc<FarmHandle>,
    budget: Arc<Budget>,
    selection: Selection,
) -> impl Stream<Item = Result<(TurbineId, Frame)>> + Send {
    in_messages(read(
        farm,
        budget,
        |farm| &farm.rows,
        rows_query(&selection),
    ))
}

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
    let columns =
        (signals.len() + components.len() > 0).then(|| score_columns(signals, components));
    in_messages(read(
        farm,
        budget,
        |farm| &farm.scores,
        Query {
            turbines,
            columns,
            ..Query::of(period)
        },
    ))
    .map(|piece| piece.and_then(|(turbine, frame)| Ok((turbine, scores_from_frame(frame)?))))
}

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
    read(farm, budget, |farm| &farm.scores, query)
        .map(|own| own.and_then(|(turbine, charts)| Ok((turbine, by_day(&charts)?))))
}

/// The level furthest from zero on each day.
fn by_day(charts: &Frame<String>) -> Result<Frame<Component>> {
    let days: Vec<&[Timestamp]> = charts
        .times()
        .chunk_by(|a, b| a.floor(Span::DAY) == b.floor(Span::DAY))
        .collect();
    let columns = charts.columns().iter().map(|(column, levels)| {
        let mut levels = levels.iter().copied();
        let furthest = |a: f32, b: f32| {
            if a.is_nan() || b.abs() > a.abs() {
                b
            } else {
                a
            }
        };
        let each = days
            .iter()
            .map(|day| levels.by_ref().take(day.len()).fold(f32::NAN, furthest));
        Ok((chart_of(column).unwrap_or(column).parse()?, each.collect()))
    });
    Frame::new(
        days.iter().map(|day| day[0].floor(Span::DAY)).collect(),
        columns.collect::<Result<_>>()?,
    )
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
        assert_eq!(by_day(&charts.unwrap()), expected);
    }
}
