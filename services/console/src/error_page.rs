//! The HTTP status and the page that an error is shown with.

use axum::http::StatusCode;
use maud::html;
use rotorwatch_domain::{Code, Error};
use rotorwatch_rpc::RequestId;

use crate::{layout::Page, widgets::text::sentence};

struct Explanation {
    status: StatusCode,
    title: &'static str,
    /// What the visitor should do next.
    advice: &'static str,
}

fn explain(error: &Error) -> Explanation {
    match error.code {
        Code::Invalid => Explanation {
            status: StatusCode::BAD_REQUEST,
            title: "That cannot be right",
            advice: "Go back, correct it, and try again.",
        },
        Code::NotFound => Explanation {
            status: StatusCode::NOT_FOUND,
            title: "Not found",
            advice: "Check the address, or find it from the portfolio.",
        },
        Code::Unauthenticated => Explanation {
            status: StatusCode::UNAUTHORIZED,
            title: "Sign in first",
            advice: "Sign in with your token.",
        },
        Code::Forbidden => Explanation {
            status: StatusCode::FORBIDDEN,
            title: "Not allowed",
            advice: "If you should have access, ask an administrator for it.",
        },
        Code::Precondition | Code::Conflict => Explanation {
            status: StatusCode::CONFLICT,
            title: "That cannot be done now",
            advice: "Go back, and load the page again to see how things stand.",
        },
        Code::Unavailable | Code::Exhausted | Code::Late | Code::Cancelled => Explanation {
            status: StatusCode::SERVICE_UNAVAILABLE,
            title: "A service is away or busy",
            advice: "Try again in a moment. If it stays so, check that the services are running.",
        },
        Code::Corrupt | Code::Internal => Explanation {
            status: StatusCode::INTERNAL_SERVER_ERROR,
            title: "Something went wrong",
            advice: "Give the request id to whoever runs Rotorwatch: the services' logs have it.",
        },
    }
}

pub(crate) fn http_status(error: &Error) -> StatusCode {
    explain(error).status
}

pub(crate) fn error_page(error: &Error, is_form: bool) -> Page {
    let Explanation {
        status,
        title,
        advice,
    } = explain(error);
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
