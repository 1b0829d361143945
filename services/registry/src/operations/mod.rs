//! Async work that takes several writes, the object store, the queue or the detector. Handlers call
//! some of it, and the rest runs as background tasks.

pub(crate) mod deletion;
pub(crate) mod dispatch;
pub(crate) mod downloads;
pub(crate) mod health;
pub(crate) mod housekeeping;
pub(crate) mod pruning;
pub(crate) mod scheduler;
pub(crate) mod service_tokens;
pub(crate) mod status;
mod triggers;
