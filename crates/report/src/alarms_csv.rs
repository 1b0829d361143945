//! Alarms as a CSV file, with one row for each. Signals have their column names, and times are in
//! UTC.

use rotorwatch_domain::{Alarm, Error, Result, escape_formula};

/// A column's heading, and how its cell is made.
type Column = (&'static str, fn(&Alarm) -> String);

/// Scripts read the columns by position, so new ones go at the end.
const COLUMNS: [Column; 33] = [
    ("turbine", |alarm| sanitised(alarm.turbine.as_str())),
    ("component", |alarm| sanitised(alarm.component.as_str())),
    ("signal", |alarm| sanitised(alarm.signal.as_str())),
    ("severity", |alarm| alarm.severity.to_string()),
    ("raised_at", |alarm| alarm.raised_at.to_string()),
    ("cleared_at", |alarm| or_empty(alarm.cleared_at)),
    ("kind", |alarm| alarm.kind.to_string()),
    ("onset", |alarm| alarm.onset.to_string()),
    ("size", |alarm| alarm.size.to_string()),
    ("unit", |alarm| sanitised(alarm.unit.as_str())),
    ("peers", |alarm| {
        alarm.peers.map_or(0, |peers| peers.turbines).to_string()
    }),
    ("peer_size", |alarm| {
        or_empty(alarm.peers.map(|peers| peers.size))
    }),
    ("model_version", |alarm| alarm.model_version.to_string()),
    ("summary", |alarm| sanitised(&alarm.summary)),
    ("id", |alarm| alarm.id.to_string()),
    ("affected", affected),
    ("farm", |alarm| sanitised(alarm.farm.as_str())),
    ("size_now", |alarm| or_empty(alarm.size_now)),
    ("trend", |alarm| or_empty(alarm.trend)),
    ("highest_temperature", |alarm| {
        or_empty(alarm.highest_temperature.map(|peak| peak.value))
    }),
    ("full_load_temperature", |alarm| {
        or_empty(alarm.full_load.map(|full_load| full_load.temperature))
    }),
    ("trip_limit", |alarm| or_empty(alarm.trip_limit)),
    ("lost_energy_mwh", |alarm| or_empty(alarm.lost_energy_mwh)),
    ("lost_energy_mwh_per_day", |alarm| {
        or_empty(alarm.lost_energy_mwh_per_day)
    }),
    ("lost_revenue", |alarm| or_empty(alarm.lost_revenue)),
    ("stake_mwh", |alarm| {
        or_empty(alarm.stake.as_ref().map(|stake| stake.mwh))
    }),
    ("stake_money", |alarm| {
        or_empty(alarm.stake.as_ref().and_then(|stake| stake.money))
    }),
    ("currency", |alarm| sanitised(&alarm.currency)),
    ("earlier_episodes", |alarm| {
        alarm.earlier_episodes.len().to_string()
    }),
    ("state", |alarm| state(alarm).to_owned()),
    ("verdict", |alarm| or_empty(alarm.verdict)),
    ("assignee", |alarm| sanitised(&alarm.assignee)),
    ("work_order", |alarm| sanitised(&alarm.work_order)),
];

/// Text that a user wrote, made safe to open in a spreadsheet.
fn sanitised(value: &str) -> String {
    escape_formula(value).into_owned()
}

fn or_empty(value: Option<impl ToString>) -> String {
    value.map(|value| value.to_string()).unwrap_or_default()
}

fn affected(alarm: &Alarm) -> String {
    let turbines: Vec<&str> = alarm
        .affected
        .iter()
        .map(|affected| affected.turbine.as_str())
        .collect();
    sanitised(&turbines.join("; "))
}

/// The `state` column. It ignores snoozes, because they depend on the wall clock and the same
/// alarms must give the same file.
fn state(alarm: &Alarm) -> &'static str {
    if alarm.withdrawn {
        "withdrawn"
    } else if alarm.verdict.is_some() {
        "closed"
    } else if alarm.cleared_at.is_some() {
        "cleared"
    } else if alarm.acknowledged {
        "acknowledged"
    } else {
        "open"
    }
}

/// The bytes of `alarms.csv`, with the alarms in the order given.
pub fn alarms_csv(alarms: &[Alarm]) -> Result<Vec<u8>> {
    let mut file = csv::Writer::from_writer(Vec::new());
    file.write_record(COLUMNS.map(|(heading, _)| heading))
        .map_err(Error::internal_from)?;
    for alarm in alarms {
        file.write_record(COLUMNS.map(|(_, cell)| cell(alarm)))
            .map_err(Error::internal_from)?;
    }
    file.into_inner().map_err(Error::internal_from)
}
