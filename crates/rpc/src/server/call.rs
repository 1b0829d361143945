//! What every call goes through: its request id, the guard, the limit on streams, and the metrics.

use std::{
    collections::HashMap,
    convert::Infallible,
    pin::Pin,
    sync::{Arc, Mutex, PoisonError},
    task::{Context, Poll, ready},
    time::Instant,
};

use bytes::Bytes;
use futures::{FutureExt, future::BoxFuture};
use http_body::{Body as _, Frame};
use http_body_util::BodyExt;
use prometheus_client::metrics::{
    counter::Counter,
    family::Family,
    histogram::{Histogram, exponential_buckets},
};
use rotorwatch_domain::{Checksum, Code, Error, Result};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tonic::{
    Status,
    body::Body,
    codegen::{
        Service,
        http::{HeaderMap, HeaderValue, Request, Response},
    },
    service::Routes,
    transport::server::{TcpConnectInfo, TlsConnectInfo},
};
use tracing::Span;

use super::{Caller, Guard, Metrics};
use crate::{Method, RequestId};

/// The streams that one token may have open on one server.
const MOST_STREAMS: usize = 256;
/// Probes come with no token. It says no more than whether the server is ready.
const HEALTH: &str = "/grpc.health.v1.Health/";

/// A histogram has no default, so its family needs a function that makes one.
type Histograms<Labels> = Family<Labels, Histogram, fn() -> Histogram>;

pub(super) struct Calls {
    counts: Family<[(&'static str, String); 2], Counter>,
    seconds: Histograms<[(&'static str, &'static str); 1]>,
    streams: Mutex<HashMap<Checksum, Arc<Semaphore>>>,
}

impl Calls {
    pub(super) fn new(metrics: &Metrics) -> Self {
        let histogram: fn() -> Histogram = || Histogram::new(exponential_buckets(0.001, 3.0, 11));
        Self {
            counts: metrics.add("calls", "Calls that have ended, by method and gRPC code", Family::default()),
            seconds: metrics.add(
                "call_seconds",
                "How long calls took, by method",
                Family::new_with_constructor(histogram),
            ),
            streams: Mutex::default(),
        }
    }

    fn admit_stream(&self, caller: &Caller) -> Result<Option<OwnedSemaphorePermit>> {
        let Some(token) = caller.fingerprint.clone() else { return Ok(None) };
        let mut streams = self.streams.lock().unwrap_or_else(PoisonError::into_inner);
        let room = streams.entry(token).or_insert_with(|| Arc::new(Semaphore::new(MOST_STREAMS))).clone();
        let full =
            format!("the token of {} has {MOST_STREAMS} streams open, which is the limit", caller.name);
        room.try_acquire_owned().map(Some).map_err(|_| Error::new(Code::Exhausted, full))
    }
}

#[derive(Clone)]
pub(super) struct Guarded {
    pub(super) routes: Routes,
    pub(super) guard: Guard,
    pub(super) calls: Arc<Calls>,
}

/// A call, from its start until its answer is sent or dropped.
struct Call {
    calls: Arc<Calls>,
    method: &'static str,
    id: RequestId,
    span: Span,
    started: Instant,
    code: tonic::Code,
    body: Body,
    /// Ends a stream whose token has lapsed.
    lapse: Option<BoxFuture<'static, Error>>,
    _stream: Option<OwnedSemaphorePermit>,
}

impl Guarded {
    async fn admit(&self, method: Method, request: &mut Request<Body>, call: &mut Call) -> Result<()> {
        let connection = request.extensions().get::<TlsConnectInfo<TcpConnectInfo>>();
        let certified = connection.is_some_and(|connection| connection.peer_certs().is_some());
        let caller = self.guard.identify(request.headers(), certified).await?;
        method.admit(&caller.grant)?;
        if method.streams {
            call._stream = self.calls.admit_stream(&caller)?;
            call.lapse = caller.fingerprint.clone().map(|token| self.guard.clone().lapse(token).boxed());
            // tonic takes an upload that is cancelled for one that is complete.
            let upload = std::mem::take(request.body_mut());
            *request.body_mut() = Body::new(upload.map_err(|_| Status::unavailable("the upload broke off")));
        }
        request.extensions_mut().insert(caller);
        Ok(())
    }

    async fn answer(mut self, method: Method, mut request: Request<Body>, mut call: Call) -> Response<Body> {
        let refusal = |error| crate::status(error).into_http();
        let mut response = match (self.admit(method, &mut request, &mut call).await, &mut call.lapse) {
            (Err(error), _) => refusal(error),
            (Ok(()), None) => self.routes.call(request).await.unwrap_or_else(|never| match never {}),
            (Ok(()), Some(lapse)) => tokio::select! {
                Ok(response) = self.routes.call(request) => response,
                error = lapse => refusal(error),
            },
        };
        response.headers_mut().extend(
            HeaderValue::from_str(call.id.as_str())
                .ok()
                .map(|id| (tonic::codegen::http::HeaderName::from_static(RequestId::HEADER), id)),
        );
        call.note_status(response.headers());
        if response.body().is_end_stream() {
            return response;
        }
        response.map(|body| {
            call.body = body;
            Body::new(call)
        })
    }
}

impl Service<Request<Body>> for Guarded {
    type Response = Response<Body>;
    type Error = Infallible;
    type Future = BoxFuture<'static, Result<Response<Body>, Infallible>>;

    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<Result<(), Infallible>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, request: Request<Body>) -> Self::Future {
        if request.uri().path().starts_with(HEALTH) {
            return self.routes.call(request).boxed();
        }
        let Some(method) = Method::at(request.uri().path()) else {
            return std::future::ready(Ok(Status::unimplemented("there is no such method").into_http()))
                .boxed();
        };
        let id = RequestId::given(request.headers().get(RequestId::HEADER).and_then(|id| id.to_str().ok()));
        let span = tracing::info_span!("call", method = method.name, request_id = %id);
        let call = Call {
            calls: self.calls.clone(),
            method: method.name,
            id: id.clone(),
            span: span.clone(),
            started: Instant::now(),
            code: tonic::Code::Cancelled,
            body: Body::empty(),
            lapse: None,
            _stream: None,
        };
        id.follow_in(span, self.clone().answer(method, request, call)).map(Ok).boxed()
    }
}

impl Call {
    fn note_status(&mut self, headers: &HeaderMap) {
        if let Some(code) = headers.get(Status::GRPC_STATUS) {
            self.code = tonic::Code::from_bytes(code.as_bytes());
        }
    }

