//! A recipe's inputs and targets, as far as a farm has them.

use rotorwatch_domain::{Component, Derived, Error, Pick, Recipe, Result, Role, Signal, Statistic};
use serde::{Deserialize, Serialize};

/// One input of a model that a recipe chooses the inputs of.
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

    /// What it makes of its signal's value, in the standard unit.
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

    pub(crate) fn is_of_wakes(&self) -> bool {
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

fn listed(picks: &[&Pick]) -> String {
    picks
        .iter()
        .map(ToString::to_string)
        .collect::<Vec<_>>()
        .join(", ")
}

impl Selection {
    /// `is_held` says whether any turbine reports a signal, and `placed` whether the turbines' positions are known.
    pub(crate) fn new(
        recipe: &Recipe,
        signals: &[Signal],
        is_held: impl Fn(&Signal) -> bool,
        placed: bool,
        notes: &mut Vec<String>,
    ) -> Result<Self> {
        let find = |pick: &Pick, taken: &dyn Fn(&Signal) -> bool| -> Vec<Signal> {
            let found = signals
                .iter()
                .filter(|signal| pick.matches(signal) && !taken(signal) && is_held(signal));
            found.take(pick.count.unwrap_or(1)).cloned().collect()
        };
        let has = |role: Role| {
            signals
                .iter()
                .any(|signal| signal.is(role) && is_held(signal))
        };
        let mut settle = |what: &str, lacking: Vec<&Pick>, none: bool| {
            let name = &recipe.name;
            let list = listed(&lacking);
            if none && !lacking.is_empty() {
                return Err(Error::precondition(format!(
                    "the farm has none of the {what} of recipe {name} ({list}); `rotorwatch inspect` shows what was recognised, and `rotorwatch recipes show` gives a copy to edit"
                )));
            }
            notes.extend((!lacking.is_empty()).then(|| {
                format!("Recipe {name} goes on without these {what}, which the farm lacks: {list}.")
            }));
            Ok(())
        };

        let mut targets = Vec::<Signal>::new();
        let mut lacking = Vec::new();
        for pick in &recipe.targets {
            let found = find(pick, &|signal| targets.contains(signal));
            lacking.extend(found.is_empty().then_some(pick));
            targets.extend(found);
        }
        settle("targets", lacking, targets.is_empty())?;

        let mut inputs = Vec::<Input>::new();
        let mut lacking = Vec::new();
        for pick in &recipe.inputs {
            let before = inputs.len();
            let derived = pick.derived.map(Input::Derived);
            inputs.extend(
                derived
                    .filter(|input| !input.is_of_wakes() || (placed && has(Role::WindDirection))),
            );
            let taken = |signal: &Signal| {
                targets.contains(signal)
                    || inputs.iter().any(|input| input.signal() == Some(signal))
            };
            for signal in find(pick, &taken) {
                if signal.role.is_some_and(Role::wraps) && signal.statistic != Statistic::Std {
                    inputs.extend(
                        (pick.cosine_only != Some(true)).then(|| Input::Sine(signal.clone())),
                    );
                    inputs.push(Input::Cosine(signal));
                } else {
                    inputs.push(Input::Value(signal));
                }
            }
            lacking.extend((inputs.len() == before).then_some(pick));
        }
        let wakes = lacking.iter().any(|pick| pick.derived.is_some());
        settle(
            "inputs",
            lacking,
            inputs
                .iter()
                .all(|input| *input == Input::Derived(Derived::MissingData)),
        )?;
        if wakes {
            notes.push(
                "Wake inputs need the wind's direction, and an asset table with positions."
                    .to_owned(),
            );
        }
        if inputs.contains(&Input::Derived(Derived::CorrectedWind))
            && !has(Role::AmbientTemperature)
        {
            notes.push(
                "The wind is not corrected for air density, as the farm has no outdoor temperature."
                    .to_owned(),
            );
        }
        if recipe.targets.is_empty() {
            let is_input =
                |signal: &Signal| inputs.iter().any(|input| input.signal() == Some(signal));
            targets.extend(
                signals
                    .iter()
                    .filter(|signal| signal.component.is_some() && !is_input(signal))
                    .cloned(),
            );
        }
        // Speeds and currents belong to no part, and tell of how the turbine performs.
        targets
            .iter_mut()
            .for_each(|target| _ = target.component.get_or_insert_with(Component::performance));
        Ok(Self { inputs, targets })
    }
}
