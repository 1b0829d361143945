//! The plain HTTP endpoints for a cluster's tools: `/metrics`, `/readyz` and `/livez`.

use std::sync::Arc;

use axum::{
    Router,
    extract::State,
    http::{StatusCode, header::CONTENT_TYPE},
    response::{IntoResponse, Response},
    routing::get,
};
use prometheus_client::metrics::{family::Family, gauge::Gauge};

use super::{Metrics, Readiness, RestartCondition, Services};

const OPEN_METRICS_CONTENT_TYPE: &str =
    "application/openmetrics-text; version=1.0.0; charset=utf-8";

#[derive(Clone)]
struct Operations {
    metrics: Metrics,
    readiness: Arc<Readiness>,
    check_gauges: Family<[(&'static str, &'static str); 1], Gauge>,
    restart_conditions: Vec<RestartCondition>,
}

pub(super) fn routes(services: &Services, readiness: Arc<Readiness>) -> Router {
    let check_gauges = services.metrics.add(
        "check_passing",
        "Whether each check of readiness passes",
        Family::default(),
    );
    let state = Operations {
        metrics: services.metrics.clone(),
        readiness,
        check_gauges,
        restart_conditions: services.restart_conditions.clone(),
    };
    Router::new()
        .route("/metrics", get(metrics))
        .route("/readyz", get(ready))
        .route("/livez", get(live))
        .with_state(state)
}

async fn metrics(State(state): State<Operations>) -> Response {
    for check in state.readiness.report().await.checks {
        let gauge = state.check_gauges.get_or_create(&[("check", check.name)]);
        gauge.set(check.passed.into());
    }
    match state.metrics.text().await {
        Ok(text) => ([(CONTENT_TYPE, OPEN_METRICS_CONTENT_TYPE)], text).into_response(),
        Err(error) => (StatusCode::INTERNAL_SERVER_ERROR, error.message).into_response(),
    }
}

async fn ready(State(state): State<Operations>) -> (StatusCode, String) {
    let report = state.readiness.report().await;
    let mut text = String::new();
    for check in &report.checks {
        let outcome = if check.passed { "ok" } else { "failing" };
        text += &format!("{}: {outcome}\n", check.name);
    }
    let status = if report.is_ready {
        StatusCode::OK
    } else {
        StatusCode::SERVICE_UNAVAILABLE
    };
    (status, text)
}

async fn live(State(state): State<Operations>) -> (StatusCode, &'static str) {
    if state.restart_conditions.iter().any(|is_broken| is_broken()) {
        (StatusCode::SERVICE_UNAVAILABLE, "it must be restarted\n")
    } else {
        (StatusCode::OK, "ok\n")
    }
}
