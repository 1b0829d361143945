//! The threads that do what would hold up the async ones.

use std::{
    panic::{AssertUnwindSafe, catch_unwind},
    sync::LazyLock,
    thread::available_parallelism,
};

use rayon::{ThreadPool, ThreadPoolBuilder};
use rotorwatch_domain::{Error, Result};
use tokio::sync::oneshot;

/// More than a small machine's cores, so that two long computations do not hold up all short ones.
const FEWEST_COMPUTE_THREADS: usize = 4;
const MOST_COMPUTE_THREADS: usize = 16;
/// About one row of each of 50 turbines, with 80 signals.
const MOST_INLINE_VALUES: usize = 4096;

/// This is not rayon's global pool, which a training job in the same process fills for minutes.
static COMPUTE_POOL: LazyLock<Result<ThreadPool>> = LazyLock::new(|| {
    let cores = available_parallelism().map_or(1, usize::from);
    ThreadPoolBuilder::new()
        .num_threads(cores.clamp(FEWEST_COMPUTE_THREADS, MOST_COMPUTE_THREADS))
        .thread_name(|index| format!("compute-{index}"))
        .build()
        .map_err(Error::internal_from)
});

/// The threads take their work boxed. Otherwise a task's whole machinery would be compiled again for each closure.
type Work = Box<dyn FnOnce() + Send>;

/// Work that sends its result to the receiver.
fn with_answer<T: Send + 'static>(
    work: impl FnOnce() -> Result<T> + Send + 'static,
) -> (Work, oneshot::Receiver<Result<T>>) {
    let (sender, receiver) = oneshot::channel();
    // The caller may have stopped waiting.
    (Box::new(move || drop(sender.send(work()))), receiver)
}

fn panicked() -> Error {
    Error::internal("a computation panicked")
}

/// Runs work that waits for a disk or a lock, or that takes long, on a thread of its own.
pub async fn blocking<T: Send + 'static>(
    work: impl FnOnce() -> Result<T> + Send + 'static,
) -> Result<T> {
    let (work, answer) = with_answer(work);
    run_blocking(work).await?;
    answer.await.map_err(|_| panicked())?
}

async fn run_blocking(work: Work) -> Result<()> {
    tokio::task::spawn_blocking(work)
        .await
        .map_err(Error::internal_from)
}

/// Runs a short computation that waits for nothing, on one of a few shared threads.
///
/// Computations wait for their turn, so only a few hold their working memory at once.
pub async fn computing<T: Send + 'static>(
    work: impl FnOnce() -> Result<T> + Send + 'static,
) -> Result<T> {
    let (work, answer) = with_answer(work);
    start_computing(work)?;
    answer.await.map_err(|_| panicked())?
}

/// Like [`computing`], but work on few values is done at once, on the caller's thread. Handing it over and back would
/// take about as long as the work.
pub async fn computing_sized<T: Send + 'static>(
    value_count: usize,
    work: impl FnOnce() -> Result<T> + Send + 'static,
) -> Result<T> {
    if value_count > MOST_INLINE_VALUES {
        return computing(work).await;
    }
    // A long run of small computations must let the thread's other tasks have their turn.
    tokio::task::coop::consume_budget().await;
    catch_unwind(AssertUnwindSafe(work)).map_err(|_| panicked())?
}

fn start_computing(work: Work) -> Result<()> {
    // rayon would abort the process at a panic. The dropped sender tells the caller instead.
    COMPUTE_POOL
        .as_ref()
        .map_err(Error::clone)?
        .spawn_fifo(move || drop(catch_unwind(AssertUnwindSafe(work))));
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
            computing(|| {
                std::thread::sleep(std::time::Duration::from_millis(5));
                Ok(std::thread::current().id())
            })
        });
        let threads = HashSet::<_>::from_iter(try_join_all(computations).await.unwrap());
        assert!(
            threads.len() <= MOST_COMPUTE_THREADS,
            "{} threads",
            threads.len()
        );
    }

    #[tokio::test]
    async fn a_panic_fails_only_its_own_computation() {
        let error = computing::<()>(|| panic!("on purpose")).await.unwrap_err();
        assert_eq!(error.code, Code::Internal);
        let error = computing_sized::<()>(1, || panic!("on purpose"))
            .await
            .unwrap_err();
        assert_eq!(error.code, Code::Internal);
        assert_eq!(computing(|| Ok(7)).await.unwrap(), 7);
    }

    #[tokio::test]
    async fn only_work_on_few_values_stays_on_the_thread_of_its_caller() {
        let thread_for = |values| computing_sized(values, || Ok(std::thread::current().id()));
        assert_eq!(
            thread_for(MOST_INLINE_VALUES).await.unwrap(),
            std::thread::current().id()
        );
        assert_ne!(
            thread_for(MOST_INLINE_VALUES + 1).await.unwrap(),
            std::thread::current().id()
        );
    }
}
