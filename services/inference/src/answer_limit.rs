//! Keeps predictions within the size of message that their caller can receive.
//!
//! A gRPC client drops a larger message with an error that does not say what to do, so the server
//! refuses it first.

use rotorwatch_domain::{Error, Result};
use rotorwatch_rpc::{Inference, KnownKinds, MAX_MESSAGE_BYTES};
use tonic::Request;

/// The largest message that a gRPC client receives with its default settings.
const DEFAULT_BYTES: usize = 4 << 20;
/// A refusal advises this share of the rows that would just fit. The margin is for the carry-over,
/// which does not shrink with the number of rows.
const ADVISED_SHARE: f64 = 0.9;

/// The size of the largest answer that a caller can receive.
#[derive(Clone, Copy)]
pub(crate) struct AnswerLimit {
    bytes: usize,
}

impl AnswerLimit {
    /// The limit that the request states in its header, or else the default for its client.
    pub(crate) fn of<T>(request: &Request<T>) -> Self {
        let headers = request.metadata();
        let stated_bytes = headers
            .get(Inference::ANSWER_LIMIT_HEADER)
            .and_then(|value| value.to_str().ok()?.parse().ok());
        // The first release's client accepts the largest message, but does not send the header.
        let default_bytes = if KnownKinds::of(headers) == KnownKinds::FirstRelease {
            MAX_MESSAGE_BYTES
        } else {
            DEFAULT_BYTES
        };
        Self {
            bytes: stated_bytes.unwrap_or(default_bytes),
        }
    }

    /// Fails if `answer_bytes` is over the limit. The error says how many of the `rows` would fit.
    pub(crate) fn check(self, answer_bytes: usize, rows: usize) -> Result<()> {
        if answer_bytes <= self.bytes {
            return Ok(());
        }
        let fitting_rows =
            (ADVISED_SHARE * rows as f64 * self.bytes as f64 / answer_bytes as f64) as usize;
        Err(Error::invalid(format!(
            "the answer for {rows} rows has {answer_bytes} bytes, and the limit is {}; \
             send at most {} rows at a time, with the carry-over, \
             or state a larger limit in the header {}",
            self.bytes,
            fitting_rows.max(1),
            Inference::ANSWER_LIMIT_HEADER
        )))
    }
}
