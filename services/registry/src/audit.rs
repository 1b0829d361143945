//! Who changed what. An entry is written in the same batch as its change.

use rotorwatch_domain::{AuditEntry, Deed, FarmId, Result, Timestamp, TurbineId, counted};
use rotorwatch_store::{Page, PageRequest, Reader, Table, Writer};

/// The name under which the registry acts by itself.
pub(crate) const SCHEDULER: &str = "scheduler";
/// By number.
const ENTRIES: Table<AuditEntry> = Table::new("audit");
/// By farm and number.
const OF_FARM: Table<u64> = Table::new("audit_of_farm");
const LATEST: Table<u64> = Table::new("audit_latest");

/// Stands in for the farm of an entry that concerns no one farm.
const NO_FARM: &str = "*";
/// The most entries that one write deletes.
const EXPIRED_AT_ONCE: usize = 10_000;

/// Someone at work in one write, and what they have done in it.
pub(crate) struct Author {
    pub(crate) name: String,
    pub(crate) now: Timestamp,
    pub(crate) done: Vec<AuditEntry>,
}

impl Author {
    pub(crate) fn new(name: impl Into<String>, now: Timestamp) -> Self {
        Self {
            name: name.into(),
            now,
            done: Vec::new(),
        }
    }

    /// The registry itself.
    pub(crate) fn scheduler(now: Timestamp) -> Self {
        Self::new(SCHEDULER, now)
    }

    pub(crate) fn did(
        &mut self,
        records: &mut Writer,
        deed: Deed,
        farm: &FarmId,
        turbine: Option<&TurbineId>,
        detail: String,
    ) -> Result<()> {
        let number = self.enter(records, deed, farm, turbine, detail)?;
        records.put(OF_FARM.key().name(farm).number(number), &number)
    }

    /// The entry is in no farm's listing, so only a token for all farms sees it.
    pub(crate) fn did_for_no_farm(
        &mut self,
        records: &mut Writer,
        deed: Deed,
        detail: String,
    ) -> Result<()> {
        self.enter(records, deed, &NO_FARM.parse()?, None, detail)
            .map(drop)
    }

    /// Gives the entry's number.
    fn enter(
        &mut self,
        records: &mut Writer,
        deed: Deed,
        farm: &FarmId,
        turbine: Option<&TurbineId>,
        detail: String,
    ) -> Result<u64> {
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
        records.put(ENTRIES.key().number(number), &entry)?;
        self.done.push(entry);
        Ok(number)
    }
}

/// Deletes the oldest entries from before a time, and leaves one that says so. Says whether there may be more to delete.
pub(crate) fn expire(records: &mut Writer, before: Timestamp, now: Timestamp) -> Result<bool> {
    let mut count = 0;
    for entry in records.scan(&ENTRIES.key()).take(EXPIRED_AT_ONCE) {
        let entry = entry?;
        // One that was made under a wrong clock must not keep all later ones.
        if entry.at > now {
            continue;
        }
        if entry.at >= before {
            break;
        }
        records.delete(ENTRIES.key().number(entry.number));
        records.delete(OF_FARM.key().name(&entry.farm).number(entry.number));
        count += 1;
    }
    if count > 0 {
        let detail = format!(
            "{} of the audit log from before {}",
            counted(count, "line"),
            before.date()
        );
        Author::scheduler(now).did_for_no_farm(records, Deed::Expire, detail)?;
    }
    Ok(count == EXPIRED_AT_ONCE)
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
        return records.page(
            &ENTRIES.key(),
            Some(&ENTRIES.key().number(first)),
            page,
            |entry| Ok(Some(entry).filter(&wanted)),
        );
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
            Value::Array(items) if items.iter().any(Value::is_object) => {
                format!("a list of {}", items.len())
            }
            _ => value.to_string(),
        };
        match (old, new) {
            (Value::Object(before), Value::Object(after)) => {
                for key in after
                    .keys()
                    .chain(before.keys().filter(|key| !after.contains_key(*key)))
                {
                    walk(
                        format!("{path}.{key}").trim_start_matches('.'),
                        &old[key],
                        &new[key],
                        found,
                    );
                }
            }
            _ if old != new => found.push(format!("{path}: {} → {}", shown(old), shown(new))),
            _ => {}
        }
    }
    let mut found = Vec::new();
    walk(
        "",
        &serde_json::json!(old),
        &serde_json::json!(new),
        &mut found,
    );
    found
}
