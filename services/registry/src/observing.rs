//! The registry's readiness checks and gauges.

use rotorwatch_domain::{JobState, Result, Timestamp};
use rotorwatch_rpc::Services;
use rotorwatch_store::{Reader, Table};

use crate::{Registry, feeds, jobs, notifications::channels};

/// When a backup was last complete, by the wall clock.
const LAST_BACKUP: Table<Timestamp> = Table::new("last_backup");

fn backup_age_seconds(records: &Reader) -> Result<f64> {
    let last_backup = records.get(&LAST_BACKUP.key())?;
    Ok(last_backup.map_or(f64::NAN, |time| {
        (Timestamp::now() - time).as_seconds() as f64
    }))
}

impl Registry {
    pub(crate) fn observe(&self, services: &mut Services) {
        let broken = self.records.clone();
        services
            .readiness
            .check("registry_disk", true, self.records.clone(), |records| {
                std::future::ready(records.require_writable())
            });
        services.readiness.check(
            "store_owner",
            true,
            self.ownership.clone(),
            |ownership| async move { ownership.check_briefly().await },
        );
        services.restart_if(move || broken.is_broken());
        let gauge = |name: &str, help: &str, read: fn(&Reader) -> Result<f64>| {
            let records = self.records.clone();
            services.metrics.gauge(name, help, move || {
                let records = records.clone();
                async move { records.read(read).await }
            });
        };
        gauge("jobs_queued", "Jobs that wait for a trainer", |records| {
            Ok(jobs::count(records, JobState::Queued)? as f64)
        });
        gauge("jobs_running", "Jobs that a trainer holds", |records| {
            Ok(jobs::count(records, JobState::Running)? as f64)
        });
        gauge(
            "farms_failing",
            "Farms whose last training failed",
            |records| Ok(jobs::failing_farms(records)? as f64),
        );
        gauge(
            "channels_failing",
            "Notification channels whose last delivery failed",
            |records| Ok(channels::failing(records)?.len() as f64),
        );
        gauge(
            "feeds_failing",
            "Feeds that are silent or held up, or have set something aside",
            |records| Ok(feeds::count_failing(records)? as f64),
        );
        gauge(
            "last_backup_age_seconds",
            "How long ago a backup was last complete",
            backup_age_seconds,
        );
    }

    pub(crate) async fn note_backup(&self) -> Result<()> {
        self.records
            .write(|records| records.put(LAST_BACKUP.key(), &Timestamp::now()))
            .await
    }
}
