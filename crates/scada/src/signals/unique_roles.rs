//! Chooses between columns that claim a role of which a turbine has only one.

use rotorwatch_domain::Role;

use super::entry::Entry;
use crate::notes::{Notes, listed};

const UNIQUE_ROLES: [Role; 11] = [
    Role::Power,
    Role::PowerSetpoint,
    Role::ReactivePower,
    Role::WindSpeed,
    Role::WindDirection,
    Role::Vane,
    Role::NacellePosition,
    Role::AmbientTemperature,
    Role::AirPressure,
    Role::RotorSpeed,
    Role::GeneratorSpeed,
];

/// The indices of the entries that are the mean of `role`, with the strongest claim first.
pub(super) fn entries_with_role(entries: &[Entry], role: Role) -> Vec<usize> {
    let mut candidates: Vec<usize> = (0..entries.len())
        .filter(|&index| entries[index].meaning.is(role))
        .collect();
    candidates.sort_by_key(|&index| {
        let entry = &entries[index];
        (
            !entry.meaning.is_mapped(),
            !entry.is_stored,
            entry.files.is_empty(),
            entry.meaning.doubt,
        )
    });
    candidates
}

/// Leaves each of the [`UNIQUE_ROLES`] with at most one signal.
pub(super) fn resolve(entries: &mut [Entry], notes: &mut Notes) {
    for role in UNIQUE_ROLES {
        choose(role, entries, notes);
    }
}

/// Gives `role` to one column. Another that never shares a file with it is taken for the same
/// signal under another name.
fn choose(role: Role, entries: &mut [Entry], notes: &mut Notes) {
    let candidates = entries_with_role(entries, role);
    let Some((&chosen, others)) = candidates.split_first() else {
        return;
    };
    let name = entries[chosen].quoted();
    let mut covered_files = entries[chosen].files.clone();
    let mut rejected = Vec::new();

    for &other in others {
        let entry = &mut entries[other];
        if !entry.files.is_empty() && entry.files.is_disjoint(&covered_files) {
            let other_name = entry.quoted();
            notes.add_general(format_args!(
                "{other_name} and {name} are the {role} of different files, and are joined \
                 under the second name."
            ));
            covered_files.extend(&entry.files);
            entry.merged_into = Some(chosen);
            continue;
        }
        if !entry.files.is_empty() {
            rejected.push(entry.quoted());
        }
        entry.meaning.role = (role == Role::WindSpeed).then_some(Role::OtherWindSpeed);
        entry.meaning.component = None;
        entry.guess = None;
    }

    let chosen = &mut entries[chosen];
    if !rejected.is_empty() && chosen.meaning.is_from_words() {
        let choice = format!(
            "{name} is taken as the {role}, rather than {}.",
            listed(rejected)
        );
        chosen.guess = Some(match chosen.guess.take() {
            Some(earlier) => format!("{earlier} {choice}"),
            None => choice,
        });
    }
}
