//! A caller's deadline. tonic ends a late call as `CANCELLED`, and does not watch a stream once it has begun.

use std::time::Duration;

use rotorwatch_domain::{Code, Error, Result};
use tokio::time::Instant;
use tonic::Request;

/// Our timer is set this much early, so that it is ours that fires, and not tonic's.
const HEAD_START: Duration = Duration::from_millis(2);

#[derive(Clone, Copy)]
pub struct Deadline(Option<Instant>);

/// The `grpc-timeout` header: up to eight digits, and a unit.
fn timeout(header: &str) -> Option<Duration> {
    let (digits, unit) =
        header.split_at_checked(header.len().checked_sub(1).filter(|&digits| digits <= 8)?)?;
    let nanoseconds = match unit {
        "H" => 3_600_000_000_000,
        "M" => 60_000_000_000,
        "S" => 1_000_000_000,
        "m" => 1_000_000,
        "u" => 1000,
        "n" => 1,
        _ => return None,
    };
    Duration::from_nanos(nanoseconds).checked_mul(digits.parse().ok()?)
}

impl Deadline {
    pub fn of<T>(request: &Request<T>) -> Self {
        let given = request
            .metadata()
            .get("grpc-timeout")
            .and_then(|value| timeout(value.to_str().ok()?));
        Self(given.and_then(|time| Instant::now().checked_add(time - HEAD_START.min(time / 4))))
    }

    /// Drops `work` if the deadline comes first.
    pub async fn bound<T>(self, work: impl Future<Output = Result<T>>) -> Result<T> {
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
        let read = ["2H", "1500u", "", "S", "123456789S", "5x", "-1S"].map(timeout);
        assert_eq!(
            read,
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
