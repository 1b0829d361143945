//! Getting the next job. NATS is a shortcut and the registry is the record, so a job is found whatever NATS does.

use std::time::{Duration, Instant};

use rotorwatch_domain::{Error, Job, JobState, Result};
use rotorwatch_queue::{Delivery, Queue};
use rotorwatch_rpc::{JobFilter, Registry};

/// How often a trainer that hears nothing from NATS looks at the registry's unfinished jobs.
const LOOK_EVERY: Duration = Duration::from_secs(10);

pub(crate) struct Claimer<'a> {
    registry: &'a Registry,
    queue: Option<&'a Queue>,
    /// Of the queue. A failure is logged again only when its cause changes.
    last_failure: Option<Error>,
    /// The unfinished jobs at the last look.
    seen: Vec<Job>,
    next_look: Instant,
}

impl<'a> Claimer<'a> {
    pub(crate) fn new(registry: &'a Registry, queue: Option<&'a Queue>) -> Self {
        Self {
            registry,
            queue,
            last_failure: None,
            seen: Vec::new(),
            next_look: Instant::now(),
        }
    }

    /// Waits a while for a job.
    pub(crate) async fn next_job(&mut self) -> Result<Option<Job>> {
        let Some(queue) = self.queue else {
            return self.registry.claim_job(None).await;
        };
        let taken = queue.take().await;
        let previous_failure =
            std::mem::replace(&mut self.last_failure, taken.as_ref().err().cloned());
        match taken {
            Ok(Some(delivery)) => match self.claim_offered(delivery).await? {
                Some(job) => Ok(Some(job)),
                None => self.claim_overlooked().await,
            },
            Ok(None) => self.claim_overlooked().await,
            Err(error) => {
                if previous_failure != self.last_failure {
                    tracing::warn!(%error, "cannot take jobs from NATS; asking the registry instead");
                }
                self.registry.claim_job(None).await
            }
        }
    }

    async fn claim_offered(&self, delivery: Delivery) -> Result<Option<Job>> {
        let job = match delivery.job() {
            Some(id) => self.registry.claim_job(Some(id)).await?,
            None => None,
        };
        delivery.acknowledge().await;
        Ok(job)
    }

    /// An empty queue looks the same whether there is no work or the registry cannot offer it. A job that has not
    /// changed between two looks may be waiting in vain, or have lost its trainer, so the registry is then asked.
    async fn claim_overlooked(&mut self) -> Result<Option<Job>> {
        if Instant::now() < self.next_look {
            return Ok(None);
        }
        let mut unfinished = Vec::new();
        for state in [JobState::Queued, JobState::Running] {
            unfinished.extend(
                self.registry
                    .jobs(&JobFilter {
                        farm: None,
                        state: Some(state),
                    })
                    .await?,
            );
        }
        let has_stalled_job = unfinished.iter().any(|job| self.seen.contains(job));
        self.seen = unfinished;
        let job = if has_stalled_job {
            self.registry.claim_job(None).await?
        } else {
            None
        };
        // After one overlooked job there may be many, so the next look is not put off.
        if job.is_none() {
            self.next_look = Instant::now() + LOOK_EVERY;
        }
        Ok(job)
    }
}
