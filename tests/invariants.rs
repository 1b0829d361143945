//! Three invariants of `docs/architecture.md`: no peeking, replay equals live, and the same seed
//! gives the same result.

use std::path::Path;

use rotorwatch_domain::{Alarm, FarmId, Period, Span};
use rotorwatch_rpc::AlarmFilter;

use crate::{binary::*, farm::*};

#[test]
fn cutting_the_input_short_changes_nothing_before_the_cut() {
    let cut = day(20) + Span::hours(7);
    let short_run = run_until("cut", cut);

    let mut expected = read_predictions(&FULL_RUN.join("predictions.parquet"));
    for series in expected.values_mut() {
        series.retain(|&time, _| time < cut);
    }
    assert!(read_predictions(&short_run.join("predictions.parquet")) == expected);

    // These fields of an alarm never change after it is raised.
    let fixed_fields = |out: &Path| -> Vec<[String; 4]> {
        let columns = ["id", "signal", "raised_at", "onset"];
        let alarms = read_csv(&out.join("alarms.csv"));
        alarms
            .iter()
            .map(|alarm| columns.map(|column| alarm[column].clone()))
            .collect()
    };
    assert_eq!(fixed_fields(&short_run), fixed_fields(&FULL_RUN));
}

#[test]
fn the_same_seed_gives_the_same_bytes_on_any_number_of_threads_and_another_does_not() {
    let folder = folder("seeds");
    write_rows(&folder.join("scada.csv"), before(day(1)));
    let bytes = |out: &Path| {
        ["predictions.parquet", "alarms.csv"].map(|name| std::fs::read(out.join(name)).unwrap())
    };

    rotorwatch(&folder, &format!("run scada.csv {TRAIN_FLAGS} --out out"))
        .env("RAYON_NUM_THREADS", "5")
        .succeeds();
    assert!(bytes(&folder.join("out")) == bytes(&EARLY_RUN));

    rotorwatch(
        &folder,
        "run scada.csv --train-until 2024-07-01 --seed 6 --out out",
    )
    .succeeds();
    assert!(bytes(&folder.join("out")) != bytes(&EARLY_RUN));
}

/// All alarms, and a text that holds every prediction and chart level to the bit.
async fn alarms_and_scores(server: &Server, farm: &FarmId) -> (Vec<Alarm>, String) {
    let scores = server.sorted_scores(farm).await;
    let alarms = server.detector().alarms(&AlarmFilter::default()).await;
    (alarms.unwrap(), format!("{scores:?}"))
}

#[tokio::test]
async fn rows_by_day_by_row_sent_twice_and_across_kills_give_what_one_batch_does() {
    let folder = with_state("live", &EARLY_RUN);
    let farm: FarmId = "farm".parse().unwrap();
    let mut server = Server::start(&folder, "all", "--data-dir state");

    // Rows go one at a time around the start of the sudden fault, and otherwise 41 hours at a time.
    let coarse_cuts = |from, count| (0..count).map(move |step| day(from) + Span::hours(41) * step);
    let row_cuts = (-6..18).map(|row| day(20) + Span::ROW * row);
    let cuts: Vec<_> = coarse_cuts(1, 11)
        .chain(row_cuts)
        .chain(coarse_cuts(21, 5))
        .chain([day(DAYS)])
        .collect();

    for (index, bounds) in cuts.windows(2).enumerate() {
        let detector = server.detector();
        let frames = rows_during(&ROWS, Period::new(bounds[0], bounds[1]));
        let times_sent = 1 + index % 2;
        for _ in 0..times_sent {
            let stream = futures::stream::iter(frames.clone());
            detector.ingest(&farm, stream).await.unwrap();
        }
        if index % 6 == 1 {
            server.process.kill();
            server = Server::start(&folder, "all", "--data-dir state");
        }
        server.catch_up(&farm).await;
    }

    let batch_server = Server::start(&with_state("batch", &FULL_RUN), "all", "--data-dir state");
    let (live_alarms, live_scores) = alarms_and_scores(&server, &farm).await;
    let (batch_alarms, batch_scores) = alarms_and_scores(&batch_server, &farm).await;
    assert_eq!(live_alarms.len(), 2);
    assert_eq!(live_alarms, batch_alarms);
    assert!(live_scores == batch_scores);
    assert!(live_scores.len() > 1_000_000);
}
