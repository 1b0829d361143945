//! Bounds on input. Each is far above real use; they make a wrong or hostile file fail quickly.

/// Greenbyte's widest line has about 12 kB.
pub(crate) const LINE_BYTES: u64 = 4 << 20;
/// CARE to Compare has up to 957.
pub(crate) const COLUMNS: usize = 20_000;
pub(crate) const TURBINES: usize = 5_000;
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

pub(crate) fn too_large() -> String {
    format!(
        "it decompresses to more than {EXPANSION} times its size, which is the limit; if it is sound, unpack it first"
    )
}
