//! The objects that a history is made of, and their names.

use std::collections::BTreeSet;

use rotorwatch_domain::{Period, Span, Timestamp};

/// One object. Where segments overlap, the one with the higher sequence number has the last word.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Segment {
    pub sequence: u64,
    /// One that compaction made stands for all of its window's segments from this number to its own.
    pub first: u64,
    pub period: Period,
    pub(crate) bytes: u64,
}

impl Segment {
    /// No segment crosses a multiple of this, so reading a window never reads much outside it.
    pub const WINDOW: Span = Span::days(30);

    pub(crate) fn file_name(self) -> String {
        let merged = if self.first < self.sequence {
            format!("_{}", self.first)
        } else {
            String::new()
        };
        format!(
            "{:012}_{}_{}{merged}.parquet",
            self.sequence,
            self.period.from.unix(),
            self.period.until.unix()
        )
    }

    pub(crate) fn parse(name: &str, bytes: u64) -> Option<Self> {
        let mut parts = name.strip_suffix(".parquet")?.split('_');
        let sequence = parts.next()?.parse().ok()?;
        let mut time = || Timestamp::from_unix(parts.next()?.parse().ok()?).ok();
        let period = Period::new(time()?, time()?);
        Some(Self {
            sequence,
            first: parts
                .next()
                .map_or(Some(sequence), |first| first.parse().ok())?,
            period,
            bytes,
        })
    }

    pub fn window(self) -> Period {
        window(self.period.from)
    }

    /// Whether it holds all that the other does.
    pub fn covers(self, other: Self) -> bool {
        self.first <= other.first
            && other.sequence <= self.sequence
            && self.window() == other.window()
    }

    /// The parts of `period` that have any of `segments`, one for each window, in order.
    pub fn windows(segments: &[Self], period: Period) -> Vec<Period> {
        let touched = segments
            .iter()
            .filter(|segment| segment.period.overlaps(period));
        let starts: BTreeSet<Timestamp> = touched.map(|segment| segment.window().from).collect();
        starts
            .into_iter()
            .map(|start| window(start).within(period))
            .collect()
    }
}

/// The one that holds this time.
pub(crate) fn window(time: Timestamp) -> Period {
    let start = time.floor(Segment::WINDOW);
    Period::new(start, start + Segment::WINDOW)
}
