//! Histories that are too large to read or to merge at once.

use rotorwatch_domain::{Correction, Rename};

use super::{reading::PIECE, *};

/// The number of ten-minute rows in a window of 30 days.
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

/// Joins the parts of a read, and asserts that each turbine's rows come in time order.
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

/// A history in a temporary folder.
struct Fixture {
    _folder: tempfile::TempDir,
    history: History,
    next_sequence: u64,
}

impl Fixture {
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
        let (segments, _) = self.history.list().await.unwrap();
        segments
    }

    async fn pieces(&self) -> Vec<Frames> {
        let segments = self.segments().await;
        self.history
            .read_in_pieces(&segments, Query::of(Period::ALWAYS))
            .try_collect()
            .await
            .unwrap()
    }

    async fn slices(&self, max_values: usize) -> Vec<Frames> {
        let segments = self.segments().await;
        let mut slices = Vec::new();
        let mut unread = Period::new(time(0), time(WINDOW_ROWS));
        while unread.from < unread.until {
            let slice = self
                .history
                .read_slice(&segments, Query::of(unread), SizeLimit::of(max_values))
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
    let mut fixture = Fixture::new();
    let name = |index: usize| format!("T{index}").parse::<TurbineId>().unwrap();
    let farm = |rows: std::ops::Range<i64>| {
        Frames::from_iter((0..9).map(|index| (name(index), frame(rows.clone(), 80, index as f32))))
    };
    for part in 0..4 {
        fixture.append(&farm(part * 1080..(part + 1) * 1080)).await;
    }
    // Some of the first turbine's rows come again with other values, under a name that sorts last.
    let former_name: TurbineId = "Z".parse().unwrap();
    let corrected = frame(100..200, 3, -5.0);
    fixture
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
    fixture.history.set_corrections(Corrections(vec![rename]));
    let mut expected = farm(0..WINDOW_ROWS);
    let first = expected.remove(&name(0)).unwrap();
    expected.insert(name(0), Frame::merge(vec![first, corrected]));
    assert!(cells(&expected) > PIECE.max_values);

    for expected_segments in [5, 1] {
        let segments = fixture.segments().await;
        assert_eq!(segments.len(), expected_segments);
        let pieces = fixture.pieces().await;
        assert!(pieces.iter().all(|piece| cells(piece) <= PIECE.max_values));
        assert!(joined(pieces) == expected);
        let slices = fixture.slices(1 << 20).await;
        assert!(slices.len() <= 6 && slices.iter().all(|slice| cells(slice) <= 1 << 20));
        assert!(joined(slices) == expected);
        let all_at_once = fixture
            .history
            .read_if_small(&segments, Query::of(Period::ALWAYS), SizeLimit::of(1 << 20))
            .await;
        assert!(all_at_once.unwrap().is_none());
        fixture.history.merge(&segments).await.unwrap();
    }
}

#[tokio::test]
async fn one_very_wide_row_does_not_give_its_columns_to_a_month_of_rows() {
    let mut fixture = Fixture::new();
    let turbine: TurbineId = "A".parse().unwrap();
    let sent = [
        frame(0..1, 5000, 0.0),
        frame(1..2000, 1, 0.0),
        frame(2000..WINDOW_ROWS, 1, 0.0),
    ];
    for rows in &sent {
        fixture
            .append(&Frames::from([(turbine.clone(), rows.clone())]))
            .await;
    }
    let segments = fixture.segments().await;
    let merged = fixture.history.merge(&segments).await.unwrap().unwrap();
    assert_eq!(merged.first, 1);
    assert_eq!(merged.sequence, 2);
    let segments = fixture.segments().await;
    assert_eq!(fixture.history.merge(&segments).await.unwrap(), None);

    let pieces = fixture.pieces().await;
    assert!(pieces.iter().all(|piece| cells(piece) <= PIECE.max_values));
    let values_of = |rows: &Frame| {
        rows.columns()
            .iter()
            .flat_map(|(_, values)| values)
            .filter(|value| !value.is_nan())
            .count()
    };
    let read_frames = pieces.iter().flat_map(Frames::values);
    let read_values: usize = read_frames.map(values_of).sum();
    let sent_values: usize = sent.iter().map(values_of).sum();
    assert_eq!(read_values, sent_values);
}

#[tokio::test]
async fn narrow_rows_count_as_wide_for_a_caller_who_says_so_and_are_cut_at_midnight() {
    let mut fixture = Fixture::new();
    let rows = frame(0..WINDOW_ROWS, 1, 0.0);
    fixture
        .append(&Frames::from([("A".parse().unwrap(), rows)]))
        .await;
    let segments = fixture.segments().await;
    let limit = SizeLimit {
        max_values: 100_000,
        min_columns: 96,
    };
    let slice = fixture
        .history
        .read_slice(&segments, Query::of(Period::ALWAYS), limit)
        .await
        .unwrap();
    // 1,000 rows fit. Each cut keeps three quarters, in whole days: 30, 22, 16, 12, 9 and then 6.
    assert_eq!(slice.until, time(6 * 144));
}
