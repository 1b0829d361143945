//! Tracks the size of a database's records, to decide when a rewrite is worthwhile.

use rotorwatch_domain::Result;

use crate::records::database_error;

/// Files may always be this much larger than their records, so that a small database is seldom
/// rewritten.
const SLACK_BYTES: u64 = 32 << 20;
/// Files may be this many times the size of their records. A fresh copy was measured at 1.0 to 3.4
/// times.
const DEFAULT_ALLOWED_RATIO: u64 = 4;
/// The approximate overhead that sled adds to each record.
const RECORD_OVERHEAD_BYTES: u64 = 32;
/// The files are measured each time that this much has been written or deleted.
const CHECK_EVERY_BYTES: u64 = 2 << 20;
/// A change counts as at least this much, because sled also rewrites the records around it.
const MIN_CHANGE_BYTES: u64 = 1 << 10;
/// After a failed rewrite, the next check comes this many intervals later.
const CHECKS_SKIPPED_AFTER_FAILURE: u64 = 32;

pub(crate) struct Usage {
    /// The estimated size of all records.
    record_bytes: u64,
    /// How many times larger than the records the files may be, on top of [`SLACK_BYTES`].
    allowed_ratio: u64,
    /// How much may still be changed before the files are measured again.
    bytes_until_check: u64,
}

fn record_bytes(key: &[u8], value: Option<&[u8]>) -> u64 {
    value.map_or(0, |value| {
        (key.len() + value.len()) as u64 + RECORD_OVERHEAD_BYTES
    })
}

impl Usage {
    /// Measures a database, by reading every record.
    pub(crate) fn of(db: &sled::Db) -> Result<Self> {
        let mut usage = Self {
            record_bytes: 0,
            allowed_ratio: DEFAULT_ALLOWED_RATIO,
            bytes_until_check: CHECK_EVERY_BYTES,
        };
        for entry in db.iter() {
            let (key, value) = entry.map_err(database_error)?;
            usage.record_bytes += record_bytes(&key, Some(&value));
        }
        Ok(usage)
    }

    pub(crate) fn count_change(
        &mut self,
        key: &[u8],
        old_value: Option<&[u8]>,
        new_value: Option<&[u8]>,
    ) {
        let removed = record_bytes(key, old_value);
        let added = record_bytes(key, new_value);
        self.record_bytes = (self.record_bytes + added).saturating_sub(removed);
        let changed = added.max(removed).max(MIN_CHANGE_BYTES);
        self.bytes_until_check = self.bytes_until_check.saturating_sub(changed);
    }

    /// Returns whether it is time to measure the files. If it is, the countdown restarts.
    pub(crate) fn take_due_check(&mut self) -> bool {
        let is_due = self.bytes_until_check == 0;
        if is_due {
            self.bytes_until_check = CHECK_EVERY_BYTES;
        }
        is_due
    }

    /// Whether files of this size are large enough, for their records, to be worth rewriting.
    pub(crate) fn is_wasteful(&self, file_bytes: u64) -> bool {
        file_bytes > SLACK_BYTES + self.allowed_ratio * self.record_bytes
    }

    pub(crate) fn bytes_needed_for_rewrite(&self) -> u64 {
        SLACK_BYTES + DEFAULT_ALLOWED_RATIO * self.record_bytes
    }

    pub(crate) fn postpone_rewrite(&mut self) {
        self.bytes_until_check = CHECKS_SKIPPED_AFTER_FAILURE * CHECK_EVERY_BYTES;
    }

    /// Notes the size of the files after a rewrite. The files may then double before the next one,
    /// so that records which sled stores inefficiently are not copied over and over.
    pub(crate) fn record_rewrite(&mut self, file_bytes: u64) {
        let doubled = (2 * file_bytes).saturating_sub(SLACK_BYTES);
        self.allowed_ratio = DEFAULT_ALLOWED_RATIO.max(doubled.div_ceil(self.record_bytes.max(1)));
    }
}
