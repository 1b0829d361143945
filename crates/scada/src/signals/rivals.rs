//! Several columns that claim a role of which a turbine has only one.

use rotorwatch_domain::Role;

use super::entry::Entry;
use crate::notes::{Notes, listed};

const SINGLE: [Role; 11] = [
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

/// The entries that are the mean of a role, with the strongest claim first.
pub(super) fn claimants(entries: &[Entry], role: Role) -> Vec<usize> {
    let mut claimants: Vec<usize> = (0..entries.len())
        .filter(|&index| entries[index].meaning.is(role))
        .collect();
    claimants.sort_by_key(|&index| {
        let entry = &entries[index];
        (
            !entry.meaning.is_mapped(),
            !entry.known,
            entry.files.is_empty(),
            entry.meaning.doubt,
        )
    });
    claimants
}

pub(super) fn settle(entries: &mut [Entry], notes: &mut Notes) {
    for role in SINGLE {
        choose(role, entries, notes);
    }
}

/// Gives a role to one column. Another that never shares a file with it is the same signal, renamed.
fn choose(role: Role, entries: &mut [Entry], notes: &mut Notes) {
    let claimants = claimants(entries, role);
    let Some((&chosen, rivals)) = claimants.split_first() else {
        return;
    };
    let name = entries[chosen].quoted();
    let mut covered_files = entries[chosen].files.clone();
    let mut losers = Vec::new();
    for &rival in rivals {
        let entry = &mut entries[rival];
        if !entry.files.is_empty() && entry.files.is_disjoint(&covered_files) {
            let rival_name = entry.quoted();
            notes.general(format_args!(
                "{rival_name} and {name} are the {role} of different files, and are joined under the second name."
            ));
            covered_files.extend(&entry.files);
            entry.merged_into = Some(chosen);
            continue;
        }
        if !entry.files.is_empty() {
            losers.push(entry.quoted());
        }
        entry.meaning.role = (role == Role::WindSpeed).then_some(Role::OtherWindSpeed);
        entry.meaning.component = None;
        entry.guess = None;
    }
    let chosen = &mut entries[chosen];
    if !losers.is_empty() && chosen.meaning.is_from_words() {
        let choice = format!(
            "{name} is taken as the {role}, rather than {}.",
            listed(losers)
        );
        chosen.guess = Some(
            chosen
                .guess
                .take()
                .map_or_else(|| choice.clone(), |earlier| format!("{earlier} {choice}")),
        );
    }
}
