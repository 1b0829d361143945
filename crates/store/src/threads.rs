//! Runs blocking or CPU-heavy work away from the async threads.

use std::{
    panic::{AssertUnwindSafe, catch_unwind},
    sync::LazyLock,
    thread::available_parallelism,
};

use rayon::{ThreadPool, ThreadPoolBuilder};
use rotorwatch_domain::{Error, Result};
use tokio::sync::oneshot;

/// The pool has more threads than a small machine has cores, so that two long computations do not
/// hold up all the short ones.
const MIN_COMPUTE_THREADS: usize = 4;
const MAX_COMPUTE_THREADS: usize = 16;
/// Work on up to this many values runs on the caller's thread. It is about one row from each of 50
/// turbines, with 80 signals.
const MAX_INLINE_VALUES: usize = 4096;

/// Computations do not use rayon's global pool, because a training job in the same process keeps
/// that pool busy for minutes.
static COMPUTE_POOL: LazyLock<Result<ThreadPool>> = LazyLock::new(|| {
    let cores = available_parallelism().map_or(1, usize::from);
    ThreadPoolBuilder::new()
        .num_threads(cores.clamp(MIN_COMPUTE_THREADS, MAX_COMPUTE_THREADS))
        .thread_name(|index| format!("compute-{index}"))
        .build()
        .map_err(Error::internal_from)
});

/// Work is boxed so that the code that spawns a task is compiled once, not once for each closure.
type Work = Box<dyn FnOnce() + Send>;

/// Boxes `work`, and returns it with the channel on which its result will arrive.
fn with_result_channel<T: Send + 'static>(
    work: impl FnOnce() -> Result<T> + Send + 'static,
) -> (Work, oneshot::Receiver<Result<T>>) {
    let (sender, receiver) = oneshot::channel();
    // Sending fails only if the caller has stopped waiting.
    let run_and_send = move || drop(sender.send(work()));
    (Box::new(run_and_send), receiver)
}

fn panic_error() -> Error {
    Error::internal("a computation panicked")
}

/// Runs work that waits for a disk or a lock, or that takes long, on a dedicated thread.
pub async fn blocking<T: Send + 'static>(
    work: impl FnOnce() -> Result<T> + Send + 'static,
) -> Result<T> {
    let (work, receiver) = with_result_channel(work);
    run_blocking(work).await?;
    receiver.await.map_err(|_| panic_error())?
}

async fn run_blocking(work: Work) -> Result<()> {
    tokio::task::spawn_blocking(work)
        .await
        .map_err(Error::internal_from)
}

/// Runs a short computation that never blocks, on a small shared thread pool.
///
/// Computations queue for a thread, so only a few hold their working memory at once.
pub async fn compute<T: Send + 'static>(
    work: impl FnOnce() -> Result<T> + Send + 'static,
) -> Result<T> {
    let (work, receiver) = with_result_channel(work);
    start_computing(work)?;
    receiver.await.map_err(|_| panic_error())?
}

/// Like [`compute`], but work on few values runs directly on the caller's thread. Handing it to
/// the pool and back would take about as long as the work.
pub async fn compute_inline_if_small<T: Send + 'static>(
    value_count: usize,
    work: impl FnOnce() -> Result<T> + Send + 'static,
) -> Result<T> {
    if value_count > MAX_INLINE_VALUES {
        return compute(work).await;
    }
    // A long series of small computations must still yield to the thread's other tasks.
    tokio::task::coop::consume_budget().await;
    catch_unwind(AssertUnwindSafe(work)).map_err(|_| panic_error())?
}

fn start_computing(work: Work) -> Result<()> {
    let pool = COMPUTE_POOL.as_ref().map_err(Error::clone)?;
    // rayon would abort the process on a panic. When the panic is caught, the caller learns of it
    // from the dropped sender.
    pool.spawn_fifo(move || drop(catch_unwind(AssertUnwindSafe(work))));
    Ok(())
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use futures::future::try_join_all;
    use rotorwatch_domain::Code;

    use super::*;

    #[tokio::test]
    async fn many_computations_share_a_few_threads() {
        let computations = (0..100).map(|_| {
            compute(|| {
                std::thread::sleep(std::time::Duration::from_millis(5));
                Ok(std::thread::current().id())
            })
        });
        let threads = HashSet::<_>::from_iter(try_join_all(computations).await.unwrap());
        assert!(
            threads.len() <= MAX_COMPUTE_THREADS,
            "{} threads",
            threads.len()
        );
    }

    #[tokio::test]
    async fn a_panic_fails_only_its_own_computation() {
        let error = compute::<()>(|| panic!("on purpose")).await.unwrap_err();
        assert_eq!(error.code, Code::Internal);
        let error = compute_inline_if_small::<()>(1, || panic!("on purpose"))
            .await
            .unwrap_err();
        assert_eq!(error.code, Code::Internal);
        assert_eq!(compute(|| Ok(7)).await.unwrap(), 7);
    }

    #[tokio::test]
    async fn only_work_on_few_values_stays_on_the_thread_of_its_caller() {
        let thread_for =
            |values| compute_inline_if_small(values, || Ok(std::thread::current().id()));
        assert_eq!(
            thread_for(MAX_INLINE_VALUES).await.unwrap(),
            std::thread::current().id()
        );
        assert_ne!(
            thread_for(MAX_INLINE_VALUES + 1).await.unwrap(),
            std::thread::current().id()
        );
    }
}
