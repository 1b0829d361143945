//! Counts and times calls, by method.

use std::{
    sync::Arc,
    task::{Context, Poll},
};

use prometheus_client::metrics::{
    counter::Counter,
    family::Family,
    histogram::{Histogram, exponential_buckets},
};
use tonic::codegen::http::{HeaderMap, Response};
use tower::Service;

use super::{
    Call,
    observer::{ObservedBody, ObservedFuture, Observer, Outcome},
};
use crate::Metrics;

type Label = (&'static str, &'static str);

#[derive(Clone)]
pub(super) struct CallMetrics(Arc<Families>);

struct Families {
    counts: Family<[Label; 2], Counter>,
    seconds: Family<[Label; 1], Histogram, fn() -> Histogram>,
}

impl CallMetrics {
    pub(super) fn new(metrics: &Metrics) -> Self {
        // From a millisecond to a minute.
        let histogram: fn() -> Histogram = || Histogram::new(exponential_buckets(0.001, 3.0, 11));
        let counts = Family::default();
        let seconds = Family::new_with_constructor(histogram);
        Self(Arc::new(Families {
            counts: metrics.add(
                "calls",
                "Calls that have ended, by method and gRPC code",
                counts,
            ),
            seconds: metrics.add("call_seconds", "How long calls took, by method", seconds),
        }))
    }
}

#[derive(Clone)]
pub(super) struct Measure<S> {
    pub(super) inner: S,
    pub(super) metrics: CallMetrics,
}

impl<S: Service<Call, Response = Response<B>>, B> Service<Call> for Measure<S> {
    type Response = Response<ObservedBody<B, MeasuredCall>>;
    type Error = S::Error;
    type Future = ObservedFuture<S::Future, MeasuredCall>;

    fn poll_ready(&mut self, context: &mut Context<'_>) -> Poll<Result<(), S::Error>> {
        self.inner.poll_ready(context)
    }

    fn call(&mut self, call: Call) -> Self::Future {
        let measured = MeasuredCall {
            metrics: self.metrics.clone(),
            method: call.method.name,
            outcome: Outcome::start(),
        };
        ObservedFuture::new(self.inner.call(call), measured)
    }
}

pub(super) struct MeasuredCall {
    metrics: CallMetrics,
    method: &'static str,
    outcome: Outcome,
}

impl Observer for MeasuredCall {
    fn on_headers(&mut self, headers: &mut HeaderMap) {
        self.outcome.note_status(headers);
    }

    fn on_trailers(&mut self, trailers: &HeaderMap) {
        self.outcome.note_status(trailers);
    }
}

impl Drop for MeasuredCall {
    fn drop(&mut self) {
        let families = &self.metrics.0;
        let method = ("method", self.method);
        families
            .counts
            .get_or_create(&[method, ("code", self.outcome.code_name())])
            .inc();
        families
            .seconds
            .get_or_create(&[method])
            .observe(self.outcome.seconds());
    }
}

#[cfg(test)]
mod tests {
    use std::future::ready;

    use http_body_util::BodyExt;
    use tonic::{Code, Status, body::Body};
    use tower::{ServiceExt, service_fn};

    use super::{super::testing::*, *};

    #[tokio::test]
    async fn a_call_is_counted_once_it_ends_under_the_code_that_it_ends_with() {
        let registry = Metrics::default();
        let metrics = CallMetrics::new(&registry);
        let answer = async |respond: fn() -> Response<Body>| {
            let inner = service_fn(|_| ready(Ok::<_, ()>(respond())));
            Measure {
                inner,
                metrics: metrics.clone(),
            }
            .oneshot(call_of(PREDICT))
            .await
            .unwrap()
        };

        let abandoned = answer(endless).await;
        assert!(!registry.text().await.unwrap().contains("Predict"));
        drop(abandoned);
        answer(|| ending_with(Code::Ok))
            .await
            .into_body()
            .collect()
            .await
            .unwrap();
        answer(|| Status::not_found("no such farm").into_http()).await;

        let text = registry.text().await.unwrap();
        for code in ["Cancelled", "Ok", "NotFound"] {
            let line = format!("rotorwatch_calls_total{{method=\"Predict\",code=\"{code}\"}} 1\n");
            assert!(text.contains(&line), "{text}");
        }
        assert!(
            text.contains("rotorwatch_call_seconds_count{method=\"Predict\"} 3\n"),
            "{text}"
        );
    }
}
