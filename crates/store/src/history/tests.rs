use rotorwatch_domain::{Correction, Rename, Span, Withdrawal};

use super::{fetching::SMALL_SEGMENT_BYTES, *};

fn frame(rows: &[i64], column: &str, values: &[f32]) -> Frame {
    let times = rows
        .iter()
        .map(|&row| Timestamp::from_unix(row * 600).unwrap())
        .collect();
    Frame::new(times, vec![(column.parse().unwrap(), values.to_vec())]).unwrap()
}

/// Opens the history of a farm whose name would escape the store if it were used as a path.
fn open(folder: &tempfile::TempDir) -> History {
    History::rows(
        &Objects::in_folder(&folder.path().join("objects")).unwrap(),
        &"../../up".parse().unwrap(),
    )
}

#[tokio::test]
async fn rows_come_back_once_each_with_the_last_value_sent() {
    let folder = tempfile::tempdir().unwrap();
    let history = open(&folder);
    let mut sequence = 0..;
    let a: TurbineId = "../a".parse().unwrap();
    let b: TurbineId = "b".parse().unwrap();
    let sent = [
        Frames::from([
            (
                a.clone(),
                frame(&[-1, 1, 5000], "_time", &[0.0, 1.0, f32::NAN]),
            ),
            (b.clone(), frame(&[2], "x", &[9.0])),
        ]),
        Frames::from([(a.clone(), frame(&[1, 2], "_time", &[5.0, 6.0]))]),
    ];
    for frames in &sent {
        history
            .append(frames, || sequence.next().unwrap(), drop)
            .await
            .unwrap();
    }
    let (segments, _) = history.list().await.unwrap();
    assert_eq!(segments.len(), 4);
    assert_eq!(Segment::windows(&segments, Period::ALWAYS).len(), 3);
    let frames = history
        .read(&segments, Query::of(Period::ALWAYS))
        .await
        .unwrap();
    assert_eq!(
        frames[&a],
        frame(&[-1, 1, 2, 5000], "_time", &[0.0, 5.0, 6.0, f32::NAN])
    );
    let only_b = Query {
        turbines: vec![b.clone()],
        ..Query::of(Period::ALWAYS)
    };
    assert_eq!(
        history.read(&segments, only_b).await.unwrap(),
        Frames::from([(b, frame(&[2], "x", &[9.0]))])
    );
    assert_eq!(folder.path().read_dir().unwrap().count(), 1);
}

#[tokio::test]
async fn compaction_keeps_the_history_as_it_stood_at_every_mark() {
    let folder = tempfile::tempdir().unwrap();
    let history = open(&folder);
    let turbine = "a".parse::<TurbineId>().unwrap();
    let mut sent = Vec::new();
    let mut snapshots = Vec::new();
    let mut sequence = 0..;
    // The rows cross the end of a window. Each append repeats one row, and every third append also
    // corrects or adds to an old row.
    for row in 4270..4370 {
        let mut rows = vec![frame(&[row - 1, row], "x", &[row as f32 - 1.0, row as f32])];
        if row % 3 == 0 {
            let old_row = row - row % 12;
            let column = if row % 2 == 0 { "x" } else { "y" };
            rows.push(frame(&[old_row], column, &[-row as f32]));
        }
        sent.push(Frame::merge(rows));
        let frames = Frames::from([(turbine.clone(), sent[sent.len() - 1].clone())]);
        history
            .append(&frames, || sequence.next().unwrap(), drop)
            .await
            .unwrap();
        let (segments, _) = history.list().await.unwrap();
        for run in Segment::runs_to_merge(&segments) {
            history.merge(&run).await.unwrap();
            let (_, replaced) = history.list().await.unwrap();
            assert_eq!(replaced, run);
            history.delete(&run).await.unwrap();
        }
        snapshots.push((sequence.start, segments, Frame::merge(sent.clone())));
    }
    let (segments, _) = history.list().await.unwrap();
    assert!(segments.len() <= 17, "{}", segments.len());
    for (below, listed_then, expected) in snapshots {
        let query = Query {
            below,
            ..Query::of(Period::ALWAYS)
        };
        let by_mark = history.read(&segments, query).await.unwrap();
        let by_old_listing = history
            .read(&listed_then, Query::of(Period::ALWAYS))
            .await
            .unwrap();
        assert!(
            by_mark[&turbine] == expected && by_old_listing == by_mark,
            "{below}"
        );
    }
}

#[test]
fn a_year_of_ticks_leaves_a_segment_a_window_and_rewrites_each_row_a_few_times() {
    let mut segments = Vec::new();
    let mut written = 0;
    let ticks = 52_560;
    for sequence in 0..ticks {
        let from = Timestamp::from_unix(600 * sequence as i64).unwrap();
        segments.push(Segment {
            sequence,
            first: sequence,
            period: Period::new(from, from + Span::ROW),
            bytes: 1,
        });
        for run in Segment::runs_to_merge(&segments) {
            let bytes = run.iter().map(|segment| segment.bytes).sum();
            let merged = Segment {
                first: run[0].first,
                bytes,
                ..run[run.len() - 1]
            };
            segments.retain(|&segment| !merged.covers(segment));
            segments.push(merged);
            segments.sort_by_key(|segment| segment.sequence);
            written += bytes;
        }
        assert!(segments.len() <= 11 + 2 * 16);
    }
    assert!(written < 10 * ticks, "{written}");
}

