//! What a detector is started with.

use rotorwatch_domain::{CoverageDetail, Span};
use rotorwatch_rpc::{Address, Inference, Registry};
use rotorwatch_store::{Objects, StateFolder};

/// The limits that an operator can set on a detector.
#[derive(Clone, Copy)]
pub struct Bounds {
    /// The most bytes of rows that may wait on the local disk while object storage is down.
    pub spool_bytes: u64,
    /// The most rows that one `Ingest` call may send.
    pub ingest_rows: u64,
    /// How much history is kept before a farm's newest row. `None` keeps all of it.
    pub history: Option<Span>,
    /// How far back late rows and changed events are replayed automatically.
    pub replay: Span,
    /// How long a step stays in the alarm log. `None` keeps every step.
    pub alarm_steps: Option<Span>,
    /// The finest level at which the metrics report coverage.
    pub coverage_detail: CoverageDetail,
}

impl Default for Bounds {
    fn default() -> Self {
        Self {
            spool_bytes: 1 << 30,
            ingest_rows: 100_000_000,
            history: None,
            replay: Span::days(180),
            alarm_steps: Some(Span::days(400)),
            coverage_detail: CoverageDetail::Totals,
        }
    }
}

/// A detector's storage, the services that it calls, and its place among the shards.
pub struct Settings {
    pub folder: StateFolder,
    pub objects: Objects,
    pub registry: Registry,
    pub inference: Inference,
    /// This detector's index in `shards`.
    pub shard: u32,
    /// The address and the client of every detector, by shard number. Empty if this is the only
    /// detector.
    pub shards: Vec<(Address, rotorwatch_rpc::Detector)>,
    pub bounds: Bounds,
}
