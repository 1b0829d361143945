//! The flags of `serve` that limit how long records are kept, and how much the services take on.

use std::{num::NonZeroUsize, time::Duration};

use anyhow::{Context, Result};
use clap::value_parser;
use rotorwatch_detector::Bounds;
use rotorwatch_domain::{CoverageDetail, Span};
use rotorwatch_inference::Capacity;
use rotorwatch_learn::Device;
use rotorwatch_registry::{Clock, LeaseSettings, Retention};

/// One job keeps the CPU busy, but not a GPU.
const GPU_JOBS_AT_ONCE: usize = 4;
/// The most days that a flag accepts: a hundred years.
const MAX_DAYS: i64 = 36_500;
const SECONDS_PER_DAY: u64 = 86_400;
const BYTES_PER_MIB: u64 = 1 << 20;

#[derive(clap::Args)]
#[command(next_help_heading = "Limits")]
pub(super) struct LimitFlags {
    /// Delete history that is this many days older than its farm's newest row [default: keep it]
    #[arg(long, value_name = "N", value_parser = value_parser!(i64).range(30..=MAX_DAYS))]
    history_days: Option<i64>,
    /// Delete status events that are this many days older than their farm's newest; 0 keeps them
    #[arg(
        long,
        value_name = "N",
        default_value_t = retention_to_days(Retention::default().events),
        value_parser = value_parser!(i64).range(0..=MAX_DAYS)
    )]
    event_days: i64,
    /// Delete jobs this many days after they ended, unless a model version comes from them; 0 keeps
    /// them
    #[arg(
        long,
        value_name = "N",
        default_value_t = retention_to_days(Retention::default().jobs),
        value_parser = value_parser!(i64).range(0..=MAX_DAYS)
    )]
    job_days: i64,
    /// Delete the audit log's entries after this many days; 0 keeps them
    #[arg(
        long,
        value_name = "N",
        default_value_t = retention_to_days(Retention::default().audit),
        value_parser = value_parser!(i64).range(0..=MAX_DAYS)
    )]
    audit_days: i64,
    /// Delete steps from the log that subscribers follow after this many days; 0 keeps them. Each
    /// alarm keeps its history
    #[arg(
        long,
        value_name = "N",
        default_value_t = retention_to_days(Bounds::default().alarm_steps),
        value_parser = value_parser!(i64).range(0..=MAX_DAYS)
    )]
    alarm_step_days: i64,
    /// How many days monitoring goes back automatically, for late rows and changed events
    #[arg(
        long,
        value_name = "N",
        default_value_t = 180,
        value_parser = value_parser!(i64).range(1..=MAX_DAYS)
    )]
    replay_days: i64,
    /// The disk space for buffering rows while object storage is down
    #[arg(
        long,
        value_name = "MIB",
        default_value_t = (Bounds::default().spool_bytes / BYTES_PER_MIB) as u32
    )]
    spool_size: u32,
    /// The most rows that one call may send to be stored
    #[arg(long, value_name = "N", default_value_t = Bounds::default().ingest_rows)]
    ingest_rows: u64,
    /// The memory for cached models; the least recently used are dropped first
    #[arg(
        long,
        value_name = "MIB",
        default_value_t = (Capacity::default().model_bytes as u64 / BYTES_PER_MIB) as u32
    )]
    model_memory: u32,
    /// The most rows that may wait to be predicted; beyond that a call gets RESOURCE_EXHAUSTED. A
    /// call counts as at least 250 rows
    #[arg(
        long,
        value_name = "N",
        default_value_t = Capacity::default().queue_rows,
        value_parser = value_parser!(u32).range(1..=100_000_000)
    )]
    queue_rows: u32,
    /// How long a trainer may be silent before its job goes to another
    #[arg(
        long,
        value_name = "N",
        default_value_t = LeaseSettings::default().lease.as_secs(),
        value_parser = value_parser!(u64).range(1..=SECONDS_PER_DAY)
    )]
    lease_seconds: u64,
    /// How many jobs a trainer works on at once. On a GPU their networks train together; each job
    /// adds to the memory needed [default: 1 on the CPU, 4 on a GPU]
    #[arg(long, value_name = "N", value_parser = value_parser!(u8).range(1..=64))]
    jobs_at_once: Option<u8>,
    /// How many times a job is tried
    #[arg(
        long,
        value_name = "N",
        default_value_t = LeaseSettings::default().attempts,
        value_parser = value_parser!(u32).range(1..)
    )]
    job_attempts: u32,
    /// Let `schedules check --now` set the registry's time, to replay history; nothing is then
    /// scheduled automatically
    #[arg(long)]
    manual_clock: bool,
}

/// A retention as its flag's value, in which 0 stands for "forever".
fn retention_to_days(retention: Option<Span>) -> i64 {
    retention.map_or(0, |span| span.per(Span::DAY) as i64)
}

fn days_to_retention(days: i64) -> Option<Span> {
    (days > 0).then(|| Span::days(days))
}

impl LimitFlags {
    pub(super) fn clock(&self) -> Clock {
        if self.manual_clock {
            Clock::manual()
        } else {
            Clock::default()
        }
    }

    pub(super) fn lease_settings(&self) -> LeaseSettings {
        LeaseSettings {
            lease: Duration::from_secs(self.lease_seconds),
            attempts: self.job_attempts,
        }
    }

    pub(super) fn retention(&self) -> Retention {
        Retention {
            events: days_to_retention(self.event_days),
            jobs: days_to_retention(self.job_days),
            audit: days_to_retention(self.audit_days),
        }
    }

    pub(super) fn jobs_at_once(&self, device: Device) -> Result<NonZeroUsize> {
        let jobs = match self.jobs_at_once {
            Some(jobs) => usize::from(jobs),
            None if device == Device::Cpu => 1,
            None => GPU_JOBS_AT_ONCE,
        };
        NonZeroUsize::new(jobs).context("--jobs-at-once must be at least 1")
    }

    pub(super) fn capacity(&self) -> Capacity {
        Capacity {
            model_bytes: (self.model_memory as usize).saturating_mul(BYTES_PER_MIB as usize),
            queue_rows: self.queue_rows,
        }
    }

    pub(super) fn bounds(&self, coverage_detail: CoverageDetail) -> Bounds {
        Bounds {
            coverage_detail,
            spool_bytes: u64::from(self.spool_size) * BYTES_PER_MIB,
            ingest_rows: self.ingest_rows,
            history: self.history_days.map(Span::days),
            alarm_steps: days_to_retention(self.alarm_step_days),
            replay: Span::days(self.replay_days),
        }
    }
}
