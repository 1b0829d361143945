//! An evaluation's figures and faults, in an operator's words.

use rotorwatch_domain::{EvaluationSpec, FaultShape, counted};
use rotorwatch_evaluate::peak_factor;

/// A count such as `7 of 9`. `None` if there was nothing to find.
pub(super) fn found_of(found: u32, total: u32) -> Option<String> {
    (total > 0).then(|| format!("{found} of {total}"))
}

pub(super) fn days(days: impl Into<f64>) -> String {
    match days.into() {
        days if days < 1.0 => "under a day".to_owned(),
        days => counted(days.round() as u64, "day"),
    }
}

pub(super) fn tenths(value: f64) -> String {
    format!("{value:.1}")
}

/// The real fault that a shape stands for.
pub(super) fn fault_name(shape: FaultShape) -> &'static str {
    match shape {
        FaultShape::Ramp => "Growing friction",
        FaultShape::Cooling => "A blocked cooler",
        FaultShape::Spells => "A fan or pump that cuts out",
        FaultShape::Step => "A small lasting change",
        FaultShape::Power => "Lost power",
    }
}

/// How an injected fault of this shape changes the rows.
pub(super) fn fault_effect(shape: FaultShape, spec: &EvaluationSpec) -> String {
    let peak_kelvin = peak_factor(shape) * spec.fault_kelvin;
    let peak = format!("{} K", (10.0 * peak_kelvin).round() / 10.0);
    match shape {
        FaultShape::Ramp => format!("Warmer at every load, up to {peak}"),
        FaultShape::Cooling => format!("Warmer with the load, up to {peak}"),
        FaultShape::Spells => format!("Hot spells of {peak}, ever more often"),
        FaultShape::Step => format!("{peak} warmer from one day on"),
        FaultShape::Power => format!("Less and less, by up to {}%", spec.fault_percent),
    }
}
