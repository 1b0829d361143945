//! Feeds and their reports.

use rotorwatch_domain::{
    Result, Timestamp,
    feed::{FailingFeed, Feed, FeedReport, SetAside},
};
use rotorwatch_proto::v1;

use super::{Wire, non_empty, required};

impl Wire for SetAside {
    type Message = v1::SetAside;

    fn to_wire(self) -> v1::SetAside {
        v1::SetAside {
            item: self.item,
            reason: self.reason,
            at: Some(self.at.to_wire()),
        }
    }

    fn from_wire(message: v1::SetAside) -> Result<Self> {
        let at = Option::from_wire(message.at)?.unwrap_or_else(Timestamp::now);
        Ok(Self {
            item: message.item,
            reason: message.reason,
            at,
        })
    }
}

impl Wire for FeedReport {
    type Message = v1::FeedReport;

    fn to_wire(self) -> v1::FeedReport {
        v1::FeedReport {
            source: self.source,
            silent_after_seconds: self.silent_after_seconds,
            problem: self.problem.unwrap_or_default(),
            rows: self.rows,
            last_row: self.last_row.to_wire(),
            files_set_aside: self.files_set_aside,
            messages_set_aside: self.messages_set_aside,
            set_aside: self.set_aside.to_wire(),
            notes: self.notes,
        }
    }

    fn from_wire(message: v1::FeedReport) -> Result<Self> {
        Ok(Self {
            source: message.source,
            silent_after_seconds: message.silent_after_seconds,
            problem: non_empty(message.problem),
            rows: message.rows,
            last_row: Wire::from_wire(message.last_row)?,
            files_set_aside: message.files_set_aside,
            messages_set_aside: message.messages_set_aside,
            set_aside: Wire::from_wire(message.set_aside)?,
            notes: message.notes,
        })
    }
}

impl Wire for Feed {
    type Message = v1::Feed;

    fn to_wire(self) -> v1::Feed {
        v1::Feed {
            farm: self.farm.to_string(),
            name: self.name.to_string(),
            reported_at: Some(self.reported_at.to_wire()),
            report: Some(self.report.to_wire()),
            trouble: self.trouble.unwrap_or_default(),
        }
    }

    fn from_wire(message: v1::Feed) -> Result<Self> {
        Ok(Self {
            farm: message.farm.parse()?,
            name: message.name.parse()?,
            reported_at: required(message.reported_at, "reported_at")?,
            trouble: non_empty(message.trouble),
            report: required(message.report, "report")?,
        })
    }
}

impl Wire for FailingFeed {
    type Message = v1::FailingFeed;

    fn to_wire(self) -> v1::FailingFeed {
        v1::FailingFeed {
            name: self.name.to_string(),
            trouble: self.trouble,
        }
    }

    fn from_wire(message: v1::FailingFeed) -> Result<Self> {
        Ok(Self {
            name: message.name.parse()?,
            trouble: message.trouble,
        })
    }
}
