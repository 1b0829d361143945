//! Requests and farms that would take far more memory than they seem to.

use futures::TryStreamExt;
use rotorwatch_domain::*;
use rotorwatch_proto::v1::{self, portfolio_service_client::PortfolioServiceClient};
use rotorwatch_rpc::Selection;

use super::{cluster::alarms, rows};
use crate::{binary::*, farm::*};

fn times(from: Timestamp, count: i64) -> Vec<Timestamp> {
    (0..count).map(|row| from + Span::ROW * row).collect()
}

fn columns(count: usize, rows: usize) -> Vec<(SignalName, Vec<f32>)> {
    (0..count)
        .map(|index| {
            (
                format!("extra {index}").parse().unwrap(),
                vec![index as f32; rows],
            )
        })
        .collect()
}

#[cfg(target_os = "linux")]
fn peak_mib(server: &Server) -> u64 {
    let status = std::fs::read_to_string(format!("/proc/{}/status", server.process.id())).unwrap();
    let peak = status
        .lines()
        .find_map(|line| line.strip_prefix("VmHWM:"))
        .unwrap();
    peak.trim().trim_end_matches(" kB").parse::<u64>().unwrap() >> 10
}

#[cfg(target_os = "linux")]
#[tokio::test]
async fn a_row_of_20000_columns_and_a_year_of_one_are_stored_and_read_in_little_memory() {
    let server = Server::start(&folder("wide_row"), "all", "");
    let farm: FarmId = "north".parse().unwrap();
    server
        .registry()
        .put_farm(&farm, Vec::new(), None)
        .await
        .unwrap();
    let wide_row = Frame::new(times(day(-400), 1), columns(20_000, 1)).unwrap();
    let year = Frame::new(times(day(-400) + Span::ROW, 52_560), columns(1, 52_560)).unwrap();
    let sent = [("A", wide_row), ("A", year.clone()), ("B", year)]
        .map(|(name, rows)| (name.parse().unwrap(), rows));
    let detector = server.detector();
    detector
        .ingest(&farm, futures::stream::iter(sent))
        .await
        .unwrap();
    alarms(&detector, &farm).await;

    let mut stored = detector
        .rows(&Selection::of(&farm, Period::ALWAYS))
        .await
        .unwrap();
    let mut values = 0;
    while let Some((_, rows)) = stored.try_next().await.unwrap() {
        values += rows
            .columns()
            .iter()
            .flat_map(|(_, values)| values)
            .filter(|value| !value.is_nan())
            .count();
    }
    assert_eq!(values, 20_000 + 2 * 52_560);
    assert!(peak_mib(&server) < 700, "{} MiB", peak_mib(&server));
}

#[tokio::test]
async fn millions_of_empty_items_and_too_many_turbines_or_signals_are_refused() {
    let server = Server::start(&folder("many_items"), "all", "");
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

#[tokio::test]
async fn a_month_that_is_too_large_to_monitor_at_once_gives_the_same_alarms_and_scores() {
    let farm: FarmId = "farm".parse().unwrap();
    let mut results = Vec::new();
    // No model reads the extra columns. With 1,200 of them, a fortnight of three turbines is more than one slice.
    for extra_columns in [0, 1200] {
        let folder = with_state(&format!("sliced_{extra_columns}"), &EARLY);
        let server = Server::start(&folder, "all", "--data-dir state");
        let widened = futures::StreamExt::map(
            rows(Period::new(day(1), day(DAYS))),
            move |(turbine, rows)| {
                let (times, mut all_columns) = rows.into_parts();
                all_columns.extend(columns(extra_columns, times.len()));
                (turbine, Frame::new(times, all_columns).unwrap())
            },
        );
        let detector = server.detector();
        detector.ingest(&farm, widened).await.unwrap();
        let alarms = alarms(&detector, &farm).await;
        let scores = detector
            .scores(&Selection::of(&farm, Period::ALWAYS))
            .await
            .unwrap();
        let scores: Vec<(TurbineId, Scores)> = scores.try_collect().await.unwrap();
        results.push((alarms, format!("{scores:?}")));
    }
    assert!(results[0].0.len() >= 2);
    assert_eq!(results[0].0, results[1].0);
    assert!(results[0].1 == results[1].1);
}
