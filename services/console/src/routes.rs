//! The table of paths and their handlers.

use std::sync::Arc;

use axum::{
    Router,
    http::header::{CACHE_CONTROL, CONTENT_TYPE},
    routing::{MethodRouter, get},
};
use rotorwatch_domain::{Error, Result};

use crate::{
    dispatch::{action, add_security_headers, page},
    link::SIGN_IN_PATH,
    pages::{
        alarm, alarms, corrections, download, evaluation, farm, job, models, portfolio, sign_in,
        turbine, version,
    },
    reply::Reply,
    state::Console,
    visit::Visit,
};

async fn no_such_page(_: Visit) -> Result<Reply> {
    Err(Error::not_found("there is no such page"))
}

/// Serves a fixed text, which browsers may cache for ten minutes.
fn static_file(content_type: &'static str, text: String) -> MethodRouter<Arc<Console>> {
    get((
        [(CONTENT_TYPE, content_type), (CACHE_CONTROL, "max-age=600")],
        text,
    ))
}

pub(crate) fn router() -> Router<Arc<Console>> {
    let style = [rotorwatch_report::STYLE, include_str!("console.css")].concat();
    Router::new()
        .route("/", page(portfolio::show))
        .route("/alarms", page(alarms::show).merge(action(alarms::act)))
        .route("/alarms.csv", page(alarms::download))
        .route("/alarm", page(alarm::show).merge(action(alarm::act)))
        .route("/repair", action(turbine::log_repair))
        .route("/farm", page(farm::show))
        .route("/turbine", page(turbine::show))
        .route("/turbine.csv", page(download::rows))
        .route(
            "/corrections",
            page(corrections::show).merge(action(corrections::correct)),
        )
        .route(
            "/models",
            page(models::show).merge(action(models::move_models)),
        )
        .route("/retrain", action(models::retrain))
        .route("/evaluate", action(evaluation::start))
        .route("/version", page(version::show))
        .route("/job", page(job::show).merge(action(job::cancel)))
        .route(
            SIGN_IN_PATH,
            page(sign_in::show).merge(action(sign_in::sign_in)),
        )
        .route("/sign-out", action(sign_in::sign_out))
        .route("/style.css", static_file("text/css; charset=utf-8", style))
        .route(
            "/icon.svg",
            static_file("image/svg+xml", include_str!("icon.svg").to_owned()),
        )
        .fallback(page(no_such_page))
        .method_not_allowed_fallback(page(no_such_page))
        .layer(axum::middleware::map_response(add_security_headers))
}
