//! What every call passes on its way to a handler: a stack of tower layers.
//!
//! `Predict` is measured in microseconds, so no layer boxes the future or the body of a unary call, unless its token
//! has to be looked up.

mod authentication;
mod dispatch;
mod metrics;
mod observer;
mod request_id;
mod revocation;
mod stream_limit;
#[cfg(test)]
mod testing;
mod trace;

use std::convert::Infallible;

use bytes::Bytes;
use http_body_util::BodyExt;
use rotorwatch_domain::{Error, Result};
use tonic::{
    Code, Status,
    body::Body,
    codegen::http::{Request, Response},
    service::Routes,
};
use tower::{BoxError, Service, ServiceBuilder, util::MapErr};

use self::{
    authentication::Authenticate,
    dispatch::Dispatch,
    metrics::{CallMetrics, Measure},
    request_id::AssignRequestId,
    revocation::EndOnRevocation,
    stream_limit::{LimitStreams, OpenStreams},
    trace::Trace,
};
use super::{Caller, Guard, Metrics};
use crate::Method;

/// A request for a method that is listed in [`Method`]. It is what the layers pass to each other.
struct Call {
    method: Method,
    request: Request<Body>,
}

impl Call {
    /// Absent until the call has been authenticated.
    fn caller(&self) -> Option<&Caller> {
        self.request.extensions().get()
    }
}

/// The state that the layers of all a process's ports share.
pub(super) struct Layers {
    metrics: CallMetrics,
    open_streams: OpenStreams,
}

impl Layers {
    pub(super) fn new(metrics: &Metrics) -> Self {
        Self {
            metrics: CallMetrics::new(metrics),
            open_streams: OpenStreams::default(),
        }
    }

    /// The service for one port. A call passes the layers from the first to the last.
    pub(super) fn around(
        &self,
        routes: Routes,
        guard: Guard,
    ) -> impl Service<
        Request<Body>,
        Response = Response<impl http_body::Body<Data = Bytes, Error = BoxError> + Send + use<>>,
        Error = Error,
        Future: Send,
    > + Clone
    + Send
    + use<> {
        let routes = MapErr::new(routes, |never: Infallible| -> Error { match never {} });
        ServiceBuilder::new()
            .layer_fn(|inner| Dispatch {
                inner,
                probes: routes.clone(),
            })
            .layer_fn(|inner| AssignRequestId { inner })
            .layer_fn(|inner| Trace { inner })
            .layer_fn(|inner| Measure {
                inner,
                metrics: self.metrics.clone(),
            })
            .map_result(answer_refusal)
            .layer_fn(|inner| Authenticate {
                inner,
                guard: guard.clone(),
            })
            .layer_fn(|inner| LimitStreams {
                inner,
                open_streams: self.open_streams.clone(),
            })
            .layer_fn(|inner| EndOnRevocation {
                inner,
                guard: guard.clone(),
            })
            .map_request(into_request)
            .service(routes.clone())
    }
}

/// Turns a layer's refusal into a gRPC status, so that the outer layers see it as any other answer.
fn answer_refusal(outcome: Result<Response<Body>>) -> Result<Response<Body>> {
    Ok(outcome.unwrap_or_else(|error| crate::status(error).into_http()))
}

/// The request as the handler gets it.
fn into_request(call: Call) -> Request<Body> {
    if !call.method.streams {
        return call.request;
    }
    call.request
        .map(|upload| Body::new(upload.map_err(upload_error)))
}

/// tonic takes an upload that is cancelled for one that is complete, so a failure of the connection gets another code.
fn upload_error(status: Status) -> Status {
    match status.code() {
        // These are refusals of a message that was being translated or decompressed.
        Code::InvalidArgument | Code::OutOfRange => status,
        _ => Status::unavailable("the upload broke off"),
    }
}

#[cfg(test)]
mod tests {
    use http_body::Frame;
    use http_body_util::StreamBody;

    use super::{testing::*, *};

    #[tokio::test]
    async fn a_cancelled_upload_reaches_its_handler_as_unavailable() {
        let frames = futures::stream::iter([Err::<Frame<Bytes>, _>(Status::cancelled("reset"))]);
        let mut call = call_of(INGEST);
        *call.request.body_mut() = Body::new(StreamBody::new(frames));

        let error = into_request(call).into_body().collect().await.unwrap_err();
        assert_eq!(error.code(), Code::Unavailable);
    }
}
