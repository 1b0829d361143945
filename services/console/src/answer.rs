//! From a request to its handler, and from the handler's reply or error to a response.

use std::{sync::Arc, time::Instant};

use axum::{
    extract::{Request, State},
    http::{HeaderName, HeaderValue, Method, StatusCode, header},
    response::{AppendHeaders, Html, IntoResponse, Redirect, Response},
    routing::{MethodRouter, get, post},
};
use rotorwatch_domain::{Code, Error, Result};
use rotorwatch_rpc::RequestId;

use crate::{
    Console,
    layout::{Done, Page},
    link::Link,
    pages::{self, sign_in},
    params::Params,
    visit::{PROOF, Visit},
};

const LONGEST_FORM: usize = 64 << 10;
pub(crate) const OUTCOMES: [&str; 3] = ["served", "refused", "failed"];
const POLICY: &str = "default-src 'none'; style-src 'self'; img-src 'self'; form-action 'self'; frame-ancestors 'none'; base-uri 'none'";

pub(crate) enum Reply {
    Page(Page),
    /// After a form: where to go, and what to say there.
    Done(Link, Done),
    /// After signing in or out: where to go, and the cookie.
    Enter(String, String),
    /// A file's name, in plain ASCII, and its bytes.
    Csv(String, Vec<u8>),
}

pub(crate) fn page<F>(handler: fn(Visit) -> F) -> MethodRouter<Arc<Console>>
where
    F: Future<Output = Result<Reply>> + Send + 'static,
{
    get(move |State(console), request| answer(console, request, handler))
}

/// A form's target.
pub(crate) fn action<F>(handler: fn(Visit) -> F) -> MethodRouter<Arc<Console>>
where
    F: Future<Output = Result<Reply>> + Send + 'static,
{
    post(move |State(console), request| answer(console, request, handler))
}

async fn answer<F>(console: Arc<Console>, request: Request, handler: fn(Visit) -> F) -> Response
where
    F: Future<Output = Result<Reply>>,
{
    let id = RequestId::given(
        request
            .headers()
            .get(RequestId::HEADER)
            .and_then(|id| id.to_str().ok()),
    );
    let started = Instant::now();
    let path = request.uri().path().to_owned();
    let answering = id.clone().follow(async {
        let response = respond(&console, request, handler).await;
        let response = response.unwrap_or_else(|error| (pages::status(&error), error.message).into_response());
        tracing::debug!(target: "rotorwatch_calls", path, status = response.status().as_u16(), seconds = started.elapsed().as_secs_f64(), "a page");
        response
    });
    let response = answering.await;
    console.answers.add(
        OUTCOMES[usize::from(response.status().as_u16() / 100).clamp(3, 5) - 3],
        1,
    );
    (
        [
            (RequestId::HEADER, id.as_str()),
            (header::CACHE_CONTROL.as_str(), "no-store"),
        ],
        response,
    )
        .into_response()
}

async fn respond<F>(
    console: &Console,
    request: Request,
    handler: fn(Visit) -> F,
) -> Result<Response>
where
    F: Future<Output = Result<Reply>>,
{
    let (head, body) = request.into_parts();
    let query = Params::read(head.uri.query().unwrap_or_default().as_bytes())?;
    let mut visit = Visit::new(
        console,
        &head.headers,
        Link {
            query,
            path: head.uri.path().to_owned(),
        },
    )?;
    let is_form = head.method == Method::POST;
    let signs_in = head.uri.path() == sign_in::PATH;
    let reply = async {
        match visit.admit(console.open_to, &head.headers).await {
            Err(error) if signs_in && error.code == Code::Unauthenticated => {}
            admitted => admitted?,
        }
        if is_form {
            let form = axum::body::to_bytes(body, LONGEST_FORM).await;
            let form = form.map_err(|_| {
                Error::invalid(format!("a form is at most {LONGEST_FORM} bytes long"))
            })?;
            visit.params.0.splice(0..0, Params::read(&form)?.0);
            visit
                .session
                .check_form(&head.headers, visit.params.text(PROOF))?;
        }
        handler(visit.clone()).await
    };
    let response = match reply.await {
        Ok(Reply::Page(page)) => (page.status, Html(page.render(&visit))).into_response(),
        Ok(Reply::Done(link, done)) => {
            Redirect::to(&link.with("done", done.key()).to_string()).into_response()
        }
        Ok(Reply::Enter(next, cookie)) => {
            ([(header::SET_COOKIE, cookie)], Redirect::to(&next)).into_response()
        }
        Ok(Reply::Csv(name, bytes)) => {
            let name = (
                header::CONTENT_DISPOSITION,
                format!("attachment; filename=\"{name}\""),
            );
            (
                [
                    (header::CONTENT_TYPE, "text/csv; charset=utf-8".to_owned()),
                    name,
                ],
                bytes,
            )
                .into_response()
        }
        Err(error) if error.code == Code::Unauthenticated => {
            let next = if is_form {
                Link::to("/")
            } else {
                visit.here.clone()
            };
            Redirect::to(&Link::to(sign_in::PATH).with("next", next).to_string()).into_response()
        }
        Err(error) => {
            let page = pages::trouble(&error, is_form);
            if page.status >= StatusCode::INTERNAL_SERVER_ERROR {
                tracing::warn!(%error, path = visit.here.path, "a page failed");
            }
            (page.status, Html(page.render(&visit))).into_response()
        }
    };
    let nonce = visit
        .session
        .nonce_cookie()
        .map(|cookie| (header::SET_COOKIE, cookie));
    Ok((AppendHeaders(nonce), response).into_response())
}

/// The headers of every response.
pub(crate) async fn protect(mut response: Response) -> Response {
    let headers: [(HeaderName, &str); 3] = [
        (header::CONTENT_SECURITY_POLICY, POLICY),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
        (header::REFERRER_POLICY, "same-origin"),
    ];
    response
        .headers_mut()
        .extend(headers.map(|(name, value)| (name, HeaderValue::from_static(value))));
    response
}
