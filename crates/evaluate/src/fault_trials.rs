//! Injecting faults into the monitored rows, and counting which are found.

use std::collections::BTreeSet;

use rotorwatch_domain::{
    Component, EvaluationSpec, FaultGroup, FaultShape, Result, Role, Signal, Span, TurbineId,
    YawTrials, stats,
};

use crate::{
    Fault, FaultSizes, Misalignment,
    replay::{Monitored, Replay},
};

const MINUTE: Span = Span::seconds(60);

/// The outcome of one injected fault.
pub(crate) struct FaultTrial {
    pub(crate) component: Component,
    pub(crate) shape: FaultShape,
    pub(crate) duration: Span,
    /// The time until the fault was found. `None` if it was missed.
    pub(crate) delay: Option<Span>,
}

/// The signals and turbines that faults are planned for.
///
/// A comparison uses the whole farm's, so that every set-up meets the same faults. A single set-up
/// uses only those that it monitors, so that no fault is wasted.
fn fault_targets(
    replay: &Replay,
    spec: &EvaluationSpec,
    untouched: &Monitored,
) -> (Vec<Signal>, Vec<TurbineId>) {
    let farm_signals = &replay.farm.farm.signals;
    if spec.is_comparison() {
        return (farm_signals.clone(), replay.farm.turbines.clone());
    }
    let mut signals = farm_signals.clone();
    signals.retain(|signal| untouched.predicted_signals.contains(&signal.name));
    if !signals.iter().any(|signal| signal.is(Role::Power)) {
        // Faults follow the load, so they need the power. With its component removed, the power
        // gets no fault itself.
        let power = farm_signals.iter().find(|signal| signal.is(Role::Power));
        signals.extend(power.map(|power| Signal {
            component: None,
            ..power.clone()
        }));
    }
    (signals, replay.monitored_turbines())
}

/// Monitors the rows once with this round's faults. A fault counts if the set-up watches its
/// component, and its turbine produces for long enough to show it.
pub(crate) fn inject_round(
    replay: &Replay,
    spec: &EvaluationSpec,
    untouched: &Monitored,
    round: u32,
) -> Result<Vec<FaultTrial>> {
    let (signals, turbines) = fault_targets(replay, spec, untouched);
    let sizes = FaultSizes {
        kelvin: spec.fault_kelvin,
        percent: spec.fault_percent,
    };
    let planned = Fault::plan(
        &signals,
        &turbines,
        &replay.farm.events,
        replay.farm.monitored,
        sizes,
        round.into(),
    );

    let watched = replay.watched_components();
    let is_counted = |fault: &&Fault| {
        watched.contains(&fault.component)
            && replay
                .rows_of(&fault.turbine)
                .is_some_and(|rows| fault.can_show_in(&rows))
    };
    let counted: Vec<&Fault> = planned.iter().filter(is_counted).collect();
    // The set-ups of a comparison must see the same rows, so a comparison also injects the faults
    // that do not count.
    let injected: Vec<&Fault> = if spec.is_comparison() {
        planned.iter().collect()
    } else {
        counted.clone()
    };
    let faulty = replay.monitor_changed(|turbine, rows| {
        for fault in injected.iter().filter(|fault| fault.turbine == *turbine) {
            fault.apply(rows);
        }
    })?;

    let trials = counted.into_iter().map(|fault| FaultTrial {
        component: fault.component.clone(),
        shape: fault.shape,
        duration: fault.period.length(),
        delay: fault.delay(&faulty.alarms, &untouched.alarms),
    });
    Ok(trials.collect())
}

