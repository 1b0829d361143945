//! The registry's readiness checks and gauges.

use rotorwatch_domain::{JobState, Result, Timestamp};
use rotorwatch_rpc::Services;
use rotorwatch_store::Reader;

use crate::{
    records::{channels, feeds, jobs, maintenance},
    state::Registry,
};

/// Adds the readiness checks, and has the process restart if the database breaks.
pub(crate) fn add_checks(registry: &Registry, services: &mut Services) {
    let is_essential = true;
    services.readiness.check(
        "registry_disk",
        is_essential,
        registry.records.clone(),
        |records| std::future::ready(records.require_writable()),
    );
    services.readiness.check(
        "store_owner",
        is_essential,
        registry.ownership.clone(),
        |ownership| async move { ownership.check_for_probe().await },
    );

    let records = registry.records.clone();
    services.restart_if(move || records.is_broken());
}

pub(crate) fn add_gauges(registry: &Registry, services: &mut Services) {
    let gauge = |name: &str, help: &str, read: fn(&Reader) -> Result<f64>| {
        let records = registry.records.clone();
        services.metrics.gauge(name, help, move || {
            let records = records.clone();
            async move { records.read(read).await }
        });
    };

    gauge("jobs_queued", "Jobs that wait for a trainer", |records| {
        Ok(jobs::count_unfinished(records, JobState::Queued)? as f64)
    });
    gauge("jobs_running", "Jobs that a trainer holds", |records| {
        Ok(jobs::count_unfinished(records, JobState::Running)? as f64)
    });
    gauge(
        "farms_failing",
        "Farms whose last training failed",
        |records| Ok(jobs::count_failing_farms(records)? as f64),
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

/// The age of the last backup, or NaN if there has been no backup.
fn backup_age_seconds(records: &Reader) -> Result<f64> {
    let last_backup = maintenance::last_backup(records)?;
    Ok(last_backup.map_or(f64::NAN, |time| {
        (Timestamp::now() - time).as_seconds() as f64
    }))
}
