//! Enforces a caller's deadline inside a handler.
//!
//! tonic's timeout is not enough: it ends a late call as `CANCELLED`, and it does not watch a
//! stream once that has begun.

use std::time::Duration;

use rotorwatch_domain::{Code, Error, Result};
use tokio::time::Instant;
use tonic::Request;

/// The timer is set this much early, so that it fires before tonic's does.
const HEAD_START: Duration = Duration::from_millis(2);
/// The most digits that gRPC allows in a `grpc-timeout` header.
const MAX_TIMEOUT_DIGITS: usize = 8;

/// The time by which a call must be answered, if its caller has set one.
#[derive(Clone, Copy)]
pub struct Deadline(Option<Instant>);

/// Parses a `grpc-timeout` header, which is a number followed by one letter for the unit.
fn parse_timeout(header: &str) -> Option<Duration> {
    let digit_count = header.len().checked_sub(1)?;
    if digit_count > MAX_TIMEOUT_DIGITS {
        return None;
    }
    let (digits, unit) = header.split_at_checked(digit_count)?;
    let unit_nanoseconds = match unit {
        "H" => 3_600_000_000_000,
        "M" => 60_000_000_000,
        "S" => 1_000_000_000,
        "m" => 1_000_000,
        "u" => 1000,
        "n" => 1,
        _ => return None,
    };
    Duration::from_nanos(unit_nanoseconds).checked_mul(digits.parse().ok()?)
}

impl Deadline {
    /// Reads the deadline from the request's `grpc-timeout` header. An invalid header sets none.
    pub fn of<T>(request: &Request<T>) -> Self {
        let header = request.metadata().get("grpc-timeout");
        let Some(timeout) = header.and_then(|value| parse_timeout(value.to_str().ok()?)) else {
            return Self(None);
        };
        // A very short timeout loses at most a quarter of its length.
        let head_start = HEAD_START.min(timeout / 4);
        Self(Instant::now().checked_add(timeout - head_start))
    }

    /// Runs `work`. If the deadline passes first, `work` is dropped and the error is
    /// [`Code::Late`].
    pub async fn enforce<T>(self, work: impl Future<Output = Result<T>>) -> Result<T> {
        match self.0 {
            Some(deadline) => tokio::time::timeout_at(deadline, work)
                .await
                .map_err(|_| Error::new(Code::Late, "the deadline has passed"))?,
            None => work.await,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_header_is_read_as_grpc_defines_it() {
        let parsed = ["2H", "1500u", "", "S", "123456789S", "5x", "-1S"].map(parse_timeout);
        assert_eq!(
            parsed,
            [
                Some(Duration::from_secs(7200)),
                Some(Duration::from_micros(1500)),
                None,
                None,
                None,
                None,
                None
            ]
        );
    }
}