#[tokio::test]
async fn one_column_of_one_turbine_is_picked_from_a_large_segment() {
    let folder = tempfile::tempdir().unwrap();
    let history = open(&folder);
    let rows = Vec::from_iter(0..4000);
    let sine_wave = |frequency: i64, column: &str| {
        let values = Vec::from_iter(rows.iter().map(|row| ((row * frequency) as f32).sin()));
        frame(&rows, column, &values)
    };
    let name = |turbine: i64| {
        format!("{}{turbine:02}", "long ".repeat(turbine as usize))
            .parse::<TurbineId>()
            .unwrap()
    };
    let frames = (1..30).map(|turbine| {
        let columns = vec![sine_wave(turbine + 50, "x"), sine_wave(turbine, "y")];
        (name(turbine), Frame::merge(columns))
    });
    history
        .append(
            &frames.collect(),
            || 0,
            |segment| assert!(segment.bytes > SMALL_SEGMENT_BYTES),
        )
        .await
        .unwrap();
    let (segments, _) = history.list().await.unwrap();
    for turbine in [1, 5, 18, 29] {
        let query = Query {
            turbines: vec![name(turbine)],
            columns: Some(Arc::new(|name| name == "y")),
            ..Query::of(Period::ALWAYS)
        };
        assert_eq!(
            history.read(&segments, query).await.unwrap(),
            Frames::from([(name(turbine), sine_wave(turbine, "y"))])
        );
    }
}

fn corrections(edits: impl IntoIterator<Item = Edit>) -> Corrections {
    let numbered = (1..).zip(edits).map(|(number, edit)| Correction {
        number,
        at: Timestamp::MIN,
        by: String::new(),
        note: String::new(),
        undone: false,
        edit,
    });
    Corrections(numbered.collect())
}

#[tokio::test]
async fn a_value_that_is_sent_again_after_a_merge_still_stands_after_compaction() {
    let a: TurbineId = "a".parse().unwrap();
    let b: TurbineId = "b".parse().unwrap();
    let x: SignalName = "x".parse().unwrap();
    let y: SignalName = "y".parse().unwrap();
    let turbine_merge = Edit::TurbineRename(Rename {
        from: b.clone(),
        to: a.clone(),
        merged: true,
        models_moved: false,
    });
    let signal_merge = Edit::SignalRename(Rename {
        from: y,
        to: x,
        merged: true,
        models_moved: false,
    });
    let right = Frames::from([(a.clone(), frame(&[1], "x", &[1.0]))]);
    for (merge, turbine, signal) in [(turbine_merge, b, "x"), (signal_merge, a, "y")] {
        let folder = tempfile::tempdir().unwrap();
        let history = open(&folder);
        let wrong = Frames::from([(turbine, frame(&[1], signal, &[9.0]))]);
        let mut sequence = 0..;
        for frames in [&right, &wrong, &right] {
            history
                .append(frames, || sequence.next().unwrap(), drop)
                .await
                .unwrap();
        }
        history.set_corrections(corrections([merge]));
        let (segments, _) = history.list().await.unwrap();
        let merged = Vec::from_iter(history.merge(&segments).await.unwrap());
        assert_eq!(
            history
                .read(&merged, Query::of(Period::ALWAYS))
                .await
                .unwrap(),
            right
        );
    }
}

#[tokio::test]
async fn corrections_apply_the_same_before_and_after_compaction() {
    let folder = tempfile::tempdir().unwrap();
    let history = open(&folder);
    let a: TurbineId = "a".parse().unwrap();
    let b: TurbineId = "b".parse().unwrap();
    let sent = [
        (&a, frame(&[1, 2, 3], "x", &[1.0, 2.0, 3.0])),
        (&b, frame(&[1, 4], "x", &[7.0, 4.0])),
        // The withdrawal is made here. The next row repeats a withdrawn row, so it must be kept.
        (&a, frame(&[2], "x", &[2.0])),
    ];
    let mut sequence = 0..;
    for (turbine, rows) in sent {
        history
            .append(
                &Frames::from([(turbine.clone(), rows)]),
                || sequence.next().unwrap(),
                drop,
            )
            .await
            .unwrap();
    }
    let time = |row: i64| Timestamp::from_unix(600 * row).unwrap();
    let withdrawal = Withdrawal {
        turbines: vec![a.clone()],
        signals: Vec::new(),
        period: Period::new(time(2), time(9)),
        below: 2,
    };
    let edits = [
        Edit::Withdrawal(withdrawal),
        Edit::TurbineRename(Rename {
            from: b,
            to: a.clone(),
            merged: true,
            models_moved: false,
        }),
    ];
    history.set_corrections(corrections(edits));

    let (segments, _) = history.list().await.unwrap();
    let merged = Vec::from_iter(history.merge(&segments).await.unwrap());
    let expected = Frames::from([(a.clone(), frame(&[1, 2, 4], "x", &[7.0, 2.0, 4.0]))]);
    for segments in [segments, merged] {
        let query = Query {
            turbines: vec![a.clone()],
            ..Query::of(Period::ALWAYS)
        };
        assert_eq!(history.read(&segments, query).await.unwrap(), expected);
    }
}
