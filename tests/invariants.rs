//! No peeking, replay equals live, and the same seed gives the same result.

use futures::TryStreamExt;
use rotorwatch_domain::{FarmId, Period, Span};
use rotorwatch_rpc::{AlarmFilter, Selection};

use crate::{binary::*, farm::*};

#[test]
fn cutting_the_input_short_changes_nothing_before_the_cut() {
    let cut = day(20) + Span::hours(7);
    let short = run_until("cut", cut);
    let mut whole = read_predictions(&WHOLE.join("predictions.parquet"));
    whole
        .values_mut()
        .for_each(|series| series.retain(|&time, _| time < cut));
    assert!(read_predictions(&short.join("predictions.parquet")) == whole);
    let raised = |alarms: Vec<Record>| {
        Vec::from_iter(alarms.iter().map(|alarm| {
            ["id", "signal", "raised_at", "onset"].map(|column| alarm[column].clone())
        }))
    };
    assert_eq!(
        raised(read_csv(&short.join("alarms.csv"))),
        raised(read_csv(&WHOLE.join("alarms.csv")))
    );
}

#[test]
fn the_same_seed_gives_the_same_bytes_on_any_number_of_threads_and_another_does_not() {
    let folder = folder("seeds");
    write(&folder.join("scada.csv"), before(day(1)));
    let bytes = |out: &std::path::Path| {
        ["predictions.parquet", "alarms.csv"].map(|name| std::fs::read(out.join(name)).unwrap())
    };
    rotorwatch(&folder, &format!("run scada.csv {TRAIN} --out out"))
        .env("RAYON_NUM_THREADS", "5")
        .succeeds();
    assert!(bytes(&folder.join("out")) == bytes(&EARLY));
    rotorwatch(
        &folder,
        "run scada.csv --train-until 2024-07-01 --seed 6 --out out",
    )
    .succeeds();
    assert!(bytes(&folder.join("out")) != bytes(&EARLY));
}

/// All that the detector has said: each alarm, and each prediction and chart level to the bit.
async fn said(server: &Server) -> (Vec<rotorwatch_domain::Alarm>, String) {
    let detector = server.detector();
    let farm = "farm".parse().unwrap();
    let mut all = std::collections::BTreeMap::<_, rotorwatch_domain::Scores>::new();
    let mut pieces = detector
        .scores(&Selection::of(&farm, Period::ALWAYS))
        .await
        .unwrap();
    while let Some((turbine, scores)) = pieces.try_next().await.unwrap() {
        all.entry(turbine).or_default().append(scores);
    }
    for scores in all.values_mut() {
        scores
            .forecast
            .signals
            .sort_by_key(|signal| signal.signal.clone());
        scores.charts.sort_by_key(|chart| chart.component.clone());
    }
    (
        detector.alarms(&AlarmFilter::default()).await.unwrap(),
        format!("{all:?}"),
    )
}

#[tokio::test]
async fn rows_by_day_by_row_sent_twice_and_across_kills_give_what_one_batch_does() {
    let folder = with_state("live", &EARLY);
    let farm: FarmId = "farm".parse().unwrap();
    let mut server = Server::start(&folder, "all", "--data-dir state");
    // Row by row over the midnight and the hours of the sudden fault; otherwise in uneven lumps.
    let lumps = |from, count| (0..count).map(move |lump| day(from) + Span::hours(41) * lump);
    let cuts: Vec<_> = lumps(1, 11)
        .chain((-6..18).map(|row| day(20) + Span::ROW * row))
        .chain(lumps(21, 5))
        .chain([day(DAYS)])
        .collect();
    for (index, pair) in cuts.windows(2).enumerate() {
        let detector = server.detector();
        let frames: Vec<_> = ROWS
            .iter()
            .map(|(turbine, rows)| (turbine.clone(), rows.during(Period::new(pair[0], pair[1]))))
            .collect();
        for _ in 0..1 + index % 2 {
            detector
                .ingest(&farm, futures::stream::iter(frames.clone()))
                .await
                .unwrap();
        }
        if index % 6 == 1 {
            server.process.kill();
            server = Server::start(&folder, "all", "--data-dir state");
        }
        server
            .detector()
            .catch_up(&farm)
            .await
            .unwrap()
            .try_collect::<Vec<_>>()
            .await
            .unwrap();
    }
    let batch = Server::start(&with_state("batch", &WHOLE), "all", "--data-dir state");
    let live = said(&server).await;
    let batch = said(&batch).await;
    assert_eq!((live.0.len(), &live.0), (2, &batch.0));
    assert!(live.1 == batch.1 && live.1.len() > 1_000_000);
}
