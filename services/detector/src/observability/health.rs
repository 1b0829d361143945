//! Registers the detector's readiness checks and gauges.

use std::future::ready;

use rotorwatch_domain::Severity;
use rotorwatch_rpc::{Metrics, Services};

use super::coverage;
use crate::{records::alarms, state::detector::Detector};

/// A failure of the check makes the process not ready.
const ESSENTIAL: bool = true;
/// A failure of the check is only reported.
const OPTIONAL: bool = false;

pub(crate) fn register(detector: &Detector, services: &mut Services) {
    register_readiness_checks(detector, services);

    let records = detector.records.clone();
    services.restart_if(move || records.is_broken());

    register_backlog_gauges(detector, &services.metrics);
    coverage::register_gauges(detector, &services.metrics);
    register_alarm_gauges(detector, &services.metrics);
}

/// The detector is ready while it can store rows. Without the inference service or the registry, it
/// only falls behind.
fn register_readiness_checks(detector: &Detector, services: &mut Services) {
    let readiness = &mut services.readiness;
    readiness.check(
        "detector_disk",
        ESSENTIAL,
        detector.records.clone(),
        |records| ready(records.require_writable()),
    );
    readiness.check(
        "room_for_rows",
        ESSENTIAL,
        detector.clone(),
        |Detector { spool, objects, .. }| async move {
            if spool.is_nearly_full() {
                objects
                    .ping()
                    .await
                    .map_err(|error| error.at("the spool is nearly full"))
            } else {
                Ok(())
            }
        },
    );
    readiness.check(
        "detector_store_owner",
        ESSENTIAL,
        detector.ownership.clone(),
        |ownership| async move { ownership.check_for_probe().await },
    );
    readiness.check(
        "inference",
        OPTIONAL,
        detector.inference.clone(),
        |inference| async move { inference.ping().await },
    );
}

fn register_backlog_gauges(detector: &Detector, metrics: &Metrics) {
    let spool = detector.spool.clone();
    metrics.gauge(
        "spool_bytes",
        "Rows that wait for object storage",
        move || ready(Ok(spool.bytes() as f64)),
    );

    let detector = detector.clone();
    metrics.gauge(
        "monitoring_lag_seconds",
        "How long the oldest unmonitored rows have waited",
        move || {
            let detector = detector.clone();
            async move {
                let farms = detector.local_farms().await;
                let longest_lag = farms.iter().map(|farm| farm.lag()).max();
                Ok(longest_lag.unwrap_or_default().as_secs_f64())
            }
        },
    );
}

/// Registers one gauge of open alarms for each severity.
fn register_alarm_gauges(detector: &Detector, metrics: &Metrics) {
    for &severity in Severity::ALL {
        let records = detector.records.clone();
        metrics.gauge(
            &format!("open_{severity}_alarms"),
            "Alarms that are open",
            move || {
                let records = records.clone();
                async move {
                    let severities = records
                        .read(|records| alarms::open_severities(records, None))
                        .await?;
                    let matching = severities.into_iter().filter(|&open| open == severity);
                    Ok(matching.count() as f64)
                }
            },
        );
    }
}
