//! Bounds on input. Each is far above real use; they make a wrong or hostile file fail quickly.

/// The longest line of a text file. Greenbyte's widest has about 12 kB.
pub(crate) const LINE_BYTES: u64 = 4 << 20;
/// The most columns in a table. CARE to Compare has up to 957.
pub(crate) const COLUMNS: usize = 20_000;
/// The most turbines in a table.
pub(crate) const TURBINES: usize = 5_000;
/// The most tags in a table that has a row for each tag and time.
pub(crate) const TAGS: usize = 200_000;
/// The most pairs of a turbine and a signal that one table's columns or tags may stand for.
pub(crate) const SERIES: usize = 1_000_000;
/// The largest JSON record, or JSON object that holds all records. Once parsed, it takes up to 100
/// times this size in memory.
pub(crate) const JSON_VALUE_BYTES: u64 = 32 << 20;
/// The most files under one path.
pub(crate) const FILES: usize = 100_000;
/// The deepest nesting of folders and archives.
pub(crate) const NESTING: usize = 8;
/// The most bytes that are read from a pipe, whose size is not known beforehand.
pub(crate) const PIPE_BYTES: u64 = 4 << 30;

/// The most times that a compressed file may grow. SCADA text compresses 3 to 50 times.
const EXPANSION: u64 = 200;
/// Any compressed file may hold this many bytes, however small it is.
const ALWAYS_ALLOWED_BYTES: u64 = 64 << 20;

/// How many bytes a compressed file of this size may hold.
pub(crate) fn decompressed(compressed: u64) -> u64 {
    compressed
        .saturating_mul(EXPANSION)
        .max(ALWAYS_ALLOWED_BYTES)
}

/// The most cells that one turbine's frame may have, given the number of cells in its parts.
pub(crate) fn frame_cells(filled_cells: usize) -> usize {
    const MAX_CELLS_PER_FILLED_CELL: usize = 20;
    const ALWAYS_ALLOWED_CELLS: usize = 64 << 20;
    filled_cells
        .saturating_mul(MAX_CELLS_PER_FILLED_CELL)
        .max(ALWAYS_ALLOWED_CELLS)
}

/// The error message for a file that holds more than [`decompressed`] allows.
pub(crate) fn too_large() -> String {
    format!(
        "it decompresses to more than {EXPANSION} times its size, which is the limit; if it \
         is sound, unpack it first"
    )
}
