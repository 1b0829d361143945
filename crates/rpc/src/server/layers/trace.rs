//! Puts each call's log lines in a span with its method and request id, and logs its end.

use std::task::{Context, Poll};

use tonic::codegen::http::{HeaderMap, Response};
use tower::Service;
use tracing::Span;

use super::{
    Call,
    observer::{ObservedBody, ObservedFuture, Observer, Outcome},
};
use crate::RequestId;

#[derive(Clone)]
pub(super) struct Trace<S> {
    pub(super) inner: S,
}

impl<S: Service<Call, Response = Response<B>>, B> Service<Call> for Trace<S> {
    type Response = Response<ObservedBody<B, TracedCall>>;
    type Error = S::Error;
    type Future = ObservedFuture<S::Future, TracedCall>;

    fn poll_ready(&mut self, context: &mut Context<'_>) -> Poll<Result<(), S::Error>> {
        self.inner.poll_ready(context)
    }

    fn call(&mut self, call: Call) -> Self::Future {
        let span = tracing::info_span!(
            "call",
            method = call.method.name,
            request_id = %RequestId::current()
        );
        let traced = TracedCall {
            span,
            outcome: Outcome::start(),
        };
        let future = traced.around(|| self.inner.call(call));
        ObservedFuture::new(future, traced)
    }
}

/// Logs the end of a call when it is dropped.
pub(super) struct TracedCall {
    span: Span,
    outcome: Outcome,
}

impl Observer for TracedCall {
    fn around<T>(&self, poll: impl FnOnce() -> T) -> T {
        self.span.in_scope(poll)
    }

    fn on_headers(&mut self, headers: &mut HeaderMap) {
        self.outcome.record_status(headers);
    }

    fn on_trailers(&mut self, trailers: &HeaderMap) {
        self.outcome.record_status(trailers);
    }
}

impl Drop for TracedCall {
    fn drop(&mut self) {
        let _entered = self.span.enter();
        tracing::debug!(
            target: "rotorwatch_calls",
            code = self.outcome.code_name(),
            seconds = self.outcome.seconds(),
            "call ended"
        );
    }
}

#[cfg(test)]
mod tests {
    use http_body_util::BodyExt;
    use tonic::Code;
    use tower::{ServiceExt, service_fn};

    use super::{super::testing::*, *};
    use crate::testing::Log;

    #[tokio::test]
    async fn a_calls_lines_name_its_method_and_id_and_the_last_gives_its_code() {
        let log = Log::capture();
        let handler = service_fn(|_| async {
            tracing::info!("predicting");
            Ok::<_, ()>(response_ending_with(Code::NotFound))
        });
        let mut traced = Trace { inner: handler };
        traced.ready().await.unwrap();
        let responding =
            RequestId::given_or_new(Some("job-7")).sync_scope(|| traced.call(call_to(PREDICT)));
        let response = responding.await.unwrap();
        assert!(log.lines_with("call ended").is_empty());
        response.into_body().collect().await.unwrap();

        let span = r#"call{method="Predict" request_id=job-7}"#;
        assert!(log.lines_with("predicting")[0].contains(span));
        let ended = log.lines_with(r#"rotorwatch_calls: call ended code="NotFound" seconds="#);
        assert!(ended.len() == 1 && ended[0].contains(span), "{ended:?}");
    }
}
