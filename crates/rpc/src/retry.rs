//! The retry policy: exponential backoff with jitter, so that many callers do not retry at once.

use std::time::Duration;

use backon::{BackoffBuilder, ExponentialBackoff, ExponentialBuilder};
use rotorwatch_domain::Result;
use tokio::time::Instant;

/// The pause after the first failure, before jitter. Jitter makes each pause up to twice as long.
const FIRST_PAUSE: Duration = Duration::from_millis(250);
/// The longest pause between calls to another Rotorwatch service. It is short, because monitoring
/// waits meanwhile.
const LONGEST_PAUSE: Duration = Duration::from_secs(3);

/// The backoff between the attempts at one piece of work.
pub struct Retry {
    policy: ExponentialBuilder,
    /// `None` until the work fails, and again once it has succeeded.
    pauses: Option<ExponentialBackoff>,
}

impl Default for Retry {
    fn default() -> Self {
        Self::up_to(LONGEST_PAUSE)
    }
}

impl Retry {
    /// A backoff in which no pause is longer than `longest_pause`.
    pub fn up_to(longest_pause: Duration) -> Self {
        // The limit applies before jitter, which can double a pause.
        let policy = ExponentialBuilder::new()
            .with_min_delay(FIRST_PAUSE)
            .with_max_delay(longest_pause / 2)
            .with_jitter()
            .without_max_times();
        Self {
            policy,
            pauses: None,
        }
    }

    /// Whether the last attempt failed. A loop uses this to log only the first of a run of
    /// failures.
    pub fn is_failing(&self) -> bool {
        self.pauses.is_some()
    }

    /// Resets the backoff, so that the next pause is a short one.
    pub fn reset(&mut self) {
        self.pauses = None;
    }

    /// Counts a failure, and returns the pause that should follow it.
    pub fn next_pause(&mut self) -> Duration {
        let pauses = self.pauses.get_or_insert_with(|| self.policy.build());
        pauses.next().unwrap_or(LONGEST_PAUSE)
    }

    /// Counts a failure, and sleeps for the next pause.
    pub async fn pause(&mut self) {
        tokio::time::sleep(self.next_pause()).await;
    }

    /// Retries `step` after any error until it succeeds. `work` names the step in the log.
    pub async fn until_done<T, F: Future<Output = Result<T>>>(
        mut self,
        work: &str,
        step: impl Fn() -> F,
    ) -> T {
        loop {
            match step().await {
                Ok(value) => return value,
                Err(error) => tracing::warn!(%error, "{work} is not done; will try again"),
            }
            self.pause().await;
        }
    }

    /// Retries `step` while it fails because a service is unavailable or overloaded. Once `limit`
    /// has passed since the first failure, the next error is returned.
    pub async fn during_outage<T, F: Future<Output = Result<T>>>(
        mut self,
        limit: Duration,
        step: impl Fn() -> F,
    ) -> Result<T> {
        let mut first_failure = None;
        loop {
            let outcome = step().await;
            let is_outage = outcome.as_ref().is_err_and(|error| error.is_retryable());
            if !is_outage {
                return outcome;
            }
            let outage_start = first_failure.get_or_insert_with(Instant::now);
            if outage_start.elapsed() >= limit {
                return outcome;
            }
            self.pause().await;
        }
    }
}

#[cfg(test)]
mod tests {
    use std::{cell::Cell, collections::HashSet, future::ready};

    use rotorwatch_domain::{Code, Error};

    use super::*;

    #[test]
    fn pauses_double_up_to_the_longest_and_start_short_again_after_a_success() {
        let mut retry = Retry::up_to(Duration::from_secs(4));
        for least_milliseconds in [250, 500, 1000, 2000, 2000, 2000] {
            let pause = retry.next_pause().as_millis();
            assert!(
                (least_milliseconds..=2 * least_milliseconds).contains(&pause),
                "{pause}"
            );
        }
        retry.reset();
        assert!(!retry.is_failing());
        assert!(retry.next_pause() <= 2 * FIRST_PAUSE);
    }

    #[test]
    fn callers_that_fail_together_come_back_at_different_times() {
        let pauses: HashSet<Duration> = (0..100).map(|_| Retry::default().next_pause()).collect();
        assert!(pauses.len() > 90);
    }

    #[tokio::test(start_paused = true)]
    async fn only_an_outage_is_waited_out_and_only_up_to_the_limit() {
        let limit = Duration::from_secs(60);
        let tries = Cell::new(0);
        let fail_with = |code| {
            tries.set(tries.get() + 1);
            ready(Err::<(), _>(Error::new(code, "no")))
        };

        Retry::default()
            .during_outage(limit, || fail_with(Code::Invalid))
            .await
            .unwrap_err();
        assert_eq!(tries.get(), 1);

        let start = Instant::now();
        Retry::default()
            .during_outage(limit, || fail_with(Code::Unavailable))
            .await
            .unwrap_err();
        assert!((limit..=limit + LONGEST_PAUSE).contains(&start.elapsed()));
    }
}
