//! Keeps predictions within the size of message that their caller can receive.
//!
//! A gRPC client drops a larger message with an error that does not say what to do, so the server refuses it first.

use rotorwatch_domain::{Error, Result};
use rotorwatch_rpc::{Inference, KnownKinds, MAX_MESSAGE_BYTES};
use tonic::Request;

/// What gRPC clients receive unless they are told otherwise.
const DEFAULT_BYTES: usize = 4 << 20;
/// A refusal advises this share of the rows that would just fit, since the carry-over does not shrink with them.
const ADVISED_SHARE: f64 = 0.9;

#[derive(Clone, Copy)]
pub(crate) struct AnswerLimit {
    bytes: usize,
}

impl AnswerLimit {
    pub(crate) fn of<T>(request: &Request<T>) -> Self {
        let headers = request.metadata();
        let stated = headers
            .get(Inference::ANSWER_LIMIT_HEADER)
            .and_then(|value| value.to_str().ok()?.parse().ok());
        // The first release's own client takes the largest message, and does not say so.
        let is_first_release = KnownKinds::of(headers) == KnownKinds::FirstRelease;
        Self {
            bytes: stated.unwrap_or(if is_first_release {
                MAX_MESSAGE_BYTES
            } else {
                DEFAULT_BYTES
            }),
        }
    }

    /// Refuses an answer of `answer_bytes` for so many rows, if that is too large.
    pub(crate) fn check(self, answer_bytes: usize, rows: usize) -> Result<()> {
        if answer_bytes <= self.bytes {
            return Ok(());
        }
        let fitting_rows =
            (ADVISED_SHARE * rows as f64 * self.bytes as f64 / answer_bytes as f64) as usize;
        Err(Error::invalid(format!(
            "the answer for {rows} rows has {answer_bytes} bytes, and the limit is {}; send at most {} rows at a time, \
             with the carry-over, or state a larger limit in the header {}",
            self.bytes,
            fitting_rows.max(1),
            Inference::ANSWER_LIMIT_HEADER
        )))
    }
}
