//! The one policy for trying again: pauses that double, with jitter, so that many callers do not come back at once.

use std::time::Duration;

use backon::{BackoffBuilder, ExponentialBackoff, ExponentialBuilder};
use rotorwatch_domain::Result;
use tokio::time::Instant;

/// The shortest pause after a first failure. Jitter lengthens each pause by up to its own length.
const FIRST_PAUSE: Duration = Duration::from_millis(250);
/// The longest pause between tries of another Rotorwatch service. It is short, because monitoring waits meanwhile.
const LONGEST_PAUSE: Duration = Duration::from_secs(3);

/// The pauses between the tries of one piece of work.
pub struct Retry {
    policy: ExponentialBuilder,
    /// Absent until the work fails, and again once it has succeeded.
    pauses: Option<ExponentialBackoff>,
}

impl Default for Retry {
    fn default() -> Self {
        Self::up_to(LONGEST_PAUSE)
    }
}

impl Retry {
    /// No pause is longer than `longest_pause`.
    pub fn up_to(longest_pause: Duration) -> Self {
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

    /// Whether the last try failed. A loop logs only the first failure of a run.
    pub fn is_failing(&self) -> bool {
        self.pauses.is_some()
    }

    /// Makes the next pause a short one again.
    pub fn succeeded(&mut self) {
        self.pauses = None;
    }

    /// Counts a failure, and gives the pause that should follow it.
    pub fn next_pause(&mut self) -> Duration {
        let pauses = self.pauses.get_or_insert_with(|| self.policy.build());
        pauses.next().unwrap_or(LONGEST_PAUSE)
    }

    /// Counts a failure, and waits.
    pub async fn pause(&mut self) {
        tokio::time::sleep(self.next_pause()).await;
    }

    /// Repeats `step` until it succeeds, whatever its errors. `work` names it in the log.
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

    /// Repeats `step` while it fails because something is away or overloaded. It gives up `limit` after the first failure.
    pub async fn during_outage<T, F: Future<Output = Result<T>>>(
        mut self,
        limit: Duration,
        step: impl Fn() -> F,
    ) -> Result<T> {
        let mut first_failure = None;
        loop {
            let outcome = step().await;
            let is_outage = outcome.as_ref().is_err_and(|error| error.is_passing());
            if !is_outage || first_failure.get_or_insert_with(Instant::now).elapsed() >= limit {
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
        retry.succeeded();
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
