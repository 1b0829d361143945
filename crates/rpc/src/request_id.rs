//! The id that follows a call from service to service, in the `x-request-id` header and in every
//! log line.

use std::{
    fmt,
    sync::{
        Arc, LazyLock,
        atomic::{AtomicU64, Ordering},
    },
};

use tracing::{Instrument, Span};

/// A caller's id that is longer than this is replaced.
const MAX_ID_BYTES: usize = 128;

tokio::task_local! {
    static CURRENT: RequestId;
}

#[derive(Clone, Debug)]
pub struct RequestId(Arc<str>);

impl RequestId {
    pub const HEADER: &str = "x-request-id";

    /// Uses the caller's id if it is safe for a header and a log. Otherwise generates a new one.
    pub fn given_or_new(text: Option<&str>) -> Self {
        match text {
            Some(text) if is_safe_id(text) => Self(text.into()),
            _ => Self::generate(),
        }
    }

    /// Generates 16 hexadecimal digits. The counter starts at a random number in each process.
    fn generate() -> Self {
        static NEXT: LazyLock<AtomicU64> =
            LazyLock::new(|| AtomicU64::new(uuid::Uuid::new_v4().as_u64_pair().1));
        let number = NEXT.fetch_add(1, Ordering::Relaxed);
        Self(format!("{number:016x}").into())
    }

    /// The id of the call that this task serves, or a new id outside any call.
    pub fn current() -> Self {
        CURRENT
            .try_with(Self::clone)
            .unwrap_or_else(|_| Self::generate())
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }

    /// Runs `work` so that its calls and its log lines carry this id.
    pub fn scope<F: Future>(self, work: F) -> impl Future<Output = F::Output> {
        let span = tracing::info_span!("work", request_id = %self);
        self.scope_in_span(span, work)
    }

    /// Runs `work` under this id, in the given span. The span should have the id as a field.
    pub fn scope_in_span<F: Future>(self, span: Span, work: F) -> impl Future<Output = F::Output> {
        CURRENT.scope(self, work.instrument(span))
    }

    /// Runs synchronous `work` with this id as the [current](Self::current) one.
    pub(crate) fn sync_scope<T>(&self, work: impl FnOnce() -> T) -> T {
        CURRENT.sync_scope(self.clone(), work)
    }
}

fn is_safe_id(text: &str) -> bool {
    let is_safe_byte = |byte: u8| byte.is_ascii_alphanumeric() || b"-_.:".contains(&byte);
    (1..=MAX_ID_BYTES).contains(&text.len()) && text.bytes().all(is_safe_byte)
}

impl fmt::Display for RequestId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.0)
    }
}
