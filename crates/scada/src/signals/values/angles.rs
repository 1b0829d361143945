//! Checks directions and pitch angles. A vane is centred on zero, and a compass direction goes all
//! the way round.

use rotorwatch_domain::{Role, Statistic, stats};

use super::{
    measures::{ROWS_PER_DAY, pairs, present, share},
    sample_of,
};
use crate::signals::{entry::Entry, unique_roles::entries_with_role};

/// A nacelle is mostly within this many degrees of the wind.
const NEAR_DEGREES: f32 = 30.0;
const MIN_ANGLES: usize = 10;
/// The wind may blow from the north for days, but over this many sampled rows it has also come from
/// elsewhere.
const ROWS_FOR_VARIED_WIND: usize = 14 * ROWS_PER_DAY;

fn is_near_zero(degrees: f32) -> bool {
    stats::wrap_degrees(degrees).abs() < NEAR_DEGREES
}

fn in_degrees(entry: &Entry) -> Vec<f32> {
    let (scale, _) = entry.meaning.unit.to_standard();
    let scale = scale as f32;
    entry.sample.iter().map(|value| value * scale).collect()
}

/// Corrects a vane that is named as a wind direction, and the other way round.
pub(super) fn check_directions(entries: &mut [Entry]) {
    let position = entries_with_role(entries, Role::NacellePosition)
        .first()
        .map(|&index| in_degrees(&entries[index]));
    let power = sample_of(entries, Role::Power);
    for entry in entries.iter_mut().filter(|entry| entry.may_reinterpret()) {
        if !entry.meaning.is(Role::WindDirection) && !entry.meaning.is(Role::Vane) {
            continue;
        }
        // A nacelle at rest does not follow the wind.
        let mut angles = in_degrees(entry);
        for (angle, &power) in angles.iter_mut().zip(&power) {
            if power <= 0.0 {
                *angle = f32::NAN;
            }
        }
        if present(&angles).count() < MIN_ANGLES {
            continue;
        }

        if entry.meaning.is(Role::Vane) {
            check_vane(entry, &angles);
        } else if is_really_a_vane(&angles, position.as_deref().unwrap_or_default()) {
            let reason = "is centred on zero, so it is guessed to be a vane: the wind's angle to \
                          the nacelle.";
            entry.reinterpret(Some(Role::Vane), None, reason);
        }
    }
}

/// Whether the angles of a supposed wind direction are centred on zero, and not because the wind
/// was northerly. `nacelle_positions` is empty if the farm has none.
fn is_really_a_vane(angles: &[f32], nacelle_positions: &[f32]) -> bool {
    const MIN_SHARE_NEAR_ZERO: f32 = 0.9;
    const MIN_SHARE_OF_EACH_SIGN: f32 = 0.05;
    let has_sign = |sign: f32| {
        share(present(angles), |angle| {
            sign * stats::wrap_degrees(angle) > 0.0
        }) > MIN_SHARE_OF_EACH_SIGN
    };
    let is_centred = share(present(angles), is_near_zero) > MIN_SHARE_NEAR_ZERO
        && has_sign(-1.0)
        && has_sign(1.0);

    let differences = pairs(angles, nacelle_positions).map(|(angle, position)| angle - position);
    let share_near_nacelle = share(differences, is_near_zero);
    let is_unlike_a_compass = if share_near_nacelle.is_nan() {
        present(angles).any(|angle| angle < 0.0)
    } else {
        share_near_nacelle < 0.5
    };
    let has_varied_wind = present(angles).count() >= ROWS_FOR_VARIED_WIND;
    is_centred && (has_varied_wind || is_unlike_a_compass)
}

/// Corrects a supposed vane whose angles are those of a standard deviation or a compass direction.
fn check_vane(entry: &mut Entry, angles: &[f32]) {
    /// A column with this share of its angles near their median is a vane that has an offset.
    const SHARE_NEAR_CENTRE: f32 = 0.8;
    if entry.words().has("deviation") && present(angles).all(|angle| (0.0..180.0).contains(&angle))
    {
        let reason =
            "is never negative, so it is guessed to be a standard deviation rather than a vane.";
        entry.discard(reason);
        entry.meaning.statistic = Statistic::Std;
    } else if entry.meaning.is_from_words()
        && share(present(angles), is_near_zero) < 0.5
        && present(angles).count() >= ROWS_FOR_VARIED_WIND
    {
        let centre = stats::median(present(angles));
        if share(present(angles), |angle| is_near_zero(angle - centre)) < SHARE_NEAR_CENTRE {
            let reason =
                "is not centred on zero, so it is guessed to be the wind's direction from north.";
            entry.reinterpret(Some(Role::WindDirection), None, reason);
        }
    }
}

/// Discards supposed pitch angles that are far from the one with the strongest claim, since the
/// blades' pitches agree with each other.
pub(super) fn check_pitches(entries: &mut [Entry]) {
    const MAX_DEGREES_APART: f32 = 3.0;
    let pitches = entries_with_role(entries, Role::Pitch);
    let Some((&strongest, others)) = pitches.split_first() else {
        return;
    };
    let pitch = in_degrees(&entries[strongest]);
    let name = entries[strongest].quoted();
    for &other in others {
        if !entries[other].meaning.is_from_words() {
            continue;
        }
        let angles = in_degrees(&entries[other]);
        let distance = stats::median(
            pairs(&pitch, &angles).map(|(pitch, angle)| stats::wrap_degrees(pitch - angle).abs()),
        );
        if entries[other].may_reinterpret() && distance > MAX_DEGREES_APART {
            let reason = format!(
                "is far from {name}, so it is guessed not to be a pitch angle, and is not used."
            );
            entries[other].discard(&reason);
        }
    }
}
