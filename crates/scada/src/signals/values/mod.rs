//! Checks each column's values against the meaning that its header gave. The values confirm that
//! meaning, overrule it, or supply one.
//!
//! The checks run on a sample of whole days. A check with too few rows decides nothing. No check
//! changes a meaning that the user's mapping or a stored farm gives, and every change is reported
//! to the user as a guess.

mod angles;
mod copies;
mod measures;
mod misnamed;
mod power;
mod sample;
mod temperatures;
mod unmonitored;

use rotorwatch_domain::{Result, Role};

pub(super) use self::unmonitored::unmonitored_temperatures;
use super::{Part, SignalFile, entry::Entry, unique_roles::entries_with_role};

/// Runs all checks. Their order matters, as each sees the meanings that the earlier ones left.
///
/// `entries_by_file` has the entry of each signal of each file, and `turbines` has each turbine's
/// parts.
pub(super) fn check_meanings(
    entries: &mut [Entry],
    files: &[SignalFile],
    entries_by_file: &[Vec<usize>],
    turbines: &[&[Part]],
) -> Result<()> {
    if !entries.iter().any(Entry::may_reinterpret) {
        return Ok(());
    }
    let rows_per_turbine = sample::take(entries, files, entries_by_file, turbines)?;

    misnamed::drop_counters(entries);
    misnamed::drop_impossible(entries);
    power::discard_false_powers(entries);
    power::warn_if_unrelated_to_wind(entries);
    power::discover(entries);
    power::let_other_wind_stand_in(entries);
    angles::check_directions(entries);
    angles::check_pitches(entries);
    temperatures::let_maxima_stand_in(entries);
    temperatures::check(entries, rows_per_turbine);
    copies::drop_copies(entries);
    Ok(())
}

/// The sample of the column with the strongest claim to a role. Empty if there is none.
fn sample_of(entries: &[Entry], role: Role) -> Vec<f32> {
    let mut samples = entries_with_role(entries, role)
        .into_iter()
        .map(|index| &entries[index].sample);
    samples
        .find(|sample| !sample.is_empty())
        .cloned()
        .unwrap_or_default()
}

/// Whether no column is the mean of `role`. A stored farm's signal counts even if these files lack
/// it.
fn is_missing(entries: &[Entry], role: Role) -> bool {
    !entries
        .iter()
        .any(|entry| entry.meaning.is(role) && entry.is_present())
}

/// Whether a column has no role, and a header that does not speak against `role`: it has only
/// unknown words, numbers and `neutral` concepts, and no unit of another quantity.
fn could_be(entry: &Entry, role: Role, neutral: &[&str]) -> bool {
    const ALWAYS_NEUTRAL: [&str; 8] = [
        "unknown", "number", "mean", "tag", "turbine", "name", "t", "v",
    ];
    let meaning = &entry.meaning;
    let unit_fits = !meaning.unit.is_stated() || meaning.unit.standard() == role.standard_unit();
    let allowed = [&ALWAYS_NEUTRAL, neutral].concat();
    entry.may_reinterpret()
        && meaning.is_from_words()
        && meaning.role.is_none()
        && entry.guess.is_none()
        && unit_fits
        && entry.words().is_only(&allowed)
}
