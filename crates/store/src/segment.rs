//! The objects that a history is made of, and their names.

use std::collections::BTreeSet;

use rotorwatch_domain::{Period, Span, Timestamp};

/// One Parquet file of a history. Where segments overlap, the one with the higher sequence number
/// wins.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Segment {
    pub sequence: u64,
    /// The first sequence number that the segment covers. A merged segment replaces all segments of
    /// its window from `first` to `sequence`. In any other segment the two are equal.
    pub first: u64,
    pub period: Period,
    pub(crate) bytes: u64,
}

impl Segment {
    /// The length of a window. No segment crosses a multiple of this span, so a read never fetches
    /// much outside the windows that it asks for.
    pub const WINDOW: Span = Span::days(30);

    /// Whether compaction made this segment from several others.
    pub(crate) fn is_merged(self) -> bool {
        self.first < self.sequence
    }

    /// The name is `<sequence>_<from>_<until>[_<first sequence>].parquet`, with Unix times.
    pub(crate) fn file_name(self) -> String {
        let merged_suffix = if self.is_merged() {
            format!("_{}", self.first)
        } else {
            String::new()
        };
        format!(
            "{:012}_{}_{}{merged_suffix}.parquet",
            self.sequence,
            self.period.from.unix(),
            self.period.until.unix()
        )
    }

    /// Parses a [`file_name`](Self::file_name). Returns `None` if the name is not a segment's.
    pub(crate) fn parse(name: &str, bytes: u64) -> Option<Self> {
        let mut parts = name.strip_suffix(".parquet")?.split('_');
        let sequence = parts.next()?.parse().ok()?;
        let from = Timestamp::from_unix(parts.next()?.parse().ok()?).ok()?;
        let until = Timestamp::from_unix(parts.next()?.parse().ok()?).ok()?;
        let period = Period::new(from, until);
        let first = match parts.next() {
            Some(text) => text.parse().ok()?,
            None => sequence,
        };
        Some(Self {
            sequence,
            first,
            period,
            bytes,
        })
    }

    /// The window that the segment lies in.
    pub fn window(self) -> Period {
        window(self.period.from)
    }

    /// Whether this segment is `other` or replaces it.
    pub fn covers(self, other: Self) -> bool {
        self.first <= other.first
            && other.sequence <= self.sequence
            && self.window() == other.window()
    }

    /// Splits `period` into windows, and returns the parts that overlap any of `segments`, in time
    /// order.
    pub fn windows(segments: &[Self], period: Period) -> Vec<Period> {
        let overlapping = segments
            .iter()
            .filter(|segment| segment.period.overlaps(period));
        let starts: BTreeSet<Timestamp> =
            overlapping.map(|segment| segment.window().from).collect();
        starts
            .into_iter()
            .map(|start| window(start).intersection(period))
            .collect()
    }
}

/// The window that contains `time`.
pub(crate) fn window(time: Timestamp) -> Period {
    let start = time.floor(Segment::WINDOW);
    Period::new(start, start + Segment::WINDOW)
}
