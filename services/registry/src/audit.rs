//! Who changed what. An entry is written in the same batch as its change.

use rotorwatch_domain::{AuditEntry, Deed, FarmId, Result, Timestamp, TurbineId};
use rotorwatch_store::{Page, PageRequest, Reader, Table, Writer};

/// By number.
const ENTRIES: Table<AuditEntry> = Table::new("audit");
/// By farm and number.
const OF_FARM: Table<u64> = Table::new("audit_of_farm");
const LATEST: Table<u64> = Table::new("audit_latest");

/// Someone at work in one write, and what they have done in it.
pub(crate) struct Author {
    pub(crate) name: String,
    pub(crate) now: Timestamp,
    pub(crate) done: Vec<AuditEntry>,
}

impl Author {
    pub(crate) fn new(name: impl Into<String>, now: Timestamp) -> Self {
        Self { name: name.into(), now, done: Vec::new() }
    }

    pub(crate) fn did(
        &mut self,
        records: &mut Writer,
        deed: Deed,
        farm: &FarmId,
        turbine: Option<&TurbineId>,
        detail: String,
    ) -> Result<()> {
        let number = records.get(&LATEST.key())?.unwrap_or(0) + 1;
        let entry = AuditEntry {
            number,
            at: self.now,
            by: self.name.clone(),
            farm: farm.clone(),
            turbine: turbine.cloned(),
            deed,
            detail,
        };
        records.put(LATEST.key(), &number)?;
        records.put(OF_FARM.key().name(farm).number(number), &number)?;
        records.put(ENTRIES.key().number(number), &entry)?;
        self.done.push(entry);
        Ok(())
    }
}

pub(crate) fn has_entries(records: &Reader, farm: &FarmId) -> bool {
    records.scan(&OF_FARM.key().name(farm)).next().is_some()
}

/// Oldest first, from the entry after the number `after`.
pub(crate) fn list(
    records: &Reader,
    farm: Option<&FarmId>,
    after: u64,
    page: &PageRequest,
    wanted: impl Fn(&AuditEntry) -> bool,
) -> Result<Page<AuditEntry>> {
    let first = after.saturating_add(1);
    let Some(farm) = farm else {
        return records.page(&ENTRIES.key(), Some(&ENTRIES.key().number(first)), page, |entry| {
            Ok(Some(entry).filter(&wanted))
        });
    };
    let own = || OF_FARM.key().name(farm);
    records.page(&own(), Some(&own().number(first)), page, |number| {
        Ok(records.get(&ENTRIES.key().number(number))?.filter(&wanted))
    })
}

/// Each field that differs, as `name: old → new`. Tables within are gone into.
pub(crate) fn differences(old: &impl serde::Serialize, new: &impl serde::Serialize) -> Vec<String> {
    use serde_json::Value;
    fn walk(path: &str, old: &Value, new: &Value, found: &mut Vec<String>) {
        let shown = |value: &Value| match value {
            Value::Null => "none".to_owned(),
            Value::Array(items) if items.iter().any(Value::is_object) => format!("a list of {}", items.len()),
            _ => value.to_string(),
        };
        match (old, new) {
            (Value::Object(before), Value::Object(after)) => {
                for key in after.keys().chain(before.keys().filter(|key| !after.contains_key(*key))) {
                    walk(format!("{path}.{key}").trim_start_matches('.'), &old[key], &new[key], found);
                }
            }
            _ if old != new => found.push(format!("{path}: {} → {}", shown(old), shown(new))),
            _ => {}
        }
    }
    let mut found = Vec::new();
    walk("", &serde_json::json!(old), &serde_json::json!(new), &mut found);
    found
}
