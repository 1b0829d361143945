//! Bounds on input. Each is far above real use; they make a wrong or hostile file fail quickly.

/// Greenbyte's widest line has about 12 kB.
pub(crate) const LINE_BYTES: u64 = 4 << 20;
/// CARE to Compare has up to 957.
pub(crate) const COLUMNS: usize = 20_000;
pub(crate) const TURBINES: usize = 5_000;
/// In a table with a row for each tag and time.
pub(crate) const TAGS: usize = 200_000;
/// Pairs of a turbine and a signal that one table's columns or tags may stand for.
pub(crate) const SERIES: usize = 1_000_000;
/// One JSON record, or a JSON object that holds all records. It is held in memory, at up to 100 times this size.
pub(crate) const JSON_VALUE_BYTES: u64 = 32 << 20;
pub(crate) const FILES: usize = 100_000;
/// Folders in folders, and archives in archives.
pub(crate) const NESTING: usize = 8;

/// SCADA text shrinks 3 to 50 times.
const EXPANSION: u64 = 200;
const ALWAYS_ALLOWED: u64 = 64 << 20;

/// How many bytes a compressed file of this size may hold.
pub(crate) fn decompressed(compressed: u64) -> u64 {
    compressed.saturating_mul(EXPANSION).max(ALWAYS_ALLOWED)
}

/// How many cells one turbine's frame may have, given how many its parts have.
pub(crate) fn frame_cells(filled_cells: usize) -> usize {
    filled_cells.saturating_mul(20).max(64 << 20)
}

pub(crate) fn too_large() -> String {
    format!(
        "it decompresses to more than {EXPANSION} times its size, which is the limit; if it is sound, unpack it first"
    )
}
