//! The latest messages that could not be used, in a file that a user can read.

use std::{fs::File, io::Write, path::Path};

use bytes::Bytes;
use rotorwatch_domain::{Result, feed::SetAside};

use crate::state::disk_error;

/// At this size the file is rotated to `set-aside.1.jsonl`, replacing the earlier one.
const LARGEST_FILE_BYTES: u64 = 4 << 20;
/// Only this much of the start of a payload is written.
const KEPT_PAYLOAD_BYTES: usize = 16 << 10;

pub(super) struct BadMessage {
    pub(super) entry: SetAside,
    pub(super) payload: Bytes,
}

/// Appends the messages to `set-aside.jsonl` in the feed's state folder.
pub(super) fn append(folder: &Path, messages: &[BadMessage]) -> Result<()> {
    let path = folder.join("set-aside.jsonl");
    if path
        .metadata()
        .is_ok_and(|metadata| metadata.len() >= LARGEST_FILE_BYTES)
    {
        std::fs::rename(&path, folder.join("set-aside.1.jsonl")).map_err(disk_error(&path))?;
    }

    let mut lines = String::new();
    for BadMessage { entry, payload } in messages {
        let kept_payload = &payload[..payload.len().min(KEPT_PAYLOAD_BYTES)];
        let line = serde_json::json!({
            "at": entry.at,
            "topic": entry.item,
            "reason": entry.reason,
            "payload": String::from_utf8_lossy(kept_payload),
        });
        lines.push_str(&format!("{line}\n"));
    }

    let mut file = File::options()
        .create(true)
        .append(true)
        .open(&path)
        .map_err(disk_error(&path))?;
    file.write_all(lines.as_bytes()).map_err(disk_error(&path))
}
