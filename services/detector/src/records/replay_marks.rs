//! Marks, each of which asks a farm's next pass to start no later than a given time.

use rotorwatch_domain::{FarmId, Result, Timestamp};
use rotorwatch_store::{Key, Table, Writer};
use serde::{Deserialize, Serialize};

/// Keyed by farm.
const MARKS: Table<Mark> = Table::new("mark");

/// A pending request for a replay. All marks that are set between two passes are merged into one.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(crate) struct Mark {
    pub(crate) from: Timestamp,
    /// The number of marks that were merged. A pass uses it to see whether one was set while it
    /// ran.
    count: u64,
}

pub(crate) fn key(farm: &FarmId) -> Key<Mark> {
    MARKS.key().name(farm)
}

/// Asks the farm's next pass to start no later than `from`.
pub(crate) fn set(records: &mut Writer, farm: &FarmId, from: Timestamp) -> Result<()> {
    let merged = match records.get(&key(farm))? {
        Some(earlier) => Mark {
            from: earlier.from.min(from),
            count: earlier.count + 1,
        },
        None => Mark { from, count: 1 },
    };
    records.put(key(farm), &merged)
}

/// Removes the mark that a pass has acted on, unless another has been merged into it since.
pub(crate) fn clear(records: &mut Writer, farm: &FarmId, acted_on: Mark) -> Result<()> {
    if records.get(&key(farm))? == Some(acted_on) {
        records.delete(key(farm));
    }
    Ok(())
}
