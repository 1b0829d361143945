//! Whether a process can do its job, found by trying what that takes. gRPC health and `/readyz` both say so.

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

/// Anyone may ask, so an answer is used again for this long.
const FRESH: Duration = Duration::from_millis(500);
const PATIENCE: Duration = Duration::from_secs(3);

struct Check {
    name: &'static str,
    /// If not, the process does its main job without it, and catches up later.
    vital: bool,
    run: Box<dyn Fn() -> BoxFuture<'static, Result<()>> + Send + Sync>,
}

#[derive(Default)]
pub struct Readiness {
    checks: Vec<Check>,
    last: Mutex<Option<(Instant, Vec<bool>)>>,
}

impl Readiness {
    /// The process is not ready while a `vital` check fails. Of any other it only says so.
    pub fn check<T, F>(&mut self, name: &'static str, vital: bool, subject: T, run: fn(T) -> F)
    where
        T: Clone + Send + Sync + 'static,
        F: Future<Output = Result<()>> + Send + 'static,
    {
        self.checks.push(Check {
            name,
            vital,
            run: Box::new(move || run(subject.clone()).boxed()),
        });
    }

    /// Whether it is ready, and how each check went. The causes go to the log, as they can name hosts and folders.
    pub(super) async fn report(&self) -> (bool, Vec<(&'static str, bool)>) {
        let mut last = self.last.lock().await;
        let before = last
            .as_ref()
            .map(|(_, passed)| passed.clone())
            .unwrap_or_default();
        let passed = if last.as_ref().is_some_and(|(at, _)| at.elapsed() < FRESH) {
            before
        } else {
            let runs = self
                .checks
                .iter()
                .map(|check| tokio::time::timeout(PATIENCE, (check.run)()));
            let mut passed = Vec::new();
            for (index, outcome) in futures::future::join_all(runs)
                .await
                .into_iter()
                .enumerate()
            {
                let outcome =
                    outcome.unwrap_or_else(|_| Err(Error::unavailable("it does not answer")));
                if let (Err(error), None | Some(true)) = (&outcome, before.get(index)) {
                    tracing::warn!(check = self.checks[index].name, %error, "a readiness check fails");
                }
                passed.push(outcome.is_ok());
            }
            last.insert((Instant::now(), passed)).1.clone()
        };
        let each = || self.checks.iter().zip(&passed);
        (
            each().all(|(check, &passed)| passed || !check.vital),
            each()
                .map(|(check, &passed)| (check.name, passed))
                .collect(),
        )
    }
}

#[derive(Clone)]
pub(super) struct Probe {
    pub(super) readiness: Arc<Readiness>,
    pub(super) services: Vec<&'static str>,
    pub(super) shutdown: Shutdown,
}

impl Probe {
    async fn status(&self, service: &str) -> ServingStatus {
        if !service.is_empty() && !self.services.contains(&service) {
            ServingStatus::ServiceUnknown
        } else if !self.shutdown.is_cancelled() && self.readiness.report().await.0 {
            ServingStatus::Serving
        } else {
            ServingStatus::NotServing
        }
    }
}

#[tonic::async_trait]
impl Health for Probe {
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
        let start = (self.clone(), request.into_inner().service, None);
        let changes = futures::stream::unfold(start, async |(probe, service, last)| {
            loop {
                match probe.status(&service).await {
                    status if last == Some(status) => tokio::time::sleep(4 * FRESH).await,
                    status => return Some((status, (probe, service, Some(status)))),
                }
            }
        });
        let answers = changes.map(|status| {
            Ok(HealthCheckResponse {
                status: status.into(),
            })
        });
        Ok(Response::new(responses(answers, &self.shutdown)))
    }
}
