//! Requests and farms that would take far more memory than they seem to.

use futures::{StreamExt, TryStreamExt};
use rotorwatch_domain::*;
use rotorwatch_proto::v1::{self, portfolio_service_client::PortfolioServiceClient};
use rotorwatch_rpc::Selection;

use super::{cluster::await_alarms, row_stream};
use crate::{binary::*, farm::*};

fn times(from: Timestamp, count: i64) -> Vec<Timestamp> {
    (0..count).map(|row| from + Span::ROW * row).collect()
}

/// `count` columns that no model reads, each with its index in every row.
fn columns(count: usize, row_count: usize) -> Vec<(SignalName, Vec<f32>)> {
    let column = |index: usize| {
        let name = format!("extra {index}").parse().unwrap();
        (name, vec![index as f32; row_count])
    };
    (0..count).map(column).collect()
}

/// The server's peak resident memory, in MiB.
#[cfg(target_os = "linux")]
fn peak_mib(server: &Server) -> u64 {
    let status = std::fs::read_to_string(format!("/proc/{}/status", server.process.id())).unwrap();
    let peak = status
        .lines()
        .find_map(|line| line.strip_prefix("VmHWM:"))
        .unwrap();
    let peak_kib: u64 = peak.trim().trim_end_matches(" kB").parse().unwrap();
    peak_kib / 1024
}

#[cfg(target_os = "linux")]
#[tokio::test]
async fn a_row_of_20000_columns_and_a_year_of_one_are_stored_and_read_in_little_memory() {
    const ROWS_PER_YEAR: usize = 52_560;
    let folder = folder("wide_row");
    let server = Server::start(&folder, "all", "");
    let farm: FarmId = "north".parse().unwrap();
    server
        .registry()
        .put_farm(&farm, Vec::new(), None)
        .await
        .unwrap();
    let wide_row = Frame::new(times(day(-400), 1), columns(20_000, 1)).unwrap();
    let year_times = times(day(-400) + Span::ROW, ROWS_PER_YEAR as i64);
    let year = Frame::new(year_times, columns(1, ROWS_PER_YEAR)).unwrap();
    let sent = [("A", wide_row), ("A", year.clone()), ("B", year)]
        .map(|(name, rows)| (name.parse().unwrap(), rows));

    let detector = server.detector();
    detector
        .ingest(&farm, futures::stream::iter(sent))
        .await
        .unwrap();
    await_alarms(&detector, &farm).await;

    let mut stored = detector
        .rows(&Selection::of(&farm, Period::ALWAYS))
        .await
        .unwrap();
    let mut value_count = 0;
    while let Some((_, rows)) = stored.try_next().await.unwrap() {
        for (_, values) in rows.columns() {
            value_count += values.iter().filter(|value| !value.is_nan()).count();
        }
    }
    assert_eq!(value_count, 20_000 + 2 * ROWS_PER_YEAR);
    assert!(peak_mib(&server) < 700, "{} MiB", peak_mib(&server));
}

#[tokio::test]
async fn millions_of_empty_items_and_too_many_turbines_or_signals_are_refused() {
    let folder = folder("many_items");
    let server = Server::start(&folder, "all", "");
    let farms = vec![v1::FarmPlan::default(); 400_000];
    let mut portfolio = PortfolioServiceClient::connect(server.url.clone())
        .await
        .unwrap();
    let refusal = portfolio
        .apply_portfolio(v1::ApplyPortfolioRequest {
            farms,
            dry_run: true,
        })
        .await
        .unwrap_err();
    assert!(refusal.message().contains("MiB of memory"), "{refusal}");

    let farm: FarmId = "north".parse().unwrap();
    let signals = columns(20_001, 0)
        .into_iter()
        .map(|(name, _)| Signal::unknown(name))
        .collect();
    let refusal = server
        .registry()
        .put_farm(&farm, signals, None)
        .await
        .unwrap_err();
    assert!(
        refusal.message.contains("more than 20000 signals"),
        "{refusal}"
    );

    server
        .registry()
        .put_farm(&farm, Vec::new(), None)
        .await
        .unwrap();
    let row = Frame::new(times(day(0), 1), columns(1, 1)).unwrap();
    let turbines =
        (0..10_001).map(move |index| (format!("T{index}").parse().unwrap(), row.clone()));
    let refusal = server
        .detector()
        .ingest(&farm, futures::stream::iter(turbines))
        .await
        .unwrap_err();
    assert!(
        refusal.message.contains("more than 10000 turbines"),
        "{refusal}"
    );
}

/// Monitors a month of rows that have this many extra columns. Returns the alarms, and the scores
/// as debug text.
async fn monitor_with_extra_columns(extra_columns: usize) -> (Vec<Alarm>, String) {
    let farm: FarmId = "farm".parse().unwrap();
    let folder = with_state(&format!("sliced_{extra_columns}"), &EARLY_RUN);
    let server = Server::start(&folder, "all", "--data-dir state");
    let widen = move |(turbine, rows): (TurbineId, Frame)| {
        let (times, mut all_columns) = rows.into_parts();
        all_columns.extend(columns(extra_columns, times.len()));
        (turbine, Frame::new(times, all_columns).unwrap())
    };
    let widened = row_stream(Period::new(day(1), day(DAYS))).map(widen);

    let detector = server.detector();
    detector.ingest(&farm, widened).await.unwrap();

    let alarms = await_alarms(&detector, &farm).await;
    let scores = detector
        .scores(&Selection::of(&farm, Period::ALWAYS))
        .await
        .unwrap();
    let scores: Vec<(TurbineId, Scores)> = scores.try_collect().await.unwrap();
    (alarms, format!("{scores:?}"))
}

#[tokio::test]
async fn a_month_that_is_too_large_to_monitor_at_once_gives_the_same_alarms_and_scores() {
    let (expected_alarms, expected_scores) = monitor_with_extra_columns(0).await;
    // With 1,200 extra columns, a fortnight of three turbines is more than one slice.
    let (sliced_alarms, sliced_scores) = monitor_with_extra_columns(1200).await;

    assert!(expected_alarms.len() >= 2);
    assert_eq!(sliced_alarms, expected_alarms);
    assert!(sliced_scores == expected_scores);
}
