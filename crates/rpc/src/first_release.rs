//! Answers that the first release's own client can read.
//!
//! That client refuses a whole listing if one alarm has a kind that it does not know. So it is told that a standing
//! finding is a drift. Clients that are generated from the protos take an unknown kind as a number, and get the true one.

use rotorwatch_domain::{Alarm, AlarmKind};
use rotorwatch_proto::v1;
use tonic::metadata::MetadataMap;

use crate::{RequestId, wire::Wire};

/// What every later client puts at the start of its `user-agent` header.
pub(crate) const USER_AGENT: &str = "rotorwatch";
/// Marks a call that one detector passes to another for such a client.
pub(crate) const RELAY_MARK: &str = "rotorwatch-first-release";

/// Which kinds of alarm a caller can read.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum KnownKinds {
    All,
    FirstRelease,
}

impl KnownKinds {
    /// The first release's client sends a request id with every call, and has tonic's bare user agent.
    pub fn of(headers: &MetadataMap) -> Self {
        let agent = headers.get("user-agent").and_then(|agent| agent.to_str().ok()).unwrap_or_default();
        let is_first_release = agent.starts_with("tonic/0.14.") && headers.contains_key(RequestId::HEADER);
        if is_first_release || headers.contains_key(RELAY_MARK) { Self::FirstRelease } else { Self::All }
    }

    /// An alarm's message for this caller.
    pub fn message(self, mut alarm: Alarm) -> v1::Alarm {
        if self == Self::FirstRelease && alarm.kind == AlarmKind::UnlikePeers {
            alarm.kind = AlarmKind::Drift;
        }
        alarm.to_wire()
    }
}
