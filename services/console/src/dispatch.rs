//! Checks a request, calls its handler, and turns the reply or the error into a response.

use std::{sync::Arc, time::Instant};

use axum::{
    body::Body,
    extract::{Request, State},
    http::{HeaderMap, HeaderName, HeaderValue, Method, StatusCode, header},
    response::{AppendHeaders, Html, IntoResponse, Redirect, Response},
    routing::{MethodRouter, get, post},
};
use rotorwatch_domain::{Code, Error, Result};
use rotorwatch_rpc::RequestId;

use crate::{
    confirmation::DONE_PARAM,
    error_page::{error_page, http_status},
    link::{Link, SIGN_IN_PATH},
    params::Params,
    reply::Reply,
    state::Console,
    visit::{CSRF_FIELD, Visit},
};

/// The size limit of a form's body.
const MAX_FORM_BYTES: usize = 64 << 10;
/// The labels of the metric that counts responses.
pub(crate) const OUTCOMES: [&str; 3] = ["served", "refused", "failed"];
/// Allows no script, nothing from another site, and no framing.
const CONTENT_SECURITY_POLICY: &str = "default-src 'none'; style-src 'self'; img-src 'self'; \
    form-action 'self'; frame-ancestors 'none'; base-uri 'none'";

/// Routes GET requests to `handler`.
pub(crate) fn page<F>(handler: fn(Visit) -> F) -> MethodRouter<Arc<Console>>
where
    F: Future<Output = Result<Reply>> + Send + 'static,
{
    get(move |State(console), request| dispatch(console, request, handler))
}

/// Routes POST requests, which are forms, to `handler`.
pub(crate) fn action<F>(handler: fn(Visit) -> F) -> MethodRouter<Arc<Console>>
where
    F: Future<Output = Result<Reply>> + Send + 'static,
{
    post(move |State(console), request| dispatch(console, request, handler))
}

fn outcome(status: StatusCode) -> &'static str {
    let [served, refused, failed] = OUTCOMES;
    match status.as_u16() {
        ..400 => served,
        400..500 => refused,
        500.. => failed,
    }
}

/// Handles a request under its request id, and logs and counts the response.
async fn dispatch<F>(console: Arc<Console>, request: Request, handler: fn(Visit) -> F) -> Response
where
    F: Future<Output = Result<Reply>>,
{
    let id_header = request.headers().get(RequestId::HEADER);
    let request_id = RequestId::given_or_new(id_header.and_then(|value| value.to_str().ok()));
    let started = Instant::now();
    let path = request.uri().path().to_owned();

    let responding = request_id.clone().scope(async {
        let response = match respond(&console, request, handler).await {
            Ok(response) => response,
            Err(error) => (http_status(&error), error.message).into_response(),
        };
        tracing::debug!(
            target: "rotorwatch_calls",
            path,
            status = response.status().as_u16(),
            seconds = started.elapsed().as_secs_f64(),
            "a page"
        );
        response
    });
    let response = responding.await;
    console.responses.add(outcome(response.status()), 1);

    let headers = [
        (RequestId::HEADER, request_id.as_str()),
        (header::CACHE_CONTROL.as_str(), "no-store"),
    ];
    (headers, response).into_response()
}

/// Fails only if the request cannot be made into a `Visit`. Later errors become error pages.
async fn respond<F>(
    console: &Console,
    request: Request,
    handler: fn(Visit) -> F,
) -> Result<Response>
where
    F: Future<Output = Result<Reply>>,
{
    let (head, body) = request.into_parts();
    let here = Link {
        path: head.uri.path().to_owned(),
        query: Params::read(head.uri.query().unwrap_or_default().as_bytes())?,
    };
    let mut visit = Visit::new(console, &head.headers, here)?;
    let is_form = head.method == Method::POST;
    let is_signing_in = head.uri.path() == SIGN_IN_PATH;

    let reply = async {
        match visit.admit(console.open_to, &head.headers).await {
            // The sign-in page must be reachable without a valid token.
            Err(error) if is_signing_in && error.code == Code::Unauthenticated => {}
            admitted => admitted?,
        }
        if is_form {
            read_form(&mut visit, &head.headers, body).await?;
        }
        handler(visit.clone()).await
    };
    let response = match reply.await {
        Ok(reply) => reply_response(reply, &visit),
        Err(error) => error_response(&error, &visit, is_form),
    };

    let nonce_cookie = visit.session.nonce_cookie();
    let nonce_header = nonce_cookie.map(|cookie| (header::SET_COOKIE, cookie));
    Ok((AppendHeaders(nonce_header), response).into_response())
}

/// Adds a form's fields to the visit, and checks that the form came from one of the console's
/// pages.
async fn read_form(visit: &mut Visit, headers: &HeaderMap, body: Body) -> Result<()> {
    let encoded = axum::body::to_bytes(body, MAX_FORM_BYTES)
        .await
        .map_err(|_| Error::invalid(format!("a form is at most {MAX_FORM_BYTES} bytes long")))?;
    visit.params.prepend(Params::read(&encoded)?);
    visit
        .session
        .check_form(headers, visit.params.text(CSRF_FIELD))
}

fn reply_response(reply: Reply, visit: &Visit) -> Response {
    match reply {
        Reply::Page(page) => (page.status, Html(page.render(visit))).into_response(),
        Reply::Done(link, done) => {
            Redirect::to(&link.with(DONE_PARAM, done.key()).to_string()).into_response()
        }
        Reply::SetCookie { cookie, next } => {
            ([(header::SET_COOKIE, cookie)], Redirect::to(&next)).into_response()
        }
        Reply::Csv { file_name, bytes } => {
            let disposition = format!("attachment; filename=\"{file_name}\"");
            let headers = [
                (header::CONTENT_TYPE, "text/csv; charset=utf-8".to_owned()),
                (header::CONTENT_DISPOSITION, disposition),
            ];
            (headers, bytes).into_response()
        }
    }
}

fn error_response(error: &Error, visit: &Visit, is_form: bool) -> Response {
    if error.code == Code::Unauthenticated {
        // A redirect cannot send a form again, so a visitor who sent one goes to the front page
        // after signing in.
        let next = if is_form {
            Link::to("/")
        } else {
            visit.here.clone()
        };
        let sign_in = Link::to(SIGN_IN_PATH).with("next", next);
        return Redirect::to(&sign_in.to_string()).into_response();
    }

    let page = error_page(error, is_form);
    if page.status >= StatusCode::INTERNAL_SERVER_ERROR {
        tracing::warn!(%error, path = visit.here.path, "a page failed");
    }
    reply_response(Reply::Page(page), visit)
}

/// Middleware for every response, static files included.
pub(crate) async fn add_security_headers(mut response: Response) -> Response {
    let headers: [(HeaderName, &str); 3] = [
        (header::CONTENT_SECURITY_POLICY, CONTENT_SECURITY_POLICY),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
        (header::REFERRER_POLICY, "same-origin"),
    ];
    response
        .headers_mut()
        .extend(headers.map(|(name, value)| (name, HeaderValue::from_static(value))));
    response
}