    fn next_frame(&mut self, context: &mut Context<'_>) -> Poll<Option<Result<Frame<Bytes>, Status>>> {
        if let Some(Poll::Ready(error)) = self.lapse.as_mut().map(|lapse| lapse.poll_unpin(context)) {
            let mut trailers = HeaderMap::new();
            (self.lapse, self.body) = (None, Body::empty());
            return Poll::Ready(Some(
                crate::status(error).add_header(&mut trailers).map(|()| Frame::trailers(trailers)),
            ));
        }
        Pin::new(&mut self.body).poll_frame(context)
    }
}

impl http_body::Body for Call {
    type Data = Bytes;
    type Error = Status;

    fn poll_frame(
        self: Pin<&mut Self>,
        context: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, Status>>> {
        let call = self.get_mut();
        let (id, span) = (call.id.clone(), call.span.clone());
        let frame = ready!(span.in_scope(|| id.during(|| call.next_frame(context))));
        if let Some(trailers) = frame.iter().flatten().find_map(Frame::trailers_ref) {
            call.note_status(trailers);
        }
        Poll::Ready(frame)
    }

    fn is_end_stream(&self) -> bool {
        self.body.is_end_stream()
    }
}

impl Drop for Call {
    fn drop(&mut self) {
        let (seconds, code) = (self.started.elapsed().as_secs_f64(), format!("{:?}", self.code));
        self.span.in_scope(|| tracing::debug!(target: "rotorwatch_calls", code, seconds, "call ended"));
        self.calls.counts.get_or_create(&[("method", self.method.to_owned()), ("code", code)]).inc();
        self.calls.seconds.get_or_create(&[("method", self.method)]).observe(seconds);
    }
}
