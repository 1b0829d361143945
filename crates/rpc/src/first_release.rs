//! Answers that the first release's own client can read.
//!
//! That client refuses a whole listing if it has one kind of alarm, step, deed or job that it does not know. So it is
//! told the nearest one that it does know. Clients that are generated from the protos take an unknown kind as a number,
//! and get the true one.

use rotorwatch_domain::{Alarm, AlarmKind, AlarmStep, AuditEntry, Deed, Job, JobKind};
use rotorwatch_proto::v1;
use tonic::metadata::MetadataMap;

use crate::{RequestId, wire::Wire};

/// What every later client puts at the start of its `user-agent` header.
pub(crate) const USER_AGENT: &str = "rotorwatch";
/// Marks a call that one detector passes to another for such a client.
pub(crate) const RELAY_MARK: &str = "rotorwatch-first-release";

/// Which kinds of alarm, step, deed and job a caller can read.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum KnownKinds {
    All,
    FirstRelease,
}

impl KnownKinds {
    /// The first release's client sends a request id with every call, and has tonic's bare user agent.
    pub fn of(headers: &MetadataMap) -> Self {
        let agent = headers
            .get("user-agent")
            .and_then(|agent| agent.to_str().ok())
            .unwrap_or_default();
        let is_first_release =
            agent.starts_with("tonic/0.14.") && headers.contains_key(RequestId::HEADER);
        if is_first_release || headers.contains_key(RELAY_MARK) {
            Self::FirstRelease
        } else {
            Self::All
        }
    }

    /// An alarm's message for this caller.
    pub fn message(self, mut alarm: Alarm) -> v1::Alarm {
        if self == Self::FirstRelease {
            alarm.kind = match alarm.kind {
                AlarmKind::UnlikePeers => AlarmKind::Drift,
                AlarmKind::NotMonitored => AlarmKind::MissingData,
                known => known,
            };
            for change in &mut alarm.history {
                change.step = match change.step {
                    AlarmStep::Withdrawn => AlarmStep::Cleared,
                    AlarmStep::Reinstated | AlarmStep::Downgraded => AlarmStep::Reopened,
                    known => known,
                };
            }
        }
        alarm.to_wire()
    }

    /// A job's message for this caller.
    pub fn job_message(self, mut job: Job) -> v1::Job {
        // A reproduction also trains, and also registers nothing.
        if self == Self::FirstRelease && job.spec.kind == JobKind::Evaluate {
            job.spec.kind = JobKind::Reproduce;
            job.spec.evaluation = None;
        }
        job.to_wire()
    }

    /// An audit entry's message for this caller.
    pub fn audit_message(self, mut entry: AuditEntry) -> v1::AuditEntry {
        // Deeds are ordered as they are declared, and this is the last that the first release has.
        if self == Self::FirstRelease && entry.deed > Deed::MoveFarm {
            entry.deed = Deed::ChangeFarm;
        }
        entry.to_wire()
    }
}
