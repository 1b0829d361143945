//! Pages and charts. Everything is inline, so a page is one file that loads nothing, and all text goes through
//! maud's escaping.

mod alarms;
mod chart;
mod comparison;
mod data;
mod evidence;
mod models;
mod page;
mod timeline;

pub use comparison::{Comparison, Standing};
pub use evidence::Evidence;
pub use page::{Planted, Report, TurbineReport};

/// A count with its thousands set apart.
fn thousands(count: u64) -> String {
    let digits = count.to_string();
    let groups: Vec<_> = digits.as_bytes().rchunks(3).rev().map(String::from_utf8_lossy).collect();
    groups.join(",")
}

fn counted(count: usize, noun: &str) -> String {
    format!("{} {noun}{}", thousands(count as u64), if count == 1 { "" } else { "s" })
}
