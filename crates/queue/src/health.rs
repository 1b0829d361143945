//! What is known of how NATS treats this process.
//!
//! NATS does not answer a request that it refuses. It sends a notice on the connection instead, and the request would
//! time out with no cause.

use std::{
    collections::BTreeMap,
    sync::{Mutex, MutexGuard, PoisonError},
    time::Duration,
};

use async_nats::{Client, Event, connection::State};
use rotorwatch_domain::{Error, Result};
use tokio::sync::watch;

/// The connection is made in the background, and may only just have been asked for.
const CONNECTION_PATIENCE: Duration = Duration::from_secs(1);

/// What a process uses the queue for. Each takes other permissions, so a ping proves neither.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Duty {
    Offer,
    Take,
}

#[derive(Default)]
pub(crate) struct Health {
    /// Why the last try to connect failed. Absent once one has succeeded.
    connection_failure: watch::Sender<Option<Error>>,
    /// The server's last refusal on the present connection.
    refusal: watch::Sender<Option<Error>>,
    /// The duties whose last try failed.
    failed_duties: Mutex<BTreeMap<Duty, Error>>,
}

impl Health {
    pub(crate) fn on_event(&self, event: Event) {
        match event {
            Event::Connected => {
                self.connection_failure.send_replace(None);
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

    pub(crate) async fn require_connection(&self, client: &Client) -> Result<()> {
        let is_connected = || client.connection_state() == State::Connected;
        let mut tries = self.connection_failure.subscribe();
        let connecting = async { while !is_connected() && tries.changed().await.is_ok() {} };
        if tokio::time::timeout(CONNECTION_PATIENCE, connecting)
            .await
            .is_ok()
            || is_connected()
        {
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

    /// Runs `work` until it ends, NATS refuses something, or `patience` is over.
    pub(crate) async fn watch<T>(
        &self,
        patience: Duration,
        work: impl Future<Output = Result<T>>,
    ) -> Result<T> {
        let mut refusals = self.refusal.subscribe();
        tokio::select! {
            biased;
            outcome = work => return outcome,
            _ = refusals.changed() => {}
            () = tokio::time::sleep(patience) => {}
        }
        // A refused subscription is told of once, and is the cause of every silence after it.
        let refusal = self.refusal.borrow().clone();
        Err(refusal.unwrap_or(Error::unavailable("NATS does not answer; check the server")))
    }

    pub(crate) fn record<T>(&self, duty: Duty, outcome: Result<T>) -> Result<T> {
        match &outcome {
            Ok(_) => self.failed_duties().remove(&duty),
            Err(error) => self.failed_duties().insert(duty, error.clone()),
        };
        outcome
    }

    pub(crate) fn require_no_failed_duty(&self) -> Result<()> {
        self.failed_duties()
            .values()
            .next()
            .cloned()
            .map_or(Ok(()), Err)
    }

    fn failed_duties(&self) -> MutexGuard<'_, BTreeMap<Duty, Error>> {
        self.failed_duties
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
    }
}
