//! Which detector shard has each farm. This is the one place where that is decided.

use rotorwatch_domain::{Deed, FarmId, Result};
use rotorwatch_store::{Table, Writer};

use super::{audit::Author, farms};

/// Keyed by farm.
const SHARDS: Table<u32> = Table::new("placement");

pub(crate) struct Placement {
    /// The shard that has the farm.
    pub(crate) shard: u32,
    /// Whether the farm has just moved there from another shard.
    pub(crate) has_moved: bool,
}

/// Gives the farm to `shard` if no shard has it yet, or if the shard `moved_from` has it.
pub(crate) fn place(
    records: &mut Writer,
    author: &mut Author,
    farm: &FarmId,
    shard: u32,
    moved_from: Option<u32>,
) -> Result<Placement> {
    farms::require(records, farm)?;
    let old_shard = records.get(&SHARDS.key().name(farm))?;

    if let Some(old_shard) = old_shard {
        if moved_from != Some(old_shard) || old_shard == shard {
            return Ok(Placement {
                shard: old_shard,
                has_moved: false,
            });
        }
        let detail = format!("shard {old_shard} → {shard}");
        author.log(records, Deed::MoveFarm, farm, None, detail)?;
    }

    records.put(SHARDS.key().name(farm), &shard)?;
    Ok(Placement {
        shard,
        has_moved: old_shard.is_some(),
    })
}

pub(crate) fn delete_for_farm(records: &mut Writer, farm: &FarmId) {
    records.delete(SHARDS.key().name(farm));
}
