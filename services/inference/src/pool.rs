//! The threads that predict, and the bound on what waits for them.

use std::{
    panic::{AssertUnwindSafe, catch_unwind},
    sync::Arc,
};

use rotorwatch_domain::{Code, Error, Result};
use tokio::sync::{OwnedSemaphorePermit, Semaphore, oneshot};

/// A call of fewer rows counts as so many, so that the number of calls is bounded too.
const LEAST_ROWS: usize = 250;

fn broke_off() -> Error {
    Error::internal("the prediction broke off")
}

type Work = Box<dyn FnOnce() + Send>;

/// A call's place in the queue. It is given up with its last clone.
#[derive(Clone)]
pub(crate) struct Ticket(
    #[expect(dead_code, reason = "it is held, not read")] Arc<OwnedSemaphorePermit>,
);

pub(crate) struct Pool {
    /// Every piece of work in it holds a ticket.
    queue: crossbeam_channel::Sender<Work>,
    room: Arc<Semaphore>,
    capacity: u32,
}

impl Pool {
    /// Its threads end when it is dropped.
    pub(crate) fn new(threads: usize, capacity: u32) -> Result<Self> {
        let (queue, waiting) = crossbeam_channel::unbounded::<Work>();
        for _ in 0..threads {
            let waiting = waiting.clone();
            let serve = move || {
                waiting
                    .iter()
                    .for_each(|work| drop(catch_unwind(AssertUnwindSafe(work))))
            };
            std::thread::Builder::new()
                .name("predict".to_owned())
                .spawn(serve)
                .map_err(Error::internal_from)?;
        }
        Ok(Self {
            queue,
            room: Arc::new(Semaphore::new(capacity as usize)),
            capacity,
        })
    }

    /// Never waits. A call that is larger than the whole queue is let in when that is empty.
    pub(crate) fn admit(&self, rows: usize) -> Result<Ticket> {
        let weight = rows.max(LEAST_ROWS).min(self.capacity as usize) as u32;
        let full = |_| {
            Error::new(
                Code::Exhausted,
                "the inference queue is full; try again after a pause",
            )
        };
        self.room
            .clone()
            .try_acquire_many_owned(weight)
            .map(|permit| Ticket(permit.into()))
            .map_err(full)
    }

    /// Runs short work on the caller's thread.
    pub(crate) async fn run_here<T>(work: impl FnOnce() -> Result<T>) -> Result<T> {
        // A batch of many short ones must let the thread's other tasks have their turn.
        tokio::task::coop::consume_budget().await;
        catch_unwind(AssertUnwindSafe(work)).map_err(|_| broke_off())?
    }

    /// Skips the work if its caller has stopped waiting before it starts.
    pub(crate) async fn run<T: Send + 'static>(
        &self,
        ticket: Ticket,
        work: impl FnOnce() -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let (answer, answered) = oneshot::channel();
        let turn = move || {
            let result = (!answer.is_closed()).then(work);
            drop(ticket);
            if let Some(result) = result {
                let _ = answer.send(result);
            }
        };
        self.queue
            .send(Box::new(turn))
            .map_err(|_| Error::internal("the prediction threads have ended"))?;
        answered.await.map_err(|_| broke_off())?
    }
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::{AtomicBool, Ordering};

    use futures::FutureExt;

    use super::*;

    #[tokio::test]
    async fn a_full_queue_refuses_at_once_and_abandoned_work_is_skipped() {
        static DONE: AtomicBool = AtomicBool::new(false);
        let pool = Pool::new(1, 600).unwrap();
        let (release, held) = std::sync::mpsc::channel::<()>();
        let mut first = pool
            .run(pool.admit(1).unwrap(), move || Ok(held.recv().is_ok()))
            .boxed();
        assert!((&mut first).now_or_never().is_none());
        let abandoned = pool.run(pool.admit(300).unwrap(), || {
            Ok(DONE.swap(true, Ordering::SeqCst))
        });
        assert!(abandoned.now_or_never().is_none());
        assert_eq!(pool.admit(1).err().unwrap().code, Code::Exhausted);

        release.send(()).unwrap();
        assert!(first.await.unwrap());
        assert_eq!(
            pool.run::<()>(pool.admit(1).unwrap(), || panic!("on purpose"))
                .await
                .unwrap_err()
                .code,
            Code::Internal
        );
        assert!(
            !pool
                .run(pool.admit(1).unwrap(), || Ok(DONE.load(Ordering::SeqCst)))
                .await
                .unwrap()
        );
        assert!(pool.admit(usize::MAX).is_ok());
    }
}
