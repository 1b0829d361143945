//! The audit log: who changed what. An entry is stored in the same write as its change.

use rotorwatch_domain::{AuditEntry, Deed, Error, FarmId, Result, Timestamp, TurbineId, counted};
use rotorwatch_store::{Page, PageRequest, Reader, Table, Writer};
use serde::Serialize;
use serde_json::{Value, json};

/// The entries, keyed by number.
const ENTRIES: Table<AuditEntry> = Table::new("audit");
/// The numbers of each farm's entries, keyed by farm and number.
const NUMBERS_BY_FARM: Table<u64> = Table::new("audit_of_farm");
/// The number of the latest entry.
const LATEST_NUMBER: Table<u64> = Table::new("audit_latest");

/// The author's name for the changes that the registry makes by itself.
pub(crate) const SCHEDULER: &str = "scheduler";
/// The farm name in an entry that concerns no single farm.
const NO_FARM: &str = "*";
/// The most entries that one write deletes.
const EXPIRY_BATCH_SIZE: usize = 10_000;
const MAX_NOTE_BYTES: usize = 2000;

/// Who makes a change, and when. It collects the audit entries that the change has written.
pub(crate) struct Author {
    pub(crate) name: String,
    pub(crate) now: Timestamp,
    pub(crate) entries: Vec<AuditEntry>,
}

impl Author {
    pub(crate) fn new(name: impl Into<String>, now: Timestamp) -> Self {
        Self {
            name: name.into(),
            now,
            entries: Vec::new(),
        }
    }

    /// The author of a change that the registry makes by itself.
    pub(crate) fn scheduler(now: Timestamp) -> Self {
        Self::new(SCHEDULER, now)
    }

    /// Adds an entry about a farm, or about one of its turbines, to the audit log.
    pub(crate) fn log(
        &mut self,
        records: &mut Writer,
        deed: Deed,
        farm: &FarmId,
        turbine: Option<&TurbineId>,
        detail: String,
    ) -> Result<()> {
        let number = self.append(records, deed, farm, turbine, detail)?;
        records.put(NUMBERS_BY_FARM.key().name(farm).number(number), &number)
    }

    /// Adds an entry that is in no farm's listing, so that only a token for all farms sees it.
    pub(crate) fn log_without_farm(
        &mut self,
        records: &mut Writer,
        deed: Deed,
        detail: String,
    ) -> Result<()> {
        self.append(records, deed, &NO_FARM.parse()?, None, detail)?;
        Ok(())
    }

    /// Stores an entry and returns its number.
    fn append(
        &mut self,
        records: &mut Writer,
        deed: Deed,
        farm: &FarmId,
        turbine: Option<&TurbineId>,
        detail: String,
    ) -> Result<u64> {
        let number = records.get(&LATEST_NUMBER.key())?.unwrap_or(0) + 1;
        let entry = AuditEntry {
            number,
            at: self.now,
            by: self.name.clone(),
            farm: farm.clone(),
            turbine: turbine.cloned(),
            deed,
            detail,
        };
        records.put(LATEST_NUMBER.key(), &number)?;
        records.put(ENTRIES.key().number(number), &entry)?;
        self.entries.push(entry);
        Ok(number)
    }
}

/// Deletes a batch of the oldest entries from before `before`, and logs that it did. Returns
/// whether there may be more to delete.
pub(crate) fn expire(records: &mut Writer, before: Timestamp, now: Timestamp) -> Result<bool> {
    let mut count = 0;
    for entry in records.scan(&ENTRIES.key()).take(EXPIRY_BATCH_SIZE) {
        let entry = entry?;
        // An entry from the future was made under a wrong clock. It must not keep all later
        // entries from expiring.
        if entry.at > now {
            continue;
        }
        if entry.at >= before {
            break;
        }
        records.delete(ENTRIES.key().number(entry.number));
        records.delete(NUMBERS_BY_FARM.key().name(&entry.farm).number(entry.number));
        count += 1;
    }

    if count > 0 {
        let detail = format!(
            "{} of the audit log from before {}",
            counted(count, "line"),
            before.format_date()
        );
        Author::scheduler(now).log_without_farm(records, Deed::Expire, detail)?;
    }
    Ok(count == EXPIRY_BATCH_SIZE)
}

pub(crate) fn has_entries(records: &Reader, farm: &FarmId) -> bool {
    records
        .scan(&NUMBERS_BY_FARM.key().name(farm))
        .next()
        .is_some()
}

/// Lists the entries whose number is above `after`, oldest first.
pub(crate) fn list(
    records: &Reader,
    farm: Option<&FarmId>,
    after: u64,
    page: &PageRequest,
    is_wanted: impl Fn(&AuditEntry) -> bool,
) -> Result<Page<AuditEntry>> {
    let first_number = after.saturating_add(1);
    let Some(farm) = farm else {
        let first_key = ENTRIES.key().number(first_number);
        return records.page(&ENTRIES.key(), Some(&first_key), page, |entry| {
            Ok(is_wanted(&entry).then_some(entry))
        });
    };

    let prefix = NUMBERS_BY_FARM.key().name(farm);
    let first_key = NUMBERS_BY_FARM.key().name(farm).number(first_number);
    records.page(&prefix, Some(&first_key), page, |number| {
        let entry = records.get(&ENTRIES.key().number(number))?;
        Ok(entry.filter(&is_wanted))
    })
}

pub(crate) fn check_note(note: &str) -> Result<()> {
    if note.len() > MAX_NOTE_BYTES {
        return Err(Error::invalid(format!(
            "a note is at most {MAX_NOTE_BYTES} bytes long"
        )));
    }
    Ok(())
}

/// Appends the caller's note, if there is one, to an entry's detail.
pub(crate) fn with_note(detail: &str, note: &str) -> Result<String> {
    check_note(note)?;
    if note.is_empty() {
        return Ok(detail.to_owned());
    }
    Ok(format!("{detail}: {note}"))
}

/// Describes each field that differs, as `name: old → new`. A nested field is named `outer.inner`.
pub(crate) fn differences(old: &impl Serialize, new: &impl Serialize) -> Vec<String> {
    let mut changes = Vec::new();
    collect_differences("", &json!(old), &json!(new), &mut changes);
    changes
}

fn collect_differences(path: &str, old: &Value, new: &Value, changes: &mut Vec<String>) {
    if let Value::Object(old_fields) = old
        && let Value::Object(new_fields) = new
    {
        let removed_keys = old_fields
            .keys()
            .filter(|key| !new_fields.contains_key(*key));
        for key in new_fields.keys().chain(removed_keys) {
            let field_path = format!("{path}.{key}");
            collect_differences(
                field_path.trim_start_matches('.'),
                &old[key],
                &new[key],
                changes,
            );
        }
    } else if old != new {
        changes.push(format!(
            "{path}: {} → {}",
            describe_value(old),
            describe_value(new)
        ));
    }
}

fn describe_value(value: &Value) -> String {
    match value {
        Value::Null => "none".to_owned(),
        Value::Array(items) if items.iter().any(Value::is_object) => {
            format!("a list of {}", items.len())
        }
        _ => value.to_string(),
    }
}
