//! The threads that predict, and the bounded queue in front of them.

use std::{
    panic::{AssertUnwindSafe, catch_unwind},
    sync::Arc,
};

use rotorwatch_domain::{Code, Error, Result};
use tokio::sync::{OwnedSemaphorePermit, Semaphore, oneshot};

/// A call with fewer rows counts as this many, so that the number of calls is bounded too.
const MIN_ROWS_PER_TICKET: usize = 250;

fn panicked() -> Error {
    Error::internal("the prediction broke off")
}

type Work = Box<dyn FnOnce() + Send>;

/// A call's place in the queue. The place is released when the last clone is dropped.
#[derive(Clone)]
pub(crate) struct Ticket(
    #[expect(dead_code, reason = "it is held, not read")] Arc<OwnedSemaphorePermit>,
);

pub(crate) struct Pool {
    /// The channel is unbounded, but all work in it holds a [`Ticket`].
    queue: crossbeam_channel::Sender<Work>,
    /// One permit for each row that the queue still has room for.
    free_rows: Arc<Semaphore>,
    capacity_rows: u32,
}

impl Pool {
    /// Starts the threads. They end once the pool is dropped.
    pub(crate) fn new(thread_count: usize, capacity_rows: u32) -> Result<Self> {
        let (queue, receiver) = crossbeam_channel::unbounded::<Work>();
        for _ in 0..thread_count {
            let receiver = receiver.clone();
            let serve = move || {
                for work in receiver {
                    // A panic drops the work's result channel, which tells its caller.
                    drop(catch_unwind(AssertUnwindSafe(work)));
                }
            };
            std::thread::Builder::new()
                .name("predict".to_owned())
                .spawn(serve)
                .map_err(Error::internal_from)?;
        }
        Ok(Self {
            queue,
            free_rows: Arc::new(Semaphore::new(capacity_rows as usize)),
            capacity_rows,
        })
    }

    /// Reserves room for `rows`, or fails at once if the queue is full. A call that is larger than
    /// the whole queue is admitted when the queue is empty.
    pub(crate) fn admit(&self, rows: usize) -> Result<Ticket> {
        let weight = rows
            .max(MIN_ROWS_PER_TICKET)
            .min(self.capacity_rows as usize) as u32;
        let queue_full = |_| {
            Error::new(
                Code::Exhausted,
                "the inference queue is full; try again after a pause",
            )
        };
        self.free_rows
            .clone()
            .try_acquire_many_owned(weight)
            .map(|permit| Ticket(permit.into()))
            .map_err(queue_full)
    }

    /// Runs short work on the caller's thread.
    pub(crate) async fn run_inline<T>(work: impl FnOnce() -> Result<T>) -> Result<T> {
        // A batch of many short predictions must yield to the thread's other tasks.
        tokio::task::coop::consume_budget().await;
        catch_unwind(AssertUnwindSafe(work)).map_err(|_| panicked())?
    }

    /// Runs `work` on one of the pool's threads. The work is skipped if its caller stops waiting
    /// before it starts.
    pub(crate) async fn run<T: Send + 'static>(
        &self,
        ticket: Ticket,
        work: impl FnOnce() -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let (result_sender, result_receiver) = oneshot::channel();
        let task = move || {
            if result_sender.is_closed() {
                return;
            }
            let result = work();
            // The place in the queue must be free by the time that the caller has its result.
            drop(ticket);
            let _ = result_sender.send(result);
        };
        self.queue
            .send(Box::new(task))
            .map_err(|_| Error::internal("the prediction threads have ended"))?;
        result_receiver.await.map_err(|_| panicked())?
    }
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::{AtomicBool, Ordering};

    use futures::FutureExt;

    use super::*;

    #[tokio::test]
    async fn a_full_queue_refuses_at_once_and_abandoned_work_is_skipped() {
        static ABANDONED_WORK_RAN: AtomicBool = AtomicBool::new(false);
        let pool = Pool::new(1, 600).unwrap();
        let (release, held) = std::sync::mpsc::channel::<()>();
        let mut first = pool
            .run(pool.admit(1).unwrap(), move || Ok(held.recv().is_ok()))
            .boxed();
        assert!((&mut first).now_or_never().is_none());
        let abandoned = pool.run(pool.admit(300).unwrap(), || {
            Ok(ABANDONED_WORK_RAN.swap(true, Ordering::SeqCst))
        });
        assert!(abandoned.now_or_never().is_none());
        assert_eq!(pool.admit(1).err().unwrap().code, Code::Exhausted);

        release.send(()).unwrap();
        assert!(first.await.unwrap());

        let panicking = pool.run::<()>(pool.admit(1).unwrap(), || panic!("on purpose"));
        assert_eq!(panicking.await.unwrap_err().code, Code::Internal);

        let has_run = pool.run(pool.admit(1).unwrap(), || {
            Ok(ABANDONED_WORK_RAN.load(Ordering::SeqCst))
        });
        assert!(!has_run.await.unwrap());
        assert!(pool.admit(usize::MAX).is_ok());
    }
}
