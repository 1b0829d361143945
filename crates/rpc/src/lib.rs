//! What all servers and clients share. This is the one place that knows the wire format.

mod client;
mod deadline;
mod first_release;
mod methods;
mod request_id;
mod retry;
mod rotating;
mod secrets;
mod server;
mod service_tokens;
mod status;
#[cfg(test)]
mod testing;
mod tls;
pub mod wire;

pub use client::{
    Address, AlarmFilter, Description, Detector, Dialer, EventFilter, Inference, Ingested,
    JobFilter, JobResults, ModelFilter, ModelName, Moves, Prediction, Registry, Relay, Selection,
    UncheckedArtifact, Withdrawn,
};
pub use deadline::Deadline;
pub use first_release::KnownKinds;
pub use methods::Method;
pub use request_id::RequestId;
pub use retry::Retry;
pub use rotating::Rotating;
pub use secrets::{fingerprint, new_secret};
pub use server::{
    Background, Caller, Guard, Keyring, Listener, Metrics, Readiness, Reading, Responses, Services,
    Tally, responses,
};
pub use service_tokens::{ServiceTokenChange, ServiceTokens, first_token_in};
pub use status::{Answer, answer, status};
pub use tls::{Tls, TlsFiles, TlsListener};
pub use tokio_util::sync::CancellationToken as Shutdown;

/// The largest message that any of our servers or clients takes.
pub const MAX_MESSAGE_BYTES: usize = 16 << 20;
/// Bulk data is cut into messages of about this many values, so that clients with gRPC's default limit can read it.
pub const CHUNK_VALUES: usize = 400_000;
/// The most names in one batch lookup.
const MAX_BATCH: usize = 1000;
/// The most rows in one call of `Predict`.
pub const MAX_PREDICT_ROWS: usize = 10_000;

/// Names the caller, where there is no token to do so.
const ACTOR_HEADER: &str = "rotorwatch-actor";
/// Has a mark for each detector that has passed the call on.
const RELAYED_HEADER: &str = "rotorwatch-relayed";
const TOKEN_HEADER: &str = "authorization";
const LONGEST_ACTOR: usize = 100;
