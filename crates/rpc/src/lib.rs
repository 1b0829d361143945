//! The gRPC and HTTP plumbing that all of Rotorwatch's servers and clients share. This is the one
//! crate that knows the wire format.
//!
//! To call a service, start with the clients [`Registry`], [`Detector`] and [`Inference`], which
//! take and return domain types. To serve one, start with [`Services`]. It puts every call through
//! the layers in `server/layers`, where a [`Guard`] identifies the [`Caller`] and the table in
//! `methods.rs` says which role the call needs. The [`wire`] module converts between domain types
//! and generated messages, and [`Retry`] is the retry policy.
//!
//! This crate must not depend on a service, hold a handler's logic or store anything. It must never
//! write a token or a private key to a log or an error message.

mod client;
mod deadline;
mod deprecated;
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
#[expect(deprecated, reason = "release 0.1.0 exported it here")]
pub use deprecated::Tally;
pub use first_release::KnownKinds;
pub use methods::Method;
pub use request_id::RequestId;
pub use retry::Retry;
pub use rotating::Rotating;
pub use secrets::{fingerprint, new_secret};
pub use server::{
    Background, Caller, GaugeReading, Guard, Keyring, LabelledCounter, Listener, Metrics,
    Readiness, Responses, Services, responses,
};
pub use service_tokens::{ServiceTokenChange, ServiceTokens, read_first_token};
pub use status::{Answer, answer, status};
pub use tls::{Tls, TlsFiles, TlsListener};
pub use tokio_util::sync::CancellationToken as Shutdown;

/// The largest message that any Rotorwatch server or client accepts.
pub const MAX_MESSAGE_BYTES: usize = 16 << 20;
/// Bulk data is split into messages of about this many values, so that a client with gRPC's default
/// size limit can read it.
pub const CHUNK_VALUES: usize = 400_000;
/// The most names in one batch lookup.
const MAX_BATCH: usize = 1000;
/// The most rows in one call of `Predict`.
pub const MAX_PREDICT_ROWS: usize = 10_000;

/// The header that names the caller for the audit log, where no stored token does.
const ACTOR_HEADER: &str = "rotorwatch-actor";
/// The header that has one `+` for each detector that has passed the call on, up to two.
const RELAYED_HEADER: &str = "rotorwatch-relayed";
const TOKEN_HEADER: &str = "authorization";
/// A longer actor name is truncated.
const MAX_ACTOR_CHARS: usize = 100;
