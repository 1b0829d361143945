//! Runs the parsing, printing and compression of messages without blocking other calls.

use tokio::sync::Semaphore;
use tonic::Status;

/// A conversion of fewer bytes takes well under a millisecond, and runs on the call's task.
const SMALL_BYTES: usize = 16 << 10;
/// A large message takes many times its size while it is converted, so only this many are converted
/// at once.
const CONCURRENT_CONVERSIONS: usize = 2;

static PERMITS: Semaphore = Semaphore::const_new(CONCURRENT_CONVERSIONS);

/// Runs `work` at once if it is small, and otherwise on a blocking thread. `bytes` is the most data
/// that the work may handle.
pub(super) async fn convert<T: Send + 'static>(
    bytes: usize,
    work: impl FnOnce() -> Result<T, Status> + Send + 'static,
) -> Result<T, Status> {
    if bytes < SMALL_BYTES {
        return work();
    }
    let permit = PERMITS.acquire().await;
    let task = tokio::task::spawn_blocking(move || {
        // The work goes on if the caller disconnects, so it holds the permit until it is done.
        let _permit = permit;
        work()
    });
    task.await
        .map_err(|error| Status::internal(format!("a message could not be converted: {error}")))?
}
