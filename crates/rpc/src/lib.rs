//! What all servers and clients share. This is the one place that knows the wire format.

mod caller;
mod client;
mod deadline;
mod server;
mod status;
pub mod wire;

pub use caller::actor;
pub use client::{
    Address, AlarmFilter, Description, Detector, Inference, Ingested, JobFilter, JobResults, ModelFilter,
    ModelName, Moves, Prediction, Registry,
};
pub use deadline::Deadline;
pub use server::{Listener, Responses, Services, responses};
pub use status::{Answer, answer, status};
pub use tokio_util::sync::CancellationToken as Shutdown;

/// The largest message that any of our servers or clients takes.
pub const MAX_MESSAGE_BYTES: usize = 16 << 20;
/// Bulk data is cut into messages of about this many values, so that clients with gRPC's default limit can read it.
pub const CHUNK_VALUES: usize = 400_000;
/// The most names in one batch lookup.
pub const MAX_BATCH: usize = 1000;
/// The most rows in one call of `Predict`.
pub const MAX_PREDICT_ROWS: usize = 10_000;
