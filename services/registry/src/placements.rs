//! Which detector shard has each farm. This is the one place where that is decided.

use rotorwatch_domain::{Deed, FarmId, Result};
use rotorwatch_store::{Table, Writer};

use crate::{audit::Author, farms};

/// By farm.
const SHARDS: Table<u32> = Table::new("placement");

/// Gives the farm to `shard` if none has it, or if `moved_from` has. Says which has it then, and whether it moved.
pub(crate) fn place(
    records: &mut Writer,
    by: &mut Author,
    farm: &FarmId,
    shard: u32,
    moved_from: Option<u32>,
) -> Result<(u32, bool)> {
    farms::require(records, farm)?;
    let present = records.get(&SHARDS.key().name(farm))?;
    match present {
        Some(present) if moved_from != Some(present) || present == shard => {
            return Ok((present, false));
        }
        Some(present) => by.did(
            records,
            Deed::MoveFarm,
            farm,
            None,
            format!("shard {present} → {shard}"),
        )?,
        None => {}
    }
    records
        .put(SHARDS.key().name(farm), &shard)
        .map(|()| (shard, present.is_some()))
}

pub(crate) fn forget(records: &mut Writer, farm: &FarmId) {
    records.delete(SHARDS.key().name(farm));
}
