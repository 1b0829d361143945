//! The limits for sudden faults and stuck sensors. They lie well beyond all that healthy rows did, bar the few
//! days that may have been faults nobody logged, so they take next to nothing of the budget.

use std::collections::BTreeMap;

use rotorwatch_domain::{SignalName, Span, stats};

use super::{ranked, turbine_years};
use crate::{
    Limits,
    rows::Rows,
    sensors::Stillness,
    sudden::{Recent, Step},
};

/// So many days per turbine-year are taken for unlogged faults.
const SPARED_DAYS: f32 = 0.5;
const MARGIN: f32 = 1.4;
/// The least that a temperature's leap, step and stuck limits may be: in kelvin, and in spreads of its daily mean,
/// since a signal that wanders from day to day also has wild hours that a year may not have shown.
const LEAST_KELVIN: [f32; 3] = [11.0, 18.0, 15.0];
const LEAST_SPREADS: [f32; 3] = [3.0, 9.0, 0.0];
/// The same for power, as a share of rated, and for other signals, in the model's usual deviations.
const LEAST_LOAD: f32 = 0.25;
const LEAST_DEVIATIONS: f32 = 6.0;
/// The least limit of a standing departure, in deviations.
const LEAST_GROSS: f32 = 8.0;

pub(super) fn fit(turbines: &[Rows], limits: &mut [Limits]) {
    let mut peaks = BTreeMap::<&SignalName, (Vec<[f32; 4]>, Vec<f32>)>::new();
    for rows in turbines {
        for (index, target) in rows.limits.targets.iter().enumerate() {
            let (days, stds) = peaks.entry(&target.signal.name).or_default();
            days.extend(daily_peaks(rows, index));
            stds.extend((0..rows.len()).step_by(7).filter_map(|row| Some(rows.residual(index, row)?.std)));
        }
    }
    let years = turbine_years(turbines);
    // Less than a year has shown less of what is normal.
    let (rank, margin) =
        ((SPARED_DAYS * years) as usize, MARGIN * (1.0 / years).clamp(1.0, 16.0).sqrt().sqrt().sqrt());
    let farm_rating = stats::quantile(limits.iter().map(|limits| limits.rated_power), 0.5);
    for limits in limits {
        // A turbine with few rows may never have reached its rating.
        limits.rated_power = [limits.rated_power.max(0.5 * farm_rating), 1.0]
            .into_iter()
            .find(|rated| *rated > 0.0)
            .unwrap_or(1.0);
        for target in &mut limits.targets {
            let Some((days, stds)) = peaks.get(&target.signal.name) else { continue };
            let [leap, jump, gross, stuck] =
                [0, 1, 2, 3].map(|part| margin * ranked(days.iter().map(|day| day[part]).collect(), rank));
            let deviations =
                Some(LEAST_DEVIATIONS * stats::median(stds.iter().copied())).filter(|least| *least > 0.0);
            let least = |part: usize| match (target.is_temperature(), target.is_power()) {
                (true, _) => target.kelvin(LEAST_KELVIN[part]).max(LEAST_SPREADS[part] * target.scale),
                (_, true) => LEAST_LOAD * limits.rated_power,
                _ => deviations.unwrap_or(f32::MAX),
            };
            (target.leap, target.jump, target.stuck) =
                (leap.max(least(0)), jump.max(least(1)), stuck.max(least(2)));
            target.gross = gross.max(LEAST_GROSS);
        }
    }
}

/// Each day's largest leap, step, standing departure, and move of the expected value under a still reading.
fn daily_peaks(rows: &Rows, index: usize) -> Vec<[f32; 4]> {
    let (mut recent, mut stillness, mut days) = (Recent::default(), None, BTreeMap::<_, [f32; 4]>::new());
    let (target, size) =
        (&rows.limits.targets[index], |step: Option<Step>| step.map_or(0.0, |step| step.size));
    for (time, residual) in
        (0..rows.len()).filter_map(|row| Some((rows.time(row), rows.residual(index, row)?)))
    {
        recent.push(time, residual, 0.0);
        let standing = Some(recent.standing()).filter(|&standing| target.is_harmful(standing)).unwrap_or(0.0);
        let now = [
            size(recent.leap()),
            size(recent.step()),
            standing,
            Stillness::advance(&mut stillness, time, residual),
        ];
        let peaks = days.entry(time.floor(Span::DAY)).or_default();
        *peaks = std::array::from_fn(|part| peaks[part].max(now[part].abs()));
    }
    days.into_values().collect()
}
