//! Finds temperatures that repeat another some rows later, or in another unit. They were computed,
//! and are not sensors.

use rotorwatch_domain::Role;

use super::measures::ROWS_PER_DAY;
use crate::signals::entry::Entry;

/// Every pair of temperatures is compared, so their number must be bounded.
const MAX_COMPARED: usize = 300;
const LONGEST_LAG_ROWS: usize = 36;
/// A column is taken for a copy only if it has followed this many changes.
const MIN_CHANGES: usize = 50;

pub(super) fn drop_copies(entries: &mut [Entry]) {
    let is_temperature = |&index: &usize| entries[index].meaning.is(Role::Temperature);
    let temperatures: Vec<usize> = (0..entries.len())
        .filter(is_temperature)
        .take(MAX_COMPARED)
        .collect();
    for &copy in &temperatures {
        let changed_rows = rows_with_changes(&entries[copy].sample);
        if !entries[copy].may_reinterpret() || changed_rows.len() < MIN_CHANGES {
            continue;
        }
        let mut others = temperatures.iter().filter(|&&other| other != copy);
        let evidence = others
            .find_map(|&other| how_it_repeats(&entries[other], &entries[copy], &changed_rows));
        if let Some(evidence) = evidence {
            let reason = format!("{evidence}, so it is guessed to be a copy, and is not used.");
            entries[copy].discard(&reason);
        }
    }
}

/// Says, for the user, how `copy` repeats `original`. `None` if it does not.
fn how_it_repeats(original: &Entry, copy: &Entry, changed_rows: &[usize]) -> Option<String> {
    /// The error, in degrees, that rounding to one decimal may leave.
    const TOLERANCE: f32 = 0.15;
    /// Each unit, with the scale and offset that convert °C to it.
    const FROM_CELSIUS: [(&str, f32, f32); 2] = [("°F", 1.8, 32.0), ("K", 1.0, 273.15)];
    if original.sample.len() != copy.sample.len() {
        return None;
    }
    for (unit, scale, offset) in FROM_CELSIUS {
        let is_converted = |row: usize| {
            (original.sample[row] * scale + offset - copy.sample[row]).abs() < TOLERANCE
        };
        if holds_at_nearly_all(changed_rows, is_converted) {
            return Some(format!("repeats {} in {unit}", original.quoted()));
        }
    }

    // Two sensors of one part may well agree, so a lag of zero makes no copy.
    let repeats_after = |&rows: &usize| {
        holds_at_nearly_all(changed_rows, |row| {
            copy.sample[row] == original.sample[row - rows]
        })
    };
    let lag_rows = (0..=LONGEST_LAG_ROWS)
        .find(repeats_after)
        .filter(|&rows| rows > 0)?;
    Some(format!(
        "repeats {} {} minutes later",
        original.quoted(),
        10 * lag_rows
    ))
}

fn holds_at_nearly_all(rows: &[usize], test: impl Fn(usize) -> bool) -> bool {
    /// One miss in this many rows is allowed, since a copy that was shifted by rows is wrong after
    /// each gap.
    const ROWS_PER_MISS: usize = 20;
    let mut misses = rows.iter().filter(|&&row| !test(row));
    misses.nth(rows.len() / ROWS_PER_MISS).is_none()
}

/// The first rows, late enough in their day for any lag, at which a column takes a new value.
fn rows_with_changes(values: &[f32]) -> Vec<usize> {
    const MAX_ROWS: usize = 200;
    let has_changed = |&row: &usize| {
        row % ROWS_PER_DAY >= LONGEST_LAG_ROWS && (values[row] - values[row - 1]).abs() > 0.0
    };
    (1..values.len())
        .filter(has_changed)
        .take(MAX_ROWS)
        .collect()
}
