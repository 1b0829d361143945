//! Columns that are named like a signal and are something else: counters, and other quantities.

use rotorwatch_domain::{Role, Statistic, Unit};

use super::{
    sample_of,
    shapes::{ROWS_PER_DAY, deviation, present, share, steps},
};
use crate::signals::{entry::Entry, rivals::claimants};

/// A counter only rises, but for a reset now and then.
pub(super) fn drop_counters(entries: &mut [Entry]) {
    /// This many rises show a counter among signals that move slowly, such as temperatures.
    const MANY_RISES: usize = 2 * ROWS_PER_DAY;
    /// This many rises show a power to be a counter, if the wind also falls meanwhile or the rises are tiny beside its size.
    const FEW_RISES: usize = 10;
    const RISES_PER_RESET: usize = 50;

    let wind = sample_of(entries, Role::WindSpeed);
    let wind_falls = steps(&wind).filter(|&step| step < 0.0).count();
    // Rows in which even the wind only rises are a made-up ramp, and show nothing.
    let wind_only_rises = RISES_PER_RESET * wind_falls < steps(&wind).count();
    let has_several_powers = claimants(entries, Role::Power).len() > 1;
    let is_checked = |entry: &&mut Entry| {
        entry.is_open() && entry.meaning.role.and_then(Role::standard_unit).is_some()
    };
    for entry in entries.iter_mut().filter(is_checked) {
        let rises = steps(&entry.sample).filter(|&step| step > 0.0).count();
        let falls = steps(&entry.sample).filter(|&step| step < 0.0).count();
        // A few rows are too little to take away the only power.
        let is_a_power = match entry.meaning.role {
            Some(Role::Power) => has_several_powers,
            role => matches!(role, Some(Role::ReactivePower | Role::PossiblePower)),
        };
        let is_far_from_zero = deviation(&entry.sample) < 0.02 * entry.quantile(0.5);
        let rises_unlike_a_power =
            is_a_power && rises >= FEW_RISES && (4 * wind_falls >= rises || is_far_from_zero);
        let rises_for_days = rises >= MANY_RISES && !wind_only_rises;
        if RISES_PER_RESET * falls <= rises && (rises_unlike_a_power || rises_for_days) {
            entry.reinterpret(
                None,
                None,
                "only rises, so it is guessed to be a counter, and is not used.",
            );
        }
    }
}

/// A column whose values vary, and are nearly all beyond what its role allows, measures something else. One that holds still
/// is a failed sensor, which the detector reports.
pub(super) fn drop_impossible(entries: &mut [Entry]) {
    for entry in entries
        .iter_mut()
        .filter(|entry| entry.is_open() && entry.meaning.is_from_words())
    {
        let Some(role) = entry
            .meaning
            .role
            .filter(|_| entry.meaning.statistic == Statistic::Mean)
        else {
            continue;
        };
        let is_constant = entry.quantile(0.1) == entry.quantile(0.9);
        if is_constant || deviation(&entry.sample).is_nan() || is_possible(entry, role) {
            continue;
        }
        let usual = entry.quantile(0.5);
        if role == Role::RotorSpeed && is_possible(entry, Role::GeneratorSpeed) {
            let reason =
                format!("is about {usual:.0} rpm, so it is guessed to be the generator's speed.");
            entry.reinterpret(Some(Role::GeneratorSpeed), None, &reason);
        } else {
            let reason = format!(
                "is about {usual:.0}, which no {role} is, so it is guessed to be something else, and is not used."
            );
            entry.reinterpret(None, None, &reason);
        }
    }
}

/// Whether enough values fit a role in the stated unit or, if none is stated, in any that is inferred from values.
fn is_possible(entry: &Entry, role: Role) -> bool {
    /// A rotor's speed is often zero, whatever it is otherwise.
    const LEAST_SHARE_OF_NONZERO: f32 = 0.2;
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
        let nonzero = present(&entry.typical).filter(|&value| value != 0.0);
        let fits =
            |value: f32| (low..=high).contains(&((f64::from(value) * scale + offset) as f32));
        share(nonzero, fits) >= LEAST_SHARE_OF_NONZERO
    })
}
