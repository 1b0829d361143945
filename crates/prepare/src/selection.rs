//! Matches a recipe's inputs and targets to the signals that a farm has.

use rotorwatch_domain::{Component, Derived, Error, Pick, Recipe, Result, Role, Signal, Statistic};
use serde::{Deserialize, Serialize};

/// One input of a model whose inputs are chosen by a recipe.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Input {
    Value(Signal),
    Sine(Signal),
    Cosine(Signal),
    Derived(Derived),
}

impl Input {
    pub fn signal(&self) -> Option<&Signal> {
        match self {
            Self::Value(signal) | Self::Sine(signal) | Self::Cosine(signal) => Some(signal),
            Self::Derived(_) => None,
        }
    }

    /// The input's value, given its signal's `value` in the standard unit.
    pub fn of(&self, value: f32) -> f32 {
        match self {
            Self::Sine(_) => libm::sinf(value.to_radians()),
            Self::Cosine(_) => libm::cosf(value.to_radians()),
            // Some controllers report a pitch of −1° as 359°.
            Self::Value(signal) if signal.role == Some(Role::Pitch) && value > 180.0 => {
                value - 360.0
            }
            Self::Value(_) | Self::Derived(_) => value,
        }
    }

    pub(crate) fn is_wake_feature(&self) -> bool {
        matches!(
            self,
            Self::Derived(Derived::RowSpacing | Derived::WakeAngle | Derived::TurbinesUpstream)
        )
    }
}

pub(crate) struct Selection {
    pub(crate) inputs: Vec<Input>,
    pub(crate) targets: Vec<Signal>,
}

impl Selection {
    /// `is_reported` says whether any turbine reports a signal. `has_layout` says whether the
    /// turbines' positions are known.
    pub(crate) fn new(
        recipe: &Recipe,
        signals: &[Signal],
        is_reported: impl Fn(&Signal) -> bool,
        has_layout: bool,
        notes: &mut Vec<String>,
    ) -> Result<Self> {
        let find = |pick: &Pick, is_taken: &dyn Fn(&Signal) -> bool| -> Vec<Signal> {
            let matches = signals
                .iter()
                .filter(|signal| pick.matches(signal) && !is_taken(signal) && is_reported(signal));
            matches.take(pick.count.unwrap_or(1)).cloned().collect()
        };
        let has_role = |role: Role| {
            signals
                .iter()
                .any(|signal| signal.is(role) && is_reported(signal))
        };

        let mut targets = Vec::<Signal>::new();
        let mut missing_targets = Vec::new();
        for pick in &recipe.targets {
            let matches = find(pick, &|signal| targets.contains(signal));
            if matches.is_empty() {
                missing_targets.push(pick);
            }
            targets.extend(matches);
        }
        let has_targets = !targets.is_empty();
        notes.extend(note_on_missing(
            recipe,
            "targets",
            &missing_targets,
            has_targets,
        )?);

        let mut inputs = Vec::<Input>::new();
        let mut missing_inputs = Vec::new();
        for pick in &recipe.inputs {
            let count_before = inputs.len();
            if let Some(input) = pick.derived.map(Input::Derived)
                && (!input.is_wake_feature() || (has_layout && has_role(Role::WindDirection)))
            {
                inputs.push(input);
            }
            let is_taken = |signal: &Signal| targets.contains(signal) || is_input(&inputs, signal);
            for signal in find(pick, &is_taken) {
                push_signal_inputs(&mut inputs, signal, pick);
            }
            if inputs.len() == count_before {
                missing_inputs.push(pick);
            }
        }
        let has_inputs = inputs
            .iter()
            .any(|input| *input != Input::Derived(Derived::MissingData));
        notes.extend(note_on_missing(
            recipe,
            "inputs",
            &missing_inputs,
            has_inputs,
        )?);

        if missing_inputs.iter().any(|pick| pick.derived.is_some()) {
            let note = "Wake inputs need the wind's direction, and an asset table with positions.";
            notes.push(note.to_owned());
        }
        if inputs.contains(&Input::Derived(Derived::CorrectedWind))
            && !has_role(Role::AmbientTemperature)
        {
            let note = "The wind is not corrected for air density, as the farm has no outdoor \
                        temperature.";
            notes.push(note.to_owned());
        }

        if recipe.targets.is_empty() {
            let monitored = signals
                .iter()
                .filter(|signal| signal.component.is_some() && !is_input(&inputs, signal));
            targets.extend(monitored.cloned());
        }
        // Speeds and currents belong to no component. They describe the turbine's performance.
        for target in &mut targets {
            target.component.get_or_insert_with(Component::performance);
        }
        Ok(Self { inputs, targets })
    }
}

fn is_input(inputs: &[Input], signal: &Signal) -> bool {
    inputs.iter().any(|input| input.signal() == Some(signal))
}

/// Adds a signal as an input. An angle that wraps around is added as its sine and its cosine.
fn push_signal_inputs(inputs: &mut Vec<Input>, signal: Signal, pick: &Pick) {
    if signal.role.is_some_and(Role::wraps) && signal.statistic != Statistic::Std {
        if pick.cosine_only != Some(true) {
            inputs.push(Input::Sine(signal.clone()));
        }
        inputs.push(Input::Cosine(signal));
    } else {
        inputs.push(Input::Value(signal));
    }
}

/// A note on the inputs or targets that the farm lacks, or an error if it has none of them.
fn note_on_missing(
    recipe: &Recipe,
    what: &str,
    missing: &[&Pick],
    has_any: bool,
) -> Result<Option<String>> {
    if missing.is_empty() {
        return Ok(None);
    }
    let name = &recipe.name;
    let picks: Vec<String> = missing.iter().map(ToString::to_string).collect();
    let list = picks.join(", ");
    if !has_any {
        return Err(Error::precondition(format!(
            "the farm has none of the {what} of recipe {name} ({list}); `rotorwatch inspect` shows \
             what was recognised, and `rotorwatch recipes show` gives a copy to edit"
        )));
    }
    Ok(Some(format!(
        "Recipe {name} goes on without these {what}, which the farm lacks: {list}."
    )))
}
