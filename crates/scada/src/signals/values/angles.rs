//! Directions and pitch. A vane is centred on zero, and a compass direction goes all the way round.

use rotorwatch_domain::{Role, Statistic, stats};

use super::{
    sample_of,
    shapes::{ROWS_PER_DAY, pairs, present, share},
};
use crate::signals::{entry::Entry, rivals::claimants};

/// A nacelle is mostly within this many degrees of the wind.
const NEAR_DEGREES: f32 = 30.0;
const FEWEST_ANGLES: usize = 10;
/// The wind may blow from the north for days, but over this many sampled rows it has also come from elsewhere.
const ROWS_FOR_VARIED_WIND: usize = 14 * ROWS_PER_DAY;

fn is_near_zero(degrees: f32) -> bool {
    stats::wrap_degrees(degrees).abs() < NEAR_DEGREES
}

fn in_degrees(entry: &Entry) -> Vec<f32> {
    let scale = entry.meaning.unit.to_standard().0 as f32;
    entry.sample.iter().map(|value| value * scale).collect()
}

pub(super) fn check_directions(entries: &mut [Entry]) {
    let position = claimants(entries, Role::NacellePosition)
        .first()
        .map(|&index| in_degrees(&entries[index]));
    let power = sample_of(entries, Role::Power);
    for entry in entries.iter_mut().filter(|entry| entry.is_open()) {
        if !entry.meaning.is(Role::WindDirection) && !entry.meaning.is(Role::Vane) {
            continue;
        }
        // A nacelle at rest does not follow the wind.
        let mut angles = in_degrees(entry);
        for (angle, _) in angles
            .iter_mut()
            .zip(&power)
            .filter(|(_, power)| **power <= 0.0)
        {
            *angle = f32::NAN;
        }
        let count = present(&angles).count();
        if count < FEWEST_ANGLES {
            continue;
        }
        let share_near_zero = share(present(&angles), is_near_zero);
        let has_both_signs = [-1.0, 1.0].into_iter().all(|sign| {
            share(present(&angles), |angle| {
                sign * stats::wrap_degrees(angle) > 0.0
            }) > 0.05
        });
        let differences = pairs(&angles, position.as_deref().unwrap_or_default())
            .map(|(angle, position)| angle - position);
        let share_near_nacelle = share(differences, is_near_zero);
        if entry.meaning.is(Role::WindDirection) {
            let rules_out_northerly_wind = match share_near_nacelle.is_nan() {
                true => count >= ROWS_FOR_VARIED_WIND || present(&angles).any(|angle| angle < 0.0),
                false => share_near_nacelle < 0.5 || count >= ROWS_FOR_VARIED_WIND,
            };
            if share_near_zero > 0.9 && has_both_signs && rules_out_northerly_wind {
                let reason = "is centred on zero, so it is guessed to be a vane: the wind's angle to the nacelle.";
                entry.reinterpret(Some(Role::Vane), None, reason);
            }
        } else if entry.words().has("deviation")
            && present(&angles).all(|angle| (0.0..180.0).contains(&angle))
        {
            entry.reinterpret(
                None,
                None,
                "is never negative, so it is guessed to be a standard deviation rather than a vane.",
            );
            entry.meaning.statistic = Statistic::Std;
        } else if entry.meaning.is_from_words()
            && share_near_zero < 0.5
            && count >= ROWS_FOR_VARIED_WIND
        {
            let centre = stats::median(present(&angles));
            if share(present(&angles), |angle| is_near_zero(angle - centre)) < 0.8 {
                let reason = "is not centred on zero, so it is guessed to be the wind's direction from north.";
                entry.reinterpret(Some(Role::WindDirection), None, reason);
            }
        }
    }
}

/// The blades' pitches agree with each other. Of columns that disagree, the one with the plainest name is the pitch.
pub(super) fn check_pitches(entries: &mut [Entry]) {
    const MOST_DEGREES_APART: f32 = 3.0;
    let pitches = claimants(entries, Role::Pitch);
    let Some((&plainest, others)) = pitches.split_first() else {
        return;
    };
    let pitch = in_degrees(&entries[plainest]);
    let name = entries[plainest].quoted();
    for &other in others
        .iter()
        .filter(|&&other| entries[other].meaning.is_from_words())
        .collect::<Vec<_>>()
    {
        let angles = in_degrees(&entries[other]);
        let distance = stats::median(
            pairs(&pitch, &angles).map(|(pitch, angle)| stats::wrap_degrees(pitch - angle).abs()),
        );
        if entries[other].is_open() && distance > MOST_DEGREES_APART {
            let reason = format!(
                "is far from {name}, so it is guessed not to be a pitch angle, and is not used."
            );
            entries[other].reinterpret(None, None, &reason);
        }
    }
}
