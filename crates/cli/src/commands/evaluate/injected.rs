//! What became of the injected faults, by component and by shape.

use std::collections::BTreeSet;

use anyhow::Result;
use rotorwatch_domain::{Component, Span, stats};
use rotorwatch_evaluate::{Fault, FaultShape};
use serde::Serialize;

use crate::output::{self, cell};

pub(super) struct Trial {
    pub(super) fault: Fault,
    /// Absent if the fault was missed.
    pub(super) delay: Option<Span>,
}

/// The figures of a group of faults.
#[derive(Serialize)]
pub(super) struct Injected {
    /// Absent for all components together.
    component: Option<Component>,
    /// Absent for all shapes together.
    shape: Option<FaultShape>,
    faults: usize,
    found: usize,
    /// Of the faults that were found.
    median_delay_days: Option<f32>,
    /// Of all faults. One that was missed counts for as long as it lasted.
    mean_days: Option<f32>,
}

impl Injected {
    fn new(trials: &[Trial], component: Option<&Component>, shape: Option<FaultShape>) -> Self {
        let is_in_group = |trial: &&Trial| {
            component.is_none_or(|component| trial.fault.component == *component)
                && shape.is_none_or(|shape| trial.fault.shape == shape)
        };
        let group: Vec<&Trial> = trials.iter().filter(is_in_group).collect();
        let in_days = |span: Span| span.per(Span::DAY) as f32;
        let delays: Vec<f32> = group.iter().filter_map(|trial| trial.delay).map(in_days).collect();
        let unnoticed = group.iter().map(|trial| trial.delay.unwrap_or(trial.fault.period.length()));
        Self {
            component: component.cloned(),
            shape,
            faults: group.len(),
            found: delays.len(),
            median_delay_days: Some(stats::median(delays)).filter(|days| !days.is_nan()),
            mean_days: Some(stats::mean(unnoticed.map(in_days))).filter(|days| !days.is_nan()),
        }
    }
}

/// A group for each component, and then one of all faults.
pub(super) fn by_component(trials: &[Trial]) -> Vec<Injected> {
    let components: BTreeSet<&Component> = trials.iter().map(|trial| &trial.fault.component).collect();
    let groups = components.into_iter().map(Some).chain([None]);
    groups.map(|component| Injected::new(trials, component, None)).collect()
}

pub(super) fn by_shape(trials: &[Trial]) -> Vec<Injected> {
    FaultShape::ALL.into_iter().map(|shape| Injected::new(trials, None, Some(shape))).collect()
}

pub(super) fn print(grouped_by: &str, groups: &[Injected]) -> Result<()> {
    let tenths = |days: Option<f32>| cell(days.map(|days| format!("{days:.1}")));
    let rows = groups.iter().map(|group| {
        let name = group.component.as_ref().map(Component::as_str).or(group.shape.map(FaultShape::as_str));
        [
            name.unwrap_or("all").to_owned(),
            group.faults.to_string(),
            group.found.to_string(),
            tenths(group.median_delay_days),
            tenths(group.mean_days),
        ]
    });
    output::table([grouped_by, "faults", "found", "median delay (days)", "mean days unnoticed"], rows)
}
