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

// The buckets of call durations reach from a millisecond to about a minute.
const FIRST_BUCKET_SECONDS: f64 = 0.001;
const BUCKET_FACTOR: f64 = 3.0;
const BUCKET_COUNT: u16 = 11;

/// A label's name and value.
type Label = (&'static str, &'static str);

#[derive(Clone)]
pub(super) struct CallMetrics(Arc<Families>);

struct Families {
    counts: Family<[Label; 2], Counter>,
    seconds: Family<[Label; 1], Histogram, fn() -> Histogram>,
}

fn duration_histogram() -> Histogram {
    let buckets = exponential_buckets(FIRST_BUCKET_SECONDS, BUCKET_FACTOR, BUCKET_COUNT);
    Histogram::new(buckets)
}

impl CallMetrics {
    pub(super) fn new(metrics: &Metrics) -> Self {
        let counts = Family::default();
        let seconds = Family::new_with_constructor(duration_histogram as fn() -> Histogram);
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

/// Records a call in the metrics when it is dropped, which is when the call has ended.
pub(super) struct MeasuredCall {
    metrics: CallMetrics,
    method: &'static str,
    outcome: Outcome,
}

impl Observer for MeasuredCall {
    fn on_headers(&mut self, headers: &mut HeaderMap) {
        self.outcome.record_status(headers);
    }

    fn on_trailers(&mut self, trailers: &HeaderMap) {
        self.outcome.record_status(trailers);
    }
}

impl Drop for MeasuredCall {
    fn drop(&mut self) {
        let families = &self.metrics.0;
        let method = ("method", self.method);
        let code = ("code", self.outcome.code_name());
        families.counts.get_or_create(&[method, code]).inc();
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
        let respond_with = async |respond: fn() -> Response<Body>| {
            let inner = service_fn(|_| ready(Ok::<_, ()>(respond())));
            Measure {
                inner,
                metrics: metrics.clone(),
            }
            .oneshot(call_to(PREDICT))
            .await
            .unwrap()
        };

        let abandoned = respond_with(endless_response).await;
        assert!(!registry.text().await.unwrap().contains("Predict"));
        drop(abandoned);
        let completed = respond_with(|| response_ending_with(Code::Ok)).await;
        completed.into_body().collect().await.unwrap();
        respond_with(|| Status::not_found("no such farm").into_http()).await;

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
