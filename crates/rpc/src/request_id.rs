//! The id that follows a call from service to service, in the header `x-request-id` and in every line of the logs.

use std::{
    fmt,
    sync::{
        Arc, LazyLock,
        atomic::{AtomicU64, Ordering},
    },
};

use tracing::{Instrument, Span};

const LONGEST: usize = 128;

tokio::task_local! {
    static CURRENT: RequestId;
}

#[derive(Clone, Debug)]
pub struct RequestId(Arc<str>);

impl RequestId {
    pub const HEADER: &str = "x-request-id";

    /// The one that was given, if it is fit for a header and a log; else a new one.
    pub fn given(text: Option<&str>) -> Self {
        static NEXT: LazyLock<AtomicU64> =
            LazyLock::new(|| AtomicU64::new(uuid::Uuid::new_v4().as_u64_pair().1));
        let is_plain = |text: &&str| {
            (1..=LONGEST).contains(&text.len())
                && text
                    .bytes()
                    .all(|byte| byte.is_ascii_alphanumeric() || b"-_.:".contains(&byte))
        };
        Self(text.filter(is_plain).map_or_else(
            || format!("{:016x}", NEXT.fetch_add(1, Ordering::Relaxed)).into(),
            Arc::from,
        ))
    }

    /// That of the call that this task serves, or a new one.
    pub fn current() -> Self {
        CURRENT
            .try_with(Self::clone)
            .unwrap_or_else(|_| Self::given(None))
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }

    /// Runs `work` so that its calls and its log lines carry this id.
    pub fn follow<F: Future>(self, work: F) -> impl Future<Output = F::Output> {
        let span = tracing::info_span!("work", request_id = %self);
        self.follow_in(span, work)
    }

    /// The same in a span of the caller's, which should name the id.
    pub fn follow_in<F: Future>(self, span: Span, work: F) -> impl Future<Output = F::Output> {
        CURRENT.scope(self, work.instrument(span))
    }

    pub(crate) fn during<T>(&self, work: impl FnOnce() -> T) -> T {
        CURRENT.sync_scope(self.clone(), work)
    }
}

impl fmt::Display for RequestId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.0)
    }
}