/// Monitors the rows once with the nacelles stuck off the wind. Does nothing unless the evaluation
/// asks for yaw faults and the set-up watches power.
pub(crate) fn yaw_trials(
    replay: &Replay,
    spec: &EvaluationSpec,
    untouched: &Monitored,
) -> Result<YawTrials> {
    let watches_power = replay
        .watched_components()
        .contains(&Component::performance());
    if spec.yaw_degrees == 0 || !watches_power {
        return Ok(YawTrials::default());
    }
    let misalignment = Misalignment {
        period: replay.farm.monitored,
        degrees: spec.yaw_degrees as f32,
        slows_rotor: !spec.yaw_keeps_speed,
    };
    let faulty =
        replay.monitor_changed(|_, rows| misalignment.apply(&replay.farm.farm.signals, rows))?;

    let mut delays = Vec::new();
    for (faulty_scores, untouched_scores) in faulty.scores.values().zip(untouched.scores.values()) {
        delays.extend(misalignment.delays(faulty_scores, untouched_scores));
    }
    let minutes: Vec<f32> = delays
        .iter()
        .flatten()
        .map(|delay| delay.per(MINUTE) as f32)
        .collect();
    Ok(YawTrials {
        faults: delays.len() as u32,
        found: minutes.len() as u32,
        median_minutes: none_if_nan(stats::median(minutes)).map(f64::from),
    })
}

/// Turns the median or the mean of no values, which is NaN, into `None`.
fn none_if_nan(value: f32) -> Option<f32> {
    (!value.is_nan()).then_some(value)
}

/// The statistics of all trials together.
pub(crate) fn overall(trials: &[FaultTrial]) -> FaultGroup {
    group(trials, None, None)
}

/// The statistics of the trials of one component or one shape. `None` matches any.
fn group(
    trials: &[FaultTrial],
    component: Option<&Component>,
    shape: Option<FaultShape>,
) -> FaultGroup {
    let is_member = |trial: &&FaultTrial| {
        component.is_none_or(|component| trial.component == *component)
            && shape.is_none_or(|shape| trial.shape == shape)
    };
    let members: Vec<&FaultTrial> = trials.iter().filter(is_member).collect();
    let in_days = |span: Span| span.per(Span::DAY) as f32;
    let delays: Vec<f32> = members
        .iter()
        .filter_map(|trial| trial.delay)
        .map(in_days)
        .collect();
    let unnoticed = members
        .iter()
        .map(|trial| trial.delay.unwrap_or(trial.duration));
    FaultGroup {
        component: component.cloned(),
        shape,
        faults: members.len() as u32,
        found: delays.len() as u32,
        median_delay_days: none_if_nan(stats::median(delays)),
        mean_days: none_if_nan(stats::mean(unnoticed.map(in_days))),
    }
}

pub(crate) fn by_component(trials: &[FaultTrial]) -> Vec<FaultGroup> {
    let components: BTreeSet<&Component> = trials.iter().map(|trial| &trial.component).collect();
    components
        .into_iter()
        .map(|component| group(trials, Some(component), None))
        .collect()
}

pub(crate) fn by_shape(trials: &[FaultTrial]) -> Vec<FaultGroup> {
    FaultShape::ALL
        .iter()
        .map(|&shape| group(trials, None, Some(shape)))
        .collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_missed_fault_counts_in_the_mean_for_as_long_as_it_lasted_and_not_in_the_median() {
        let trial = |component: &str, shape, delay_days: Option<i64>| FaultTrial {
            component: component.parse().unwrap(),
            shape,
            duration: Span::days(30),
            delay: delay_days.map(Span::days),
        };
        let trials = [
            trial("generator", FaultShape::Ramp, Some(4)),
            trial("gearbox", FaultShape::Ramp, Some(20)),
            trial("gearbox", FaultShape::Step, None),
            trial("generator", FaultShape::Step, Some(6)),
        ];
        let figures = |group: &FaultGroup| {
            (
                group.faults,
                group.found,
                group.median_delay_days,
                group.mean_days,
            )
        };
        assert_eq!(figures(&overall(&trials)), (4, 3, Some(6.0), Some(15.0)));
        assert_eq!(
            Vec::from_iter(by_component(&trials).iter().map(figures)),
            [(2, 1, Some(20.0), Some(25.0)), (2, 2, Some(5.0), Some(5.0))]
        );
        let shapes = by_shape(&trials);
        assert_eq!(figures(&shapes[0]), (2, 2, Some(12.0), Some(12.0)));
        assert_eq!(figures(&shapes[1]), (0, 0, None, None));
    }
}
