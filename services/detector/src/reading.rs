//! Giving out a farm's history.

use std::{collections::HashSet, sync::Arc};

use async_stream::try_stream;
use futures::{Stream, StreamExt};
use rotorwatch_domain::{ColumnName, Component, Frame, Result, Scores, Span, Timestamp, TurbineId};
use rotorwatch_rpc::{CHUNK_VALUES, Selection};
use rotorwatch_store::{Query, Segment, chart_of, score_columns, scores_from_frame};

use crate::{farm::FarmHandle, series::Series};

/// So many windows are read at once when only some columns are wanted.
const READ_AHEAD: usize = 4;

/// Window by window.
fn read<K: ColumnName>(
    farm: Arc<FarmHandle>,
    series: fn(&FarmHandle) -> &Series<K>,
    query: Query,
) -> impl Stream<Item = Result<(TurbineId, Frame<K>)>> + Send {
    try_stream! {
        let (series, query) = (series(&farm), &query);
        let (segments, _) = &series.snapshot().await?;
        let windows = futures::stream::iter(Segment::windows(segments, query.period))
            .map(|period| series.history.read(segments, Query { period, ..query.clone() }));
        for await frames in windows.buffered(if query.columns.is_some() { READ_AHEAD } else { 1 }).boxed() {
            for own in frames? {
                yield own;
            }
        }
    }
}

/// In pieces that fit a message.
fn in_pieces<K: ColumnName>(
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
    let mut query = Query { turbines: selection.turbines.clone(), ..Query::of(selection.period) };
    if !selection.signals.is_empty() {
        let names: HashSet<String> = selection.signals.iter().map(ToString::to_string).collect();
        query.columns = Some(Arc::new(move |column| names.contains(column)));
    }
    query
}

pub(crate) fn rows(
    farm: Arc<FarmHandle>,
    selection: Selection,
) -> impl Stream<Item = Result<(TurbineId, Frame)>> + Send {
    in_pieces(read(farm, |farm| &farm.rows, rows_query(&selection)))
}

pub(crate) fn scores(
    farm: Arc<FarmHandle>,
    selection: Selection,
) -> impl Stream<Item = Result<(TurbineId, Scores)>> + Send {
    let Selection { period, turbines, signals, components, .. } = selection;
    let columns = (signals.len() + components.len() > 0).then(|| score_columns(signals, components));
    in_pieces(read(farm, |farm| &farm.scores, Query { turbines, columns, ..Query::of(period) }))
        .map(|piece| piece.and_then(|(turbine, frame)| Ok((turbine, scores_from_frame(frame)?))))
}

pub(crate) fn daily_levels(
    farm: Arc<FarmHandle>,
    selection: Selection,
) -> impl Stream<Item = Result<(TurbineId, Frame<Component>)>> + Send {
    let query = Query {
        turbines: selection.turbines,
        columns: Some(Arc::new(|column| chart_of(column).is_some())),
        ..Query::of(selection.period)
    };
    read(farm, |farm| &farm.scores, query)
        .map(|own| own.and_then(|(turbine, charts)| Ok((turbine, by_day(&charts)?))))
}

/// The level furthest from zero on each day.
fn by_day(charts: &Frame<String>) -> Result<Frame<Component>> {
    let days: Vec<&[Timestamp]> =
        charts.times().chunk_by(|a, b| a.floor(Span::DAY) == b.floor(Span::DAY)).collect();
    let columns = charts.columns().iter().map(|(column, levels)| {
        let mut levels = levels.iter().copied();
        let furthest = |a: f32, b: f32| if a.is_nan() || b.abs() > a.abs() { b } else { a };
        let each = days.iter().map(|day| levels.by_ref().take(day.len()).fold(f32::NAN, furthest));
        Ok((chart_of(column).unwrap_or(column).parse()?, each.collect()))
    });
    Frame::new(days.iter().map(|day| day[0].floor(Span::DAY)).collect(), columns.collect::<Result<_>>()?)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_day_has_its_furthest_level() {
        let times =
            |hours: &[i64]| hours.iter().map(|hour| Timestamp::from_unix(3600 * hour).unwrap()).collect();
        let charts = Frame::new(
            times(&[1, 2, 3, 25, 49]),
            vec![("chart/hub".to_owned(), vec![f32::NAN, -0.7, 0.4, f32::NAN, 0.1])],
        );
        let expected =
            Frame::new(times(&[0, 24, 48]), vec![("hub".parse().unwrap(), vec![-0.7, f32::NAN, 0.1])]);
        assert_eq!(by_day(&charts.unwrap()), expected);
    }
}
