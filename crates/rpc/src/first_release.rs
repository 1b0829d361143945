//! Keeps responses readable for the first release's client.
//!
//! That client rejects a whole listing that has one kind of alarm, step, deed or job that it does
//! not know. So it is sent the nearest kind that it does know. Clients that are generated from the
//! protos read an unknown kind as a number, so they are sent the true kind.

use rotorwatch_domain::{Alarm, AlarmKind, AlarmStep, AuditEntry, Deed, Job, JobKind};
use rotorwatch_proto::v1;
use tonic::metadata::MetadataMap;

use crate::{RequestId, wire::Wire};

/// What every later client puts at the start of its `user-agent` header.
pub(crate) const USER_AGENT: &str = "rotorwatch";
/// The header that marks a call which one detector passes to another for the first release's
/// client.
pub(crate) const FIRST_RELEASE_HEADER: &str = "rotorwatch-first-release";

/// Which kinds of alarm, step, deed and job a caller can read.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum KnownKinds {
    All,
    FirstRelease,
}

impl KnownKinds {
    /// Recognises the caller by its headers. The first release's client sends a request id with
    /// every call, and has tonic's default user agent.
    pub fn of(headers: &MetadataMap) -> Self {
        let agent = headers
            .get("user-agent")
            .and_then(|agent| agent.to_str().ok())
            .unwrap_or_default();
        let is_first_release =
            agent.starts_with("tonic/0.14.") && headers.contains_key(RequestId::HEADER);
        if is_first_release || headers.contains_key(FIRST_RELEASE_HEADER) {
            Self::FirstRelease
        } else {
            Self::All
        }
    }

    /// Converts an alarm to a message that this caller can read.
    pub fn alarm_message(self, mut alarm: Alarm) -> v1::Alarm {
        if self == Self::FirstRelease {
            alarm.kind = match alarm.kind {
                AlarmKind::UnlikePeers => AlarmKind::Drift,
                AlarmKind::NotMonitored => AlarmKind::MissingData,
                unchanged => unchanged,
            };
            for change in &mut alarm.history {
                change.step = match change.step {
                    AlarmStep::Withdrawn => AlarmStep::Cleared,
                    AlarmStep::Reinstated | AlarmStep::Downgraded => AlarmStep::Reopened,
                    unchanged => unchanged,
                };
            }
        }
        alarm.to_wire()
    }

    /// Converts a job to a message that this caller can read.
    pub fn job_message(self, mut job: Job) -> v1::Job {
        // A reproduction is nearest to an evaluation: both train models and register none.
        if self == Self::FirstRelease && job.spec.kind == JobKind::Evaluate {
            job.spec.kind = JobKind::Reproduce;
            job.spec.evaluation = None;
        }
        job.to_wire()
    }

    /// Converts an audit entry to a message that this caller can read.
    pub fn audit_message(self, mut entry: AuditEntry) -> v1::AuditEntry {
        // Deeds are ordered as they are declared, and `MoveFarm` is the first release's last.
        if self == Self::FirstRelease && entry.deed > Deed::MoveFarm {
            entry.deed = Deed::ChangeFarm;
        }
        entry.to_wire()
    }
}
