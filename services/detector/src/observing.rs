//! The detector's metrics, and what its readiness rests on.

use std::future::ready;

use rotorwatch_domain::{Alarm, AlarmStep, Severity};
use rotorwatch_rpc::{Metrics, Services, Tally};

use crate::{Detector, alarms};

#[derive(Clone)]
pub(crate) struct Counts {
    pub(crate) rows: Tally,
    steps: Tally,
    pub(crate) deleted: Tally,
    pub(crate) deliveries: Tally,
}

impl Counts {
    pub(crate) fn new(metrics: &Metrics) -> Self {
        let steps: Vec<&str> = AlarmStep::ALL.iter().map(|step| step.as_str()).collect();
        Self {
            rows: metrics.tally(
                "rows",
                "Rows, by what became of them",
                "fate",
                &["stored", "late", "stray", "monitored"],
            ),
            steps: metrics.tally("alarm_steps", "Steps of alarms", "step", &steps),
            deleted: metrics.tally(
                "segments_deleted",
                "Objects of history that were merged or expired",
                "series",
                &["rows", "scores"],
            ),
            deliveries: metrics.tally(
                "webhook_posts",
                "Posts to webhooks",
                "outcome",
                &["taken", "failed"],
            ),
        }
    }

    /// Counts and logs the steps of alarms, each given as the alarm stood then.
    pub(crate) fn add_steps(&self, steps: &[Alarm]) {
        for alarm in steps {
            let Some(step) = alarm.history.last().map(|change| change.step.as_str()) else {
                continue;
            };
            self.steps.add(step, 1);
            tracing::info!(farm = %alarm.farm, turbine = %alarm.turbine, component = %alarm.component, severity = %alarm.severity, step, "alarm");
        }
    }
}

impl Detector {
    /// It is ready while it can take rows. Without inference or the registry it only falls behind.
    pub(crate) fn observe(&self, services: &mut Services) {
        let readiness = &mut services.readiness;
        readiness.check("detector_disk", true, self.records.clone(), |records| {
            ready(records.require_writable())
        });
        readiness.check(
            "room_for_rows",
            true,
            self.clone(),
            |Self { spool, objects, .. }| async move {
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
            true,
            self.ownership.clone(),
            |ownership| async move { ownership.check_briefly().await },
        );
        readiness.check(
            "inference",
            false,
            self.inference.clone(),
            |inference| async move { inference.ping().await },
        );
        let records = self.records.clone();
        let spool = self.spool.clone();
        let detector = self.clone();
        services.restart_if(move || records.is_broken());
        let metrics = &services.metrics;
        metrics.gauge(
            "spool_bytes",
            "Rows that wait for object storage",
            move || ready(Ok(spool.bytes() as f64)),
        );
        metrics.gauge(
            "monitoring_lag_seconds",
            "How long the oldest unmonitored rows have waited",
            move || {
                let detector = detector.clone();
                async move {
                    Ok(detector
                        .own_farms()
                        .await
                        .iter()
                        .map(|farm| farm.lag())
                        .max()
                        .unwrap_or_default()
                        .as_secs_f64())
                }
            },
        );
        self.observe_coverage(metrics);
        for &severity in Severity::ALL {
            let records = self.records.clone();
            metrics.gauge(
                &format!("open_{severity}_alarms"),
                "Alarms that are open",
                move || {
                    let records = records.clone();
                    async move {
                        let open = records
                            .read(|records| alarms::open_severities(records, None))
                            .await?;
                        Ok(open.into_iter().filter(|&own| own == severity).count() as f64)
                    }
                },
            );
        }
    }
}
