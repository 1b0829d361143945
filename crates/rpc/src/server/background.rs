//! The tasks that a service runs outside any call.
//!
//! A shutdown waits up to five seconds for them to end. A task that was still running when the
//! async runtime is dropped would see its reads and writes cancelled, and log that as a failure.

use rotorwatch_domain::{Error, Result};
use tokio::task::JoinHandle;
use tokio_util::task::TaskTracker;

use crate::{RequestId, Shutdown};

/// Starts tasks that [`Services::serve`](super::Services::serve) waits for before it returns.
#[derive(Clone)]
pub struct Background {
    pub(super) tasks: TaskTracker,
    pub(super) shutdown: Shutdown,
}

impl Background {
    /// Runs a task until it ends or the shutdown cancels it. The result of a cancelled task is
    /// `None`.
    pub fn spawn<T: Send + 'static>(
        &self,
        task: impl Future<Output = T> + Send + 'static,
    ) -> JoinHandle<Option<T>> {
        self.tasks
            .spawn(self.shutdown.clone().run_until_cancelled_owned(task))
    }

    /// Runs a call's work as a task under the call's request id, so that the work goes on even if
    /// the caller reads slowly or disconnects. If the shutdown cancels it, the caller gets an
    /// error.
    pub fn detach<T: Send + 'static, F: Future<Output = Result<T>> + Send + 'static>(
        &self,
        work: F,
    ) -> impl Future<Output = Result<T>> + use<T, F> {
        let task = self.spawn(RequestId::current().scope(work));
        async {
            let finished = task.await.map_err(Error::internal_from)?;
            finished.unwrap_or_else(|| Err(Error::unavailable("the server is shutting down")))
        }
    }

    /// Runs a short task, such as a write, that the shutdown does not cancel.
    pub fn spawn_to_completion<T: Send + 'static>(
        &self,
        task: impl Future<Output = T> + Send + 'static,
    ) -> JoinHandle<T> {
        self.tasks.spawn(task)
    }
}

#[cfg(test)]
mod tests {
    use futures::FutureExt;

    use crate::{Services, Shutdown};

    #[tokio::test]
    async fn serving_ends_only_after_every_background_task() {
        let services = Services::default();
        let shutdown = Shutdown::new();
        let background = services.background(&shutdown);
        let (finish_write, write_finished) = tokio::sync::oneshot::channel();
        let write = background.spawn_to_completion(write_finished);
        let endless = background.spawn(std::future::pending::<()>());
        let mut serving = services
            .serve(Vec::new(), None, shutdown.clone())
            .unwrap()
            .boxed();

        shutdown.cancel();
        assert_eq!(endless.await.unwrap(), None);
        assert!((&mut serving).now_or_never().is_none());

        finish_write.send("written").unwrap();
        serving.await.unwrap();
        assert_eq!(write.now_or_never().unwrap().unwrap(), Ok("written"));
    }
}
