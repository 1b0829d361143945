//! Runs the worked example of `docs/detection.md` through the monitor. The inputs and the expected
//! figures of each day are read from the page's table.

use super::*;

const PAGE: &str = include_str!("../../../../../docs/detection.md");
/// The limit of the daily mean's CUSUM.
const LIMIT: f32 = 5.3;
/// The index of the turbine that runs hot, which the page calls WT02.
const HOT_TURBINE: usize = 1;

/// One row of the page's table.
struct ExampleDay {
    residual: f32,
    peer_median: f32,
    daily_mean: f32,
    score: f32,
    score_minus_allowance: f32,
    sum: f32,
}

fn example_days() -> Vec<ExampleDay> {
    let rows = PAGE
        .lines()
        .skip_while(|line| !line.starts_with("| Day | Residual"))
        .skip(2)
        .take_while(|line| line.starts_with('|'));

    let mut table = Vec::new();
    for row in rows {
        let cells: Vec<f32> = row
            .trim_matches('|')
            .split('|')
            .map(|cell| cell.trim().replace('−', "-").parse().unwrap())
            .collect();
        table.push(ExampleDay {
            residual: cells[1],
            peer_median: cells[2],
            daily_mean: cells[3],
            score: cells[4],
            score_minus_allowance: cells[5],
            sum: cells[6],
        });
    }
    assert_eq!(table.len(), 6);
    table
}

/// The page's farm. Its day 1 is `day(0)`, and all residuals are zero after the table ends.
fn example_scene() -> Scene {
    let mut limits = limits_with_scale(&["oil"], 0.6_f32.hypot(0.45));
    limits.settings = Settings::default();

    let mut scene = noiseless_scene(4, limits);
    for (number, example) in (0..).zip(example_days()) {
        let period = days(number, number + 1);
        scene.heat(HOT_TURBINE, &["oil"], period, |_| example.residual);
        for (peer, offset) in [(0, -0.3), (2, 0.0), (3, 0.3)] {
            scene.heat(peer, &["oil"], period, |_| example.peer_median + offset);
        }
    }
    scene
}

/// Monitors the rows that start before `end`.
fn deliver_until(scene: &mut Scene, end: Timestamp) {
    let next_row = scene.monitor.next_row(&"T0".parse().unwrap());
    scene.deliver(|_| Period::new(next_row.unwrap_or(day(0)), end));
}

/// A copy of the hot turbine's charts, with its peers' median for today.
fn hot_charts(scene: &Scene) -> Charts {
    let limits = scene.limits[HOT_TURBINE].clone();
    let mut watches: Vec<_> = scene.monitor.turbines.values().collect();
    let drift = watches.remove(HOT_TURBINE).drift.clone();
    let departures: Vec<_> = watches
        .iter()
        .filter_map(|peer| peer.drift.signals[0].departure_today(&limits.settings))
        .collect();
    Charts {
        limits,
        drift,
        peers: vec![PeerMedian::of(&departures)],
        budget: scene.farm.alarm_budget,
    }
}

fn hot_sum(scene: &Scene) -> f32 {
    hot_charts(scene).level(Side::Harmful) * LIMIT
}

#[track_caller]
fn assert_rounds_to(actual: f32, printed: f32) {
    assert_eq!(format!("{actual:.2}"), format!("{printed:.2}"));
}

#[test]
fn the_daily_scores_and_sums_are_those_of_the_table() {
    let mut scene = example_scene();
    for (number, example) in (1..).zip(example_days()) {
        deliver_until(&mut scene, day(number));
        let mut charts = hot_charts(&scene);
        let mean = charts.scores(0).harmful[MEAN].unwrap();
        assert_rounds_to(mean.departure, example.daily_mean);
        assert_rounds_to(mean.score(), example.score);

        // From half the limit, neither zero nor the cap hides what the day adds.
        charts.drift.channels[0].harmful[MEAN].cusum.level = 0.5;
        let added = (charts.close_day().level(Side::Harmful) - 0.5) * LIMIT;
        assert_rounds_to(added, example.score_minus_allowance);

        // The monitor ends a day when it gets the next day's first row.
        deliver_until(&mut scene, day(number) + Span::ROW);
        assert_rounds_to(hot_sum(&scene), example.sum);
    }
}

#[test]
fn the_alarm_is_raised_at_noon_on_day_6_with_its_onset_on_day_2() {
    let noon = day(5) + Span::hours(12);
    let mut scene = example_scene();
    deliver_until(&mut scene, noon);
    assert_eq!(scene.alarm_labels(), NO_ALARMS);

    deliver_until(&mut scene, noon + Span::ROW);
    assert_eq!(scene.alarm_labels(), ["T1 gearbox drift warning"]);
    assert_eq!(scene.alarms[0].raised_at, noon);
    assert_eq!(scene.alarms[0].onset, day(1));
    assert_rounds_to(hot_sum(&scene), 5.35);
}

#[test]
fn the_alarm_clears_when_the_sum_falls_below_30_percent_of_the_limit() {
    // Each healthy day takes 1.196 off the sum: 5.83, 4.63, 3.44, 2.24, and then below 1.59.
    let mut scene = example_scene();
    assert_eq!(scene.run().alarm_labels(), ["T1 gearbox drift warning"]);
    assert_eq!(scene.alarms[0].cleared_at, Some(day(10)));
}
