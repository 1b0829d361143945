//! Gives each call a request id, which is the caller's or a new one, and returns it in the
//! response.

use std::task::{Context, Poll};

use tonic::codegen::http::{HeaderMap, HeaderName, HeaderValue, Response};
use tower::Service;

use super::{
    Call,
    observer::{ObservedBody, ObservedFuture, Observer},
};
use crate::RequestId;

static HEADER: HeaderName = HeaderName::from_static(RequestId::HEADER);

/// Whatever runs inside this layer finds the id in [`RequestId::current`].
#[derive(Clone)]
pub(super) struct AssignRequestId<S> {
    pub(super) inner: S,
}

impl<S: Service<Call, Response = Response<B>>, B> Service<Call> for AssignRequestId<S> {
    type Response = Response<ObservedBody<B, RequestId>>;
    type Error = S::Error;
    type Future = ObservedFuture<S::Future, RequestId>;

    fn poll_ready(&mut self, context: &mut Context<'_>) -> Poll<Result<(), S::Error>> {
        self.inner.poll_ready(context)
    }

    fn call(&mut self, call: Call) -> Self::Future {
        let caller_id = call
            .request
            .headers()
            .get(&HEADER)
            .and_then(|value| value.to_str().ok());
        let id = RequestId::given_or_new(caller_id);
        let future = id.sync_scope(|| self.inner.call(call));
        ObservedFuture::new(future, id)
    }
}

impl Observer for RequestId {
    fn around<T>(&self, poll: impl FnOnce() -> T) -> T {
        self.sync_scope(poll)
    }

    fn on_headers(&mut self, headers: &mut HeaderMap) {
        if let Ok(value) = HeaderValue::from_str(self.as_str()) {
            headers.insert(&HEADER, value);
        }
    }
}

#[cfg(test)]
mod tests {
    use bytes::Bytes;
    use http_body::Frame;
    use http_body_util::{BodyExt, StreamBody};
    use tower::{ServiceExt, service_fn};

    use super::{super::testing::*, *};

    /// Returns the id in the response's header, and the ids that the handler and its stream saw.
    async fn ids_of(caller_id: &'static str) -> (String, String) {
        let handler = service_fn(|_| async {
            let in_handler = RequestId::current();
            let frames = futures::stream::once(async move {
                let in_stream = RequestId::current();
                let text = format!("{in_handler} {in_stream}");
                Ok::<_, ()>(Frame::data(Bytes::from(text)))
            });
            Ok::<_, ()>(Response::new(StreamBody::new(frames)))
        });
        let mut call = call_to(PREDICT);
        call.request
            .headers_mut()
            .insert(&HEADER, HeaderValue::from_static(caller_id));
        let response = AssignRequestId { inner: handler }
            .oneshot(call)
            .await
            .unwrap();
        let returned_id = response.headers()[&HEADER].to_str().unwrap().to_owned();
        let seen_ids = response.into_body().collect().await.unwrap().to_bytes();
        (returned_id, String::from_utf8(seen_ids.to_vec()).unwrap())
    }

    #[tokio::test]
    async fn the_callers_id_reaches_the_handler_its_stream_and_the_answer() {
        let (returned_id, seen_ids) = ids_of("job-7").await;
        assert_eq!(returned_id, "job-7");
        assert_eq!(seen_ids, "job-7 job-7");
    }

    #[tokio::test]
    async fn an_id_that_is_unfit_for_a_log_is_replaced() {
        let (returned_id, seen_ids) = ids_of("two \"words\"").await;
        assert_eq!(returned_id.len(), 16);
        assert_eq!(seen_ids, format!("{returned_id} {returned_id}"));
    }
}
