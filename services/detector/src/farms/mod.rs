//! The life cycle of a farm on this shard: it is placed here, a worker monitors it, and it may be
//! moved or deleted.

pub(crate) mod deletion;
pub(crate) mod moving;
pub(crate) mod placement;
mod worker;
