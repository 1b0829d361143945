//! Readiness: whether a process can do its job, found by trying each of its dependencies. gRPC
//! health and `/readyz` both report it.

use std::{sync::Arc, time::Duration};

use futures::{FutureExt, StreamExt, future::BoxFuture};
use rotorwatch_domain::{Error, Result};
use tokio::{sync::Mutex, time::Instant};
use tonic::{Request, Response, Status};
use tonic_health::pb::{
    HealthCheckRequest, HealthCheckResponse, health_check_response::ServingStatus,
    health_server::Health,
};

use super::{Responses, responses};
use crate::{Answer, Shutdown};

/// How long the checks' results are cached. Probes need no token, so they must stay cheap.
const CACHE_TTL: Duration = Duration::from_millis(500);
/// A check that takes longer than this fails.
const CHECK_TIMEOUT: Duration = Duration::from_secs(3);
/// How often a health watch looks for a change of status.
const WATCH_INTERVAL: Duration = Duration::from_secs(2);

struct Check {
    name: &'static str,
    /// Whether the process needs this dependency for its main job. Without any other dependency, it
    /// carries on and catches up later.
    is_essential: bool,
    run: Box<dyn Fn() -> BoxFuture<'static, Result<()>> + Send + Sync>,
}

/// The results of running every check once.
struct CheckRun {
    finished_at: Instant,
    /// Whether each check passed, in the order of the checks.
    passed: Vec<bool>,
}

pub(super) struct Report {
    /// Whether every essential check passed.
    pub(super) is_ready: bool,
    pub(super) checks: Vec<CheckOutcome>,
}

pub(super) struct CheckOutcome {
    pub(super) name: &'static str,
    pub(super) passed: bool,
}

/// The readiness checks of one process.
#[derive(Default)]
pub struct Readiness {
    checks: Vec<Check>,
    last_run: Mutex<Option<CheckRun>>,
}

impl Readiness {
    /// Adds a check that calls `run` with a clone of `subject`. The process is not ready while an
    /// essential check fails. The failure of any other check is only reported.
    pub fn check<T, F>(
        &mut self,
        name: &'static str,
        is_essential: bool,
        subject: T,
        run: fn(T) -> F,
    ) where
        T: Clone + Send + Sync + 'static,
        F: Future<Output = Result<()>> + Send + 'static,
    {
        self.checks.push(Check {
            name,
            is_essential,
            run: Box::new(move || run(subject.clone()).boxed()),
        });
    }

    /// Runs the checks, unless their cached results are fresh. The causes of failures go only to
    /// the log, because they can name hosts and folders.
    pub(super) async fn report(&self) -> Report {
        // The lock is held while the checks run, so that concurrent probes share one run.
        let mut last_run = self.last_run.lock().await;
        if let Some(run) = &*last_run
            && run.finished_at.elapsed() < CACHE_TTL
        {
            return self.summarise(run);
        }
        let run = self.run_checks(last_run.as_ref()).await;
        self.summarise(last_run.insert(run))
    }

    /// Runs all checks at once. A failure is logged unless the check also failed in `previous_run`.
    async fn run_checks(&self, previous_run: Option<&CheckRun>) -> CheckRun {
        let running = self
            .checks
            .iter()
            .map(|check| tokio::time::timeout(CHECK_TIMEOUT, (check.run)()));
        let outcomes = futures::future::join_all(running).await;

        let mut passed = Vec::new();
        for (index, outcome) in outcomes.into_iter().enumerate() {
            let outcome = outcome.unwrap_or_else(|_| Err(Error::unavailable("it does not answer")));
            let was_failing = previous_run.is_some_and(|run| run.passed.get(index) == Some(&false));
            if let Err(error) = &outcome
                && !was_failing
            {
                tracing::warn!(check = self.checks[index].name, %error, "a readiness check fails");
            }
            passed.push(outcome.is_ok());
        }
        CheckRun {
            finished_at: Instant::now(),
            passed,
        }
    }

    fn summarise(&self, run: &CheckRun) -> Report {
        let mut is_ready = true;
        let mut checks = Vec::new();
        for (check, &passed) in self.checks.iter().zip(&run.passed) {
            if check.is_essential && !passed {
                is_ready = false;
            }
            checks.push(CheckOutcome {
                name: check.name,
                passed,
            });
        }
        Report { is_ready, checks }
    }
}

/// The gRPC health service.
#[derive(Clone)]
pub(super) struct HealthService {
    pub(super) readiness: Arc<Readiness>,
    pub(super) services: Vec<&'static str>,
    pub(super) shutdown: Shutdown,
}

impl HealthService {
    /// The status of one service, or of the whole server if `service` is empty.
    async fn status(&self, service: &str) -> ServingStatus {
        if !service.is_empty() && !self.services.contains(&service) {
            ServingStatus::ServiceUnknown
        } else if !self.shutdown.is_cancelled() && self.readiness.report().await.is_ready {
            ServingStatus::Serving
        } else {
            ServingStatus::NotServing
        }
    }
}

#[tonic::async_trait]
impl Health for HealthService {
    async fn check(&self, request: Request<HealthCheckRequest>) -> Answer<HealthCheckResponse> {
        match self.status(&request.into_inner().service).await {
            ServingStatus::ServiceUnknown => {
                Err(Status::not_found("that service is not served here"))
            }
            status => Ok(Response::new(HealthCheckResponse {
                status: status.into(),
            })),
        }
    }

    type WatchStream = Responses<HealthCheckResponse>;

    async fn watch(&self, request: Request<HealthCheckRequest>) -> Answer<Self::WatchStream> {
        let initial_state = (self.clone(), request.into_inner().service, None);
        let changes =
            futures::stream::unfold(initial_state, async |(health, service, last_status)| {
                loop {
                    let status = health.status(&service).await;
                    if last_status != Some(status) {
                        return Some((status, (health, service, Some(status))));
                    }
                    tokio::time::sleep(WATCH_INTERVAL).await;
                }
            });
        let messages = changes.map(|status| {
            Ok(HealthCheckResponse {
                status: status.into(),
            })
        });
        Ok(Response::new(responses(messages, &self.shutdown)))
    }
}
