//! An evaluation's figures and faults, in an operator's words.

use rotorwatch_domain::{EvaluationSpec, FaultShape, counted};
use rotorwatch_evaluate::peak_factor;

/// As `7 of 9`. Absent if there was nothing to find.
pub(super) fn found_of(found: u32, all: u32) -> Option<String> {
    (all > 0).then(|| format!("{found} of {all}"))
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

/// What a shape of fault stands for, and what was added to the rows.
pub(super) fn shape(shape: FaultShape, spec: &EvaluationSpec) -> (&'static str, String) {
    let peak_kelvin = peak_factor(shape) * spec.fault_kelvin;
    let peak = format!("{} K", (10.0 * peak_kelvin).round() / 10.0);
    match shape {
        FaultShape::Ramp => (
            "Growing friction",
            format!("Warmer at every load, up to {peak}"),
        ),
        FaultShape::Cooling => (
            "A blocked cooler",
            format!("Warmer with the load, up to {peak}"),
        ),
        FaultShape::Spells => (
            "A fan or pump that cuts out",
            format!("Hot spells of {peak}, ever more often"),
        ),
        FaultShape::Step => (
            "A small lasting change",
            format!("{peak} warmer from one day on"),
        ),
        FaultShape::Power => (
            "Lost power",
            format!("Less and less, by up to {}%", spec.fault_percent),
        ),
    }
}
