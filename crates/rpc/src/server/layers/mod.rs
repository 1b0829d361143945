//! The tower layers that every call passes on its way to a handler. [`Layers::around`] lists them
//! in order.
//!
//! `Predict` is measured in microseconds, so no layer boxes the future or the body of a unary call,
//! unless its token has to be looked up.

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
    /// `None` until the call has been authenticated.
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

    /// Wraps `routes` in the layers, for one port. A call passes them from the first to the last.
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
            .map_result(error_to_response)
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

/// Turns a layer's error into a gRPC status, so that the outer layers see an ordinary response.
fn error_to_response(outcome: Result<Response<Body>>) -> Result<Response<Body>> {
    Ok(outcome.unwrap_or_else(|error| crate::status(error).into_http()))
}

/// Unwraps the request for the handler. A streaming request's errors pass through [`upload_error`].
fn into_request(call: Call) -> Request<Body> {
    if !call.method.streams {
        return call.request;
    }
    call.request
        .map(|upload| Body::new(upload.map_err(upload_error)))
}

/// Gives a broken upload the code `Unavailable`, because tonic mistakes a cancelled upload for a
/// complete one.
fn upload_error(status: Status) -> Status {
    match status.code() {
        // These codes mean that a message was refused while it was translated or decompressed.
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
        let mut call = call_to(INGEST);
        *call.request.body_mut() = Body::new(StreamBody::new(frames));

        let error = into_request(call).into_body().collect().await.unwrap_err();
        assert_eq!(error.code(), Code::Unavailable);
    }
}
