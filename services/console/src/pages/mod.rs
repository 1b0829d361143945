//! Each page, with the forms that it has.

pub(crate) mod alarm;
pub(crate) mod alarms;
pub(crate) mod corrections;
pub(crate) mod download;
pub(crate) mod evaluation;
pub(crate) mod farm;
mod heat_maps;
pub(crate) mod job;
pub(crate) mod models;
mod outcomes;
pub(crate) mod portfolio;
mod series;
pub(crate) mod sign_in;
pub(crate) mod turbine;
pub(crate) mod version;

use axum::http::StatusCode;
use maud::html;
use rotorwatch_domain::{Code, Error, Result};
use rotorwatch_rpc::RequestId;

use crate::{answer::Reply, layout::Page, parts::sentence, visit::Visit};

/// Its status, its title, and what to do next.
fn telling(error: &Error) -> (StatusCode, &'static str, &'static str) {
    match error.code {
        Code::Invalid => (
            StatusCode::BAD_REQUEST,
            "That cannot be right",
            "Go back, correct it, and try again.",
        ),
        Code::NotFound => (
            StatusCode::NOT_FOUND,
            "Not found",
            "Check the address, or find it from the portfolio.",
        ),
        Code::Unauthenticated => (
            StatusCode::UNAUTHORIZED,
            "Sign in first",
            "Sign in with your token.",
        ),
        Code::Forbidden => (
            StatusCode::FORBIDDEN,
            "Not allowed",
            "If you should have access, ask an administrator for it.",
        ),
        Code::Precondition | Code::Conflict => (
            StatusCode::CONFLICT,
            "That cannot be done now",
            "Go back, and load the page again to see how things stand.",
        ),
        Code::Unavailable | Code::Exhausted | Code::Late | Code::Cancelled => (
            StatusCode::SERVICE_UNAVAILABLE,
            "A service is away or busy",
            "Try again in a moment. If it stays so, check that the services are running.",
        ),
        Code::Corrupt | Code::Internal => (
            StatusCode::INTERNAL_SERVER_ERROR,
            "Something went wrong",
            "Give the request id to whoever runs Rotorwatch: the services' logs have it.",
        ),
    }
}

pub(crate) fn status(error: &Error) -> StatusCode {
    telling(error).0
}

pub(crate) fn trouble(error: &Error, is_form: bool) -> Page {
    let (status, title, advice) = telling(error);
    let body = html! { div.card.narrow {
        p role="alert" { b { (sentence(&error.message)) } }
        p { @if is_form && status.is_client_error() { "Nothing was changed. " } (advice) }
        p { a href="/" { "To the portfolio" } }
        p.soft.small { "Request id " code { (RequestId::current()) } }
    } };
    Page {
        status,
        title: title.to_owned(),
        body,
        ..Page::default()
    }
}

pub(crate) async fn missing(_: Visit) -> Result<Reply> {
    Err(Error::not_found("there is no such page"))
}
