//! Words propose, values decide: each column's values confirm its meaning, overrule it, or supply one.
//!
//! The checks run on a sample of whole days. A check with too few rows decides nothing. None touches a meaning that the user's
//! mapping or a stored farm gives, and whatever they change is told to the user as a guess.

mod angles;
mod copies;
mod impostors;
mod power;
mod sample;
mod shapes;
mod temperatures;
mod unmonitored;

use rotorwatch_domain::{Result, Role};

pub(super) use self::unmonitored::unmonitored_temperatures;
use super::{Part, SignalFile, entry::Entry, rivals::claimants};

/// `entries_by_file` has the entry of each signal of each file, and `turbines` each turbine's parts.
pub(super) fn judge(
    entries: &mut [Entry],
    files: &[SignalFile],
    entries_by_file: &[Vec<usize>],
    turbines: &[&[Part]],
) -> Result<()> {
    if !entries.iter().any(Entry::is_open) {
        return Ok(());
    }
    let rows_per_turbine = sample::take(entries, files, entries_by_file, turbines)?;
    impostors::drop_counters(entries);
    impostors::drop_impossible(entries);
    power::check_rivals(entries);
    power::check(entries);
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
    let samples = claimants(entries, role)
        .into_iter()
        .map(|index| &entries[index].sample);
    samples
        .into_iter()
        .find(|sample| !sample.is_empty())
        .cloned()
        .unwrap_or_default()
}

/// Whether no column has a role. A stored farm's signal counts even if these files lack it.
fn is_missing(entries: &[Entry], role: Role) -> bool {
    !entries
        .iter()
        .any(|entry| entry.meaning.is(role) && (entry.known || !entry.files.is_empty()))
}

/// Whether a column has no role, and a header that does not speak against `role`: it has only unknown words, numbers and
/// `neutral` concepts, and no unit of another quantity.
fn could_be(entry: &Entry, role: Role, neutral: &[&str]) -> bool {
    let meaning = &entry.meaning;
    let unit_fits = !meaning.unit.is_stated() || meaning.unit.standard() == role.standard_unit();
    let allowed = [
        &[
            "unknown", "number", "mean", "tag", "turbine", "name", "t", "v",
        ],
        neutral,
    ]
    .concat();
    entry.is_open()
        && meaning.is_from_words()
        && meaning.role.is_none()
        && entry.guess.is_none()
        && unit_fits
        && entry.words().is_only(&allowed)
}
