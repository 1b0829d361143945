//! A farm's rows and scores: storing, reading, correcting, compacting and backing them up.

pub(crate) mod backup;
pub(crate) mod compaction;
pub(crate) mod corrections;
pub(crate) mod ingest;
mod ingest_buffer;
pub(crate) mod reading;
pub(crate) mod recognition;
