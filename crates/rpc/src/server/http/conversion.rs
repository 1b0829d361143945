//! Runs the parsing, printing and compressing of messages without holding up other calls.

use tokio::sync::Semaphore;
use tonic::Status;

/// A conversion of fewer bytes takes well under a millisecond, and runs on the call's own task.
const SMALL_BYTES: usize = 16 << 10;
/// A large message takes many times its size while it is converted, so only this many are converted at once.
const CONCURRENT_CONVERSIONS: usize = 2;

static TURNS: Semaphore = Semaphore::const_new(CONCURRENT_CONVERSIONS);

/// `bytes` is how much data the work may handle.
pub(super) async fn convert<T: Send + 'static>(
    bytes: usize,
    work: impl FnOnce() -> Result<T, Status> + Send + 'static,
) -> Result<T, Status> {
    if bytes < SMALL_BYTES {
        return work();
    }
    let turn = TURNS.acquire().await;
    let working = tokio::task::spawn_blocking(move || {
        // The work goes on if the caller leaves, and keeps its turn until it is done.
        let _turn = turn;
        work()
    });
    working
        .await
        .map_err(|error| Status::internal(format!("a message could not be converted: {error}")))?
}
