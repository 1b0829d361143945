//! Finds columns that are named like a signal but are something else: counters, and other
//! quantities.

use rotorwatch_domain::{Role, Statistic, Unit};

use super::{
    measures::{ROWS_PER_DAY, deviation, present, share, steps},
    sample_of,
};
use crate::signals::{entry::Entry, unique_roles::entries_with_role};

/// Discards counters. A counter only rises, apart from an occasional reset.
pub(super) fn drop_counters(entries: &mut [Entry]) {
    /// This many rises show a counter among signals that move slowly, such as temperatures.
    const MANY_RISES: usize = 2 * ROWS_PER_DAY;
    /// This many rises show a power to be a counter, if the wind also falls meanwhile or the rises
    /// are tiny beside its size.
    const FEW_RISES: usize = 10;
    /// A counter rises at least this many times for each fall.
    const RISES_PER_RESET: usize = 50;
    /// A power whose standard deviation is below this share of its median is far from zero.
    const FAR_FROM_ZERO: f32 = 0.02;

    let wind = sample_of(entries, Role::WindSpeed);
    let wind_falls = steps(&wind).filter(|&step| step < 0.0).count();
    // If even the wind only rises, the rows are a synthetic ramp and show nothing.
    let wind_only_rises = RISES_PER_RESET * wind_falls < steps(&wind).count();
    let has_several_powers = entries_with_role(entries, Role::Power).len() > 1;
    let is_checked = |entry: &&mut Entry| {
        entry.may_reinterpret() && entry.meaning.role.and_then(Role::standard_unit).is_some()
    };
    for entry in entries.iter_mut().filter(is_checked) {
        let rises = steps(&entry.sample).filter(|&step| step > 0.0).count();
        let falls = steps(&entry.sample).filter(|&step| step < 0.0).count();
        // A few rows are too little evidence to discard the farm's only power.
        let is_a_power = match entry.meaning.role {
            Some(Role::Power) => has_several_powers,
            role => matches!(role, Some(Role::ReactivePower | Role::PossiblePower)),
        };
        let is_far_from_zero = deviation(&entry.sample) < FAR_FROM_ZERO * entry.median();
        let rises_unlike_a_power =
            is_a_power && rises >= FEW_RISES && (4 * wind_falls >= rises || is_far_from_zero);
        let rises_for_days = rises >= MANY_RISES && !wind_only_rises;
        if RISES_PER_RESET * falls <= rises && (rises_unlike_a_power || rises_for_days) {
            entry.discard("only rises, so it is guessed to be a counter, and is not used.");
        }
    }
}

/// Reinterprets a column whose values vary, and are nearly all beyond what its role allows: it
/// measures something else. A constant one is a failed sensor, which is left for the detector to
/// report.
pub(super) fn drop_impossible(entries: &mut [Entry]) {
    for entry in entries {
        let Some(role) = entry.meaning.role else {
            continue;
        };
        if !entry.may_reinterpret()
            || !entry.meaning.is_from_words()
            || entry.meaning.statistic != Statistic::Mean
        {
            continue;
        }
        let is_constant = entry.quantile(0.1) == entry.quantile(0.9);
        if is_constant || deviation(&entry.sample).is_nan() || is_possible(entry, role) {
            continue;
        }

        let median = entry.median();
        if role == Role::RotorSpeed && is_possible(entry, Role::GeneratorSpeed) {
            let reason =
                format!("is about {median:.0} rpm, so it is guessed to be the generator's speed.");
            entry.reinterpret(Some(Role::GeneratorSpeed), None, &reason);
        } else {
            let reason = format!(
                "is about {median:.0}, which no {role} is, so it is guessed to be something \
                 else, and is not used."
            );
            entry.discard(&reason);
        }
    }
}

/// Whether enough values fit a role in the stated unit or, if none is stated, in any that is
/// inferred from values.
fn is_possible(entry: &Entry, role: Role) -> bool {
    /// Only nonzero values count, since a rotor's speed is often zero whatever its unit.
    const MIN_SHARE_OF_NONZERO: f32 = 0.2;
    let Some((low, high)) = role.possible_range() else {
        return true;
    };
    let units = match role.standard_unit() {
        _ if entry.meaning.unit.is_stated() => vec![entry.meaning.unit.clone()],
        Some("°C") => ["°C", "°F", "K"].map(Unit::new).to_vec(),
        Some("hPa") => ["hPa", "kPa", "Pa"].map(Unit::new).to_vec(),
        _ => vec![Unit::default()],
    };
    units.iter().any(|unit| {
        let (scale, offset) = unit.to_standard();
        let nonzero = present(&entry.spaced_values).filter(|&value| value != 0.0);
        let fits =
            |value: f32| (low..=high).contains(&((f64::from(value) * scale + offset) as f32));
        share(nonzero, fits) >= MIN_SHARE_OF_NONZERO
    })
}
