//! Lets a layer follow a call to its end. A gRPC call goes on after its future has returned the
//! response, because the messages and the status come from the response's body.

use std::{
    pin::Pin,
    task::{Context, Poll, ready},
    time::Instant,
};

use http_body::{Body, Frame, SizeHint};
use pin_project_lite::pin_project;
use tonic::{
    Code, Status,
    codegen::http::{HeaderMap, Response},
};

/// A layer's state for one call. It is dropped when the response has been sent, or the caller has
/// disconnected.
pub(super) trait Observer {
    /// Wraps each poll of the call's future and of its response's body.
    fn around<T>(&self, poll: impl FnOnce() -> T) -> T {
        poll()
    }

    fn on_headers(&mut self, _headers: &mut HeaderMap) {}

    fn on_trailers(&mut self, _trailers: &HeaderMap) {}
}

pin_project! {
    /// A call's future, which hands its observer on to the response's body.
    pub(super) struct ObservedFuture<F, O> {
        #[pin]
        future: F,
        observer: Option<O>,
    }
}

impl<F, O> ObservedFuture<F, O> {
    pub(super) fn new(future: F, observer: O) -> Self {
        Self {
            future,
            observer: Some(observer),
        }
    }
}

impl<F, O, B, E> Future for ObservedFuture<F, O>
where
    F: Future<Output = Result<Response<B>, E>>,
    O: Observer,
{
    type Output = Result<Response<ObservedBody<B, O>>, E>;

    fn poll(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Self::Output> {
        const FINISHED: &str = "a future is not polled after it has finished";
        let this = self.project();
        let observer = this.observer.as_ref().expect(FINISHED);
        let mut response = ready!(observer.around(|| this.future.poll(context)))?;
        let mut observer = this.observer.take().expect(FINISHED);
        observer.on_headers(response.headers_mut());
        Poll::Ready(Ok(response.map(|body| ObservedBody { body, observer })))
    }
}

pin_project! {
    /// A response's body, which keeps the observer alive until the body is dropped.
    pub(super) struct ObservedBody<B, O> {
        #[pin]
        body: B,
        observer: O,
    }
}

impl<B: Body, O: Observer> Body for ObservedBody<B, O> {
    type Data = B::Data;
    type Error = B::Error;

    fn poll_frame(
        self: Pin<&mut Self>,
        context: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<B::Data>, B::Error>>> {
        let this = self.project();
        let frame = ready!(this.observer.around(|| this.body.poll_frame(context)));
        if let Some(Ok(frame)) = &frame
            && let Some(trailers) = frame.trailers_ref()
        {
            this.observer.on_trailers(trailers);
        }
        Poll::Ready(frame)
    }

    fn is_end_stream(&self) -> bool {
        self.body.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        self.body.size_hint()
    }
}

/// How long a call has taken, and how it ended.
pub(super) struct Outcome {
    started: Instant,
    /// A call that ends with no status was cancelled by its caller.
    code: Code,
}

impl Outcome {
    pub(super) fn start() -> Self {
        Self {
            started: Instant::now(),
            code: Code::Cancelled,
        }
    }

    /// Records the status, if `headers` has one. The status is in the trailers, or in the headers
    /// if the response has no message.
    pub(super) fn record_status(&mut self, headers: &HeaderMap) {
        if let Some(code) = headers.get(Status::GRPC_STATUS) {
            self.code = Code::from_bytes(code.as_bytes());
        }
    }

    pub(super) fn seconds(&self) -> f64 {
        self.started.elapsed().as_secs_f64()
    }

    /// The code as metrics and logs name it.
    pub(super) fn code_name(&self) -> &'static str {
        match self.code {
            Code::Ok => "Ok",
            Code::Cancelled => "Cancelled",
            Code::Unknown => "Unknown",
            Code::InvalidArgument => "InvalidArgument",
            Code::DeadlineExceeded => "DeadlineExceeded",
            Code::NotFound => "NotFound",
            Code::AlreadyExists => "AlreadyExists",
            Code::PermissionDenied => "PermissionDenied",
            Code::ResourceExhausted => "ResourceExhausted",
            Code::FailedPrecondition => "FailedPrecondition",
            Code::Aborted => "Aborted",
            Code::OutOfRange => "OutOfRange",
            Code::Unimplemented => "Unimplemented",
            Code::Internal => "Internal",
            Code::Unavailable => "Unavailable",
            Code::DataLoss => "DataLoss",
            Code::Unauthenticated => "Unauthenticated",
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_code_has_the_name_that_tonic_gives_it() {
        for code in (0..=16).map(Code::from_i32) {
            let outcome = Outcome {
                code,
                ..Outcome::start()
            };
            assert_eq!(outcome.code_name(), format!("{code:?}"));
        }
    }
}
