use std::path::Path;

use anyhow::Result;
use rotorwatch_domain::{Alarm, inert};

const COLUMNS: [&str; 16] = [
    "turbine",
    "component",
    "signal",
    "severity",
    "raised_at",
    "cleared_at",
    "kind",
    "onset",
    "size",
    "unit",
    "peers",
    "peer_size",
    "model_version",
    "summary",
    "id",
    "affected",
];

pub(super) fn write(alarms: &[Alarm], path: &Path) -> Result<()> {
    let mut file = csv::Writer::from_path(path)?;
    file.write_record(COLUMNS)?;
    for alarm in alarms {
        let affected: Vec<&str> = alarm.affected.iter().map(|affected| affected.turbine.as_str()).collect();
        file.write_record([
            inert(alarm.turbine.as_str()).into_owned(),
            inert(alarm.component.as_str()).into_owned(),
            inert(alarm.signal.as_str()).into_owned(),
            alarm.severity.to_string(),
            alarm.raised_at.to_string(),
            alarm.cleared_at.map(|time| time.to_string()).unwrap_or_default(),
            alarm.kind.to_string(),
            alarm.onset.to_string(),
            alarm.size.to_string(),
            inert(alarm.unit.as_str()).into_owned(),
            alarm.peers.map_or(0, |peers| peers.turbines).to_string(),
            alarm.peers.map(|peers| peers.size.to_string()).unwrap_or_default(),
            alarm.model_version.to_string(),
            inert(&alarm.summary).into_owned(),
            alarm.id.to_string(),
            inert(&affected.join("; ")).into_owned(),
        ])?;
    }
    Ok(file.flush()?)
}
