//! Histories that are too large to read or to merge at once.

use rotorwatch_domain::{Correction, Rename};

use super::{reading::PIECE, *};

const WINDOW_ROWS: i64 = 4320;

fn time(row: i64) -> Timestamp {
    Timestamp::from_unix(600 * row).unwrap()
}

fn frame(rows: std::ops::Range<i64>, columns: usize, seed: f32) -> Frame {
    let column = |index: usize| {
        let values = rows
            .clone()
            .map(|row| seed + row as f32 + index as f32 / 8.0);
        (format!("s{index}").parse().unwrap(), values.collect())
    };
    Frame::new(
        rows.clone().map(time).collect(),
        (0..columns).map(column).collect(),
    )
    .unwrap()
}

fn cells(frames: &Frames) -> usize {
    frames
        .values()
        .map(|rows| rows.len() * rows.columns().len())
        .sum()
}

fn joined(parts: Vec<Frames>) -> Frames {
    let mut by_turbine = BTreeMap::<TurbineId, Vec<Frame>>::new();
    for (turbine, rows) in parts.into_iter().flatten() {
        let earlier = by_turbine.entry(turbine).or_default();
        assert!(earlier.last().and_then(|last| last.times().last()) < rows.times().first());
        earlier.push(rows);
    }
    by_turbine
        .into_iter()
        .map(|(turbine, parts)| (turbine, Frame::merge(parts)))
        .collect()
}

struct Stored {
    _folder: tempfile::TempDir,
    history: History,
    next_sequence: u64,
}

impl Stored {
    fn new() -> Self {
        let folder = tempfile::tempdir().unwrap();
        let history = History::rows(
            &Objects::in_folder(folder.path()).unwrap(),
            &"north".parse().unwrap(),
        );
        Self {
            _folder: folder,
            history,
            next_sequence: 0,
        }
    }

    async fn append(&mut self, frames: &Frames) {
        let sequence = self.next_sequence;
        self.next_sequence += 1;
        self.history
            .append(frames, || sequence, drop)
            .await
            .unwrap();
    }

    async fn segments(&self) -> Vec<Segment> {
        self.history.list().await.unwrap().0
    }

    async fn pieces(&self) -> Vec<Frames> {
        let segments = self.segments().await;
        self.history
            .read_in_pieces(&segments, Query::of(Period::ALWAYS))
            .try_collect()
            .await
            .unwrap()
    }

    async fn slices(&self, most_values: usize) -> Vec<Frames> {
        let segments = self.segments().await;
        let mut slices = Vec::new();
        let mut unread = Period::new(time(0), time(WINDOW_ROWS));
        while unread.from < unread.until {
            let slice = self
                .history
                .read_slice(&segments, Query::of(unread), MostValues::of(most_values))
                .await
                .unwrap();
            unread.from = slice.until;
            slices.push(slice.frames);
        }
        slices
    }
}

#[tokio::test]
async fn a_large_window_is_read_and_merged_in_bounded_parts_that_add_up_to_the_whole() {
    let mut stored = Stored::new();
    let name = |index: usize| format!("T{index}").parse::<TurbineId>().unwrap();
    let farm = |rows: std::ops::Range<i64>| {
        Frames::from_iter((0..9).map(|index| (name(index), frame(rows.clone(), 80, index as f32))))
    };
    for part in 0..4 {
        stored.append(&farm(part * 1080..(part + 1) * 1080)).await;
    }
    // Some of the first turbine's rows come again with other values, under a name that sorts last.
    let former_name: TurbineId = "Z".parse().unwrap();
    let corrected = frame(100..200, 3, -5.0);
    stored
        .append(&Frames::from([(former_name.clone(), corrected.clone())]))
        .await;
    let edit = Edit::TurbineRename(Rename {
        from: former_name,
        to: name(0),
        merged: true,
        models_moved: false,
    });
    let rename = Correction {
        number: 1,
        at: time(0),
        by: String::new(),
        note: String::new(),
        undone: false,
        edit,
    };
    stored.history.set_corrections(Corrections(vec![rename]));
    let mut expected = farm(0..WINDOW_ROWS);
    let first = expected.remove(&name(0)).unwrap();
    expected.insert(name(0), Frame::merge(vec![first, corrected]));
    assert!(cells(&expected) > PIECE.values);

    for expected_segments in [5, 1] {
        let segments = stored.segments().await;
        assert_eq!(segments.len(), expected_segments);
        let pieces = stored.pieces().await;
        assert!(pieces.iter().all(|piece| cells(piece) <= PIECE.values));
        assert!(joined(pieces) == expected);
        let slices = stored.slices(1 << 20).await;
        assert!(slices.len() <= 6 && slices.iter().all(|slice| cells(slice) <= 1 << 20));
        assert!(joined(slices) == expected);
        let all_at_once = stored
            .history
            .read_if_small(
                &segments,
                Query::of(Period::ALWAYS),
                MostValues::of(1 << 20),
            )
            .await;
        assert!(all_at_once.unwrap().is_none());
        stored.history.merge(&segments).await.unwrap();
    }
}

#[tokio::test]
async fn one_very_wide_row_does_not_give_its_columns_to_a_month_of_rows() {
    let mut stored = Stored::new();
    let turbine: TurbineId = "A".parse().unwrap();
    let sent = [
        frame(0..1, 5000, 0.0),
        frame(1..2000, 1, 0.0),
        frame(2000..WINDOW_ROWS, 1, 0.0),
    ];
    for rows in &sent {
        stored
            .append(&Frames::from([(turbine.clone(), rows.clone())]))
            .await;
    }
    let merged = stored
        .history
        .merge(&stored.segments().await)
        .await
        .unwrap()
        .unwrap();
    assert_eq!((merged.first, merged.sequence), (1, 2));
    assert_eq!(
        stored
            .history
            .merge(&stored.segments().await)
            .await
            .unwrap(),
        None
    );

    let pieces = stored.pieces().await;
    assert!(pieces.iter().all(|piece| cells(piece) <= PIECE.values));
    let values_of = |rows: &Frame| {
        rows.columns()
            .iter()
            .flat_map(|(_, values)| values)
            .filter(|value| !value.is_nan())
            .count()
    };
    assert_eq!(
        pieces
            .iter()
            .flat_map(Frames::values)
            .map(values_of)
            .sum::<usize>(),
        sent.iter().map(values_of).sum::<usize>()
    );
}

#[tokio::test]
async fn narrow_rows_count_as_wide_for_a_caller_who_says_so_and_are_cut_at_midnight() {
    let mut stored = Stored::new();
    stored
        .append(&Frames::from([(
            "A".parse().unwrap(),
            frame(0..WINDOW_ROWS, 1, 0.0),
        )]))
        .await;
    let segments = stored.segments().await;
    let most = MostValues {
        values: 100_000,
        least_columns: 96,
    };
    let slice = stored
        .history
        .read_slice(&segments, Query::of(Period::ALWAYS), most)
        .await
        .unwrap();
    // 1,000 rows fit. Three quarters of 30, 22, 16, 12 and 9 days lead to six.
    assert_eq!(slice.until, time(6 * 144));
}
