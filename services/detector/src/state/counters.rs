//! The counters among the detector's metrics.

use rotorwatch_domain::{Alarm, AlarmStep};
use rotorwatch_rpc::{LabelledCounter, Metrics};

#[derive(Clone)]
pub(crate) struct Counters {
    pub(crate) rows: LabelledCounter,
    steps: LabelledCounter,
    pub(crate) deleted_segments: LabelledCounter,
    pub(crate) deliveries: LabelledCounter,
}

impl Counters {
    pub(crate) fn new(metrics: &Metrics) -> Self {
        let steps: Vec<&str> = AlarmStep::ALL.iter().map(|step| step.as_str()).collect();
        Self {
            rows: metrics.labelled_counter(
                "rows",
                "Rows, by what became of them",
                "fate",
                &["stored", "late", "stray", "monitored"],
            ),
            steps: metrics.labelled_counter("alarm_steps", "Steps of alarms", "step", &steps),
            deleted_segments: metrics.labelled_counter(
                "segments_deleted",
                "Objects of history that were merged or expired",
                "series",
                &["rows", "scores"],
            ),
            deliveries: metrics.labelled_counter(
                "webhook_posts",
                "Posts to webhooks",
                "outcome",
                &["taken", "failed"],
            ),
        }
    }

    /// Counts each step, and writes a log line for it. A step is given as the alarm just after that
    /// step.
    pub(crate) fn add_steps(&self, steps: &[Alarm]) {
        for alarm in steps {
            let Some(step) = alarm.history.last().map(|change| change.step.as_str()) else {
                continue;
            };
            self.steps.add(step, 1);
            tracing::info!(
                farm = %alarm.farm,
                turbine = %alarm.turbine,
                component = %alarm.component,
                severity = %alarm.severity,
                step,
                "alarm"
            );
        }
    }
}
