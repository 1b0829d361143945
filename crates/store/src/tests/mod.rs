//! Tests that span several modules, most of them against servers on loopback.

mod archives;
mod clouds;
mod link;
mod servers;
mod slow_links;
mod space;

use std::path::Path;

use bytes::Bytes;

use crate::variables::Variables;

pub(crate) fn variables(pairs: &[(&str, &str)]) -> Variables {
    pairs
        .iter()
        .map(|&(name, value)| (name.to_owned(), value.to_owned()))
        .collect()
}

/// Returns bytes that repeat with a prime period, which divides no part's length. A misplaced part
/// therefore changes the content.
fn pattern(length: usize) -> Bytes {
    let period: Vec<u8> = (0..251).collect();
    Bytes::from(period.repeat(length / period.len() + 1)).slice(..length)
}

/// The size of all the files under a path.
fn bytes_under(path: &Path) -> u64 {
    match path.read_dir() {
        Ok(entries) => entries
            .flatten()
            .map(|entry| bytes_under(&entry.path()))
            .sum(),
        Err(_) => path.metadata().map_or(0, |metadata| metadata.len()),
    }
}
