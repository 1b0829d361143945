//! Tracks the state of the connection to NATS, so that a failure can be reported with its cause.
//!
//! NATS does not reply to a request that it refuses. It sends a notice on the connection instead.
//! Without that notice, the request would time out with no cause.

use std::{
    collections::BTreeMap,
    sync::{Mutex, MutexGuard, PoisonError},
    time::Duration,
};

use async_nats::{Client, Event, connection::State};
use rotorwatch_domain::{Error, Result};
use tokio::sync::watch;

/// How long to wait for the connection, which is made in the background and may only just have been
/// started.
const CONNECTION_TIMEOUT: Duration = Duration::from_secs(1);

/// What a process uses the queue for. Each operation needs different permissions, so a successful
/// ping proves neither.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Operation {
    Offer,
    Take,
}

#[derive(Default)]
pub(crate) struct Health {
    /// Why the last attempt to connect failed. `None` once an attempt has succeeded.
    connection_failure: watch::Sender<Option<Error>>,
    /// The server's last refusal on the current connection.
    refusal: watch::Sender<Option<Error>>,
    /// The error of each operation whose last attempt failed.
    failed_operations: Mutex<BTreeMap<Operation, Error>>,
}

impl Health {
    pub(crate) fn on_event(&self, event: Event) {
        match event {
            Event::Connected => {
                self.connection_failure.send_replace(None);
                // Returning false clears the refusal without waking the requests that watch for
                // one.
                self.refusal.send_if_modified(|refusal| {
                    *refusal = None;
                    false
                });
            }
            Event::ClientError(cause) => {
                self.connection_failure
                    .send_replace(Some(Error::unavailable(cause)));
            }
            Event::ServerError(cause) => {
                let message =
                    format!("NATS refused a request ({cause}); check the permissions of its user");
                self.refusal
                    .send_replace(Some(Error::unavailable(message).caused_by(cause)));
            }
            _ => {}
        }
    }

    /// Waits briefly for a connection, and fails with the cause if there is none.
    pub(crate) async fn require_connection(&self, client: &Client) -> Result<()> {
        let is_connected = || client.connection_state() == State::Connected;
        let mut attempts = self.connection_failure.subscribe();
        let connecting = async {
            while !is_connected() {
                if attempts.changed().await.is_err() {
                    break;
                }
            }
        };
        let waited = tokio::time::timeout(CONNECTION_TIMEOUT, connecting).await;
        if waited.is_ok() || is_connected() {
            return Ok(());
        }

        let cause = self
            .connection_failure
            .borrow()
            .clone()
            .unwrap_or(Error::unavailable("no answer"));
        let message =
            format!("there is no connection to NATS ({cause}); check the server, and --nats-url");
        Err(Error::unavailable(message).caused_by(cause))
    }

    /// Runs `work` until it ends, NATS refuses a request, or `timeout` has passed.
    pub(crate) async fn run_until_refused<T>(
        &self,
        timeout: Duration,
        work: impl Future<Output = Result<T>>,
    ) -> Result<T> {
        let mut refusals = self.refusal.subscribe();
        tokio::select! {
            biased;
            outcome = work => return outcome,
            _ = refusals.changed() => {}
            () = tokio::time::sleep(timeout) => {}
        }
        // NATS reports a refused subscription only once, and it explains every timeout after it.
        let refusal = self.refusal.borrow().clone();
        Err(refusal.unwrap_or(Error::unavailable("NATS does not answer; check the server")))
    }

    /// Remembers whether an operation succeeded, and passes its outcome through.
    pub(crate) fn record<T>(&self, operation: Operation, outcome: Result<T>) -> Result<T> {
        match &outcome {
            Ok(_) => self.failed_operations().remove(&operation),
            Err(error) => self.failed_operations().insert(operation, error.clone()),
        };
        outcome
    }

    pub(crate) fn require_no_failed_operation(&self) -> Result<()> {
        match self.failed_operations().values().next() {
            Some(error) => Err(error.clone()),
            None => Ok(()),
        }
    }

    fn failed_operations(&self) -> MutexGuard<'_, BTreeMap<Operation, Error>> {
        self.failed_operations
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
    }
}
