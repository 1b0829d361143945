//! Plain HTTP for a cluster's own tools: `/metrics`, `/readyz` and `/livez`.

use std::sync::Arc;

use axum::{
    Router,
    extract::State,
    http::{StatusCode, header::CONTENT_TYPE},
    response::{IntoResponse, Response},
    routing::get,
};
use prometheus_client::metrics::{family::Family, gauge::Gauge};

use super::{Metrics, Readiness, Services};

const OPEN_METRICS: &str = "application/openmetrics-text; version=1.0.0; charset=utf-8";

#[derive(Clone)]
struct Operations {
    metrics: Metrics,
    readiness: Arc<Readiness>,
    checks: Family<[(&'static str, &'static str); 1], Gauge>,
    broken: Vec<Arc<dyn Fn() -> bool + Send + Sync>>,
}

pub(super) fn routes(services: &Services, readiness: Arc<Readiness>) -> Router {
    let checks = services.metrics.add(
        "check_passing",
        "Whether each check of readiness passes",
        Family::default(),
    );
    let state = Operations {
        metrics: services.metrics.clone(),
        readiness,
        checks,
        broken: services.broken.clone(),
    };
    Router::new()
        .route("/metrics", get(metrics))
        .route("/readyz", get(ready))
        .route("/livez", get(live))
        .with_state(state)
}

async fn metrics(State(state): State<Operations>) -> Response {
    for (name, passed) in state.readiness.report().await.1 {
        state
            .checks
            .get_or_create(&[("check", name)])
            .set(passed.into());
    }
    match state.metrics.text().await {
        Ok(text) => ([(CONTENT_TYPE, OPEN_METRICS)], text).into_response(),
        Err(error) => (StatusCode::INTERNAL_SERVER_ERROR, error.message).into_response(),
    }
}

async fn ready(State(state): State<Operations>) -> (StatusCode, String) {
    let (ready, checks) = state.readiness.report().await;
    let lines = checks
        .iter()
        .map(|(name, passed)| format!("{name}: {}\n", if *passed { "ok" } else { "failing" }));
    (
        if ready {
            StatusCode::OK
        } else {
            StatusCode::SERVICE_UNAVAILABLE
        },
        lines.collect(),
    )
}

async fn live(State(state): State<Operations>) -> (StatusCode, &'static str) {
    match state.broken.iter().any(|is_broken| is_broken()) {
        true => (StatusCode::SERVICE_UNAVAILABLE, "it must be restarted\n"),
        false => (StatusCode::OK, "ok\n"),
    }
}
