//! The watchlist: what Rotorwatch can and cannot monitor with a farm's columns, and what it guessed
//! about them.

use std::{collections::BTreeMap, fmt};

use serde::Serialize;

use crate::{Component, Role, Signal, SignalName};

/// Each input that a farm may lack: its name, the roles that can supply it, and the consequence of
/// lacking it.
const INPUTS: [(&str, &[Role], &str); 8] = [
    ("power", &[Role::Power], "Nothing can be monitored."),
    (
        "wind speed",
        &[Role::WindSpeed],
        "Nothing can be monitored.",
    ),
    (
        "component temperature",
        &[Role::Temperature],
        "No overheating can be seen.",
    ),
    (
        "outdoor temperature",
        &[Role::AmbientTemperature],
        "Weather is not told from overheating, so only larger faults are seen; and the wind is \
         not corrected for air density.",
    ),
    (
        "rotor or generator speed",
        &[Role::GeneratorSpeed, Role::RotorSpeed],
        "Power and bearing temperatures are predicted less closely, so small faults are \
         seen later.",
    ),
    (
        "pitch",
        &[Role::Pitch],
        "Curtailment is known only where power is held flat, so some may be taken for a fault.",
    ),
    (
        "wind direction",
        &[Role::WindDirection],
        "Wakes and terrain are not learnt, so a loss of power is seen later.",
    ),
    (
        "nacelle position",
        &[Role::NacellePosition],
        "A nacelle that has stopped turning is not seen.",
    ),
];

/// Something that the user's files left unclear, and the line of a mapping file that settles it.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Doubt {
    /// The column concerned, if there is one.
    pub column: Option<String>,
    /// What is unclear, in a sentence or two.
    pub remark: String,
    /// The table of the mapping file that the line belongs in. `None` for the top of the file.
    pub section: Option<&'static str>,
    pub mapping_line: String,
}

impl Doubt {
    /// Where the mapping line goes, in words.
    pub fn place(&self) -> String {
        match self.section {
            Some(section) => format!("under [{section}] in a mapping file"),
            None => "at the top of a mapping file".to_owned(),
        }
    }
}

impl fmt::Display for Doubt {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "{} To settle it, write {}: {}",
            self.remark,
            self.place(),
            self.mapping_line
        )
    }
}

/// An input that the farm lacks.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct MissingInput {
    pub input: &'static str,
    /// The consequence for the monitoring, as a sentence.
    pub cost: &'static str,
}

impl fmt::Display for MissingInput {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "No {}. {}", self.input, self.cost)
    }
}

#[derive(Clone, Debug, Default, PartialEq, Serialize)]
pub struct Watchlist {
    /// The columns that each component is monitored by.
    pub components: BTreeMap<Component, Vec<SignalName>>,
    /// The columns that look like temperatures and are not monitored.
    pub unmonitored: Vec<Doubt>,
    /// The columns that were meant to be monitored, and that no model predicts. Known only after
    /// training.
    pub unpredicted: Vec<SignalName>,
    pub missing: Vec<MissingInput>,
    pub guesses: Vec<Doubt>,
}

/// The name of the first signal that is the ten-minute mean of `role`.
fn first_with_role(signals: &[&Signal], role: Role) -> Option<SignalName> {
    let signal = signals.iter().find(|signal| signal.is(role))?;
    Some(signal.name.clone())
}

fn missing_inputs(signals: &[&Signal]) -> Vec<MissingInput> {
    let has_role = |&role: &Role| first_with_role(signals, role).is_some();
    let monitors_a_temperature = signals
        .iter()
        .any(|signal| signal.role == Some(Role::Temperature) && signal.component.is_some());

    let mut missing = Vec::new();
    for (input, roles, cost) in INPUTS {
        let is_present = match roles {
            [Role::Temperature] => monitors_a_temperature,
            _ => roles.iter().any(has_role),
        };
        if !is_present {
            missing.push(MissingInput { input, cost });
        }
    }
    missing
}

/// The columns that yaw is monitored by. That takes a vane, or both the wind direction and the
/// nacelle position. Empty if the farm has neither.
fn yaw_columns(signals: &[&Signal]) -> Vec<SignalName> {
    let position = first_with_role(signals, Role::NacellePosition);
    if let Some(vane) = first_with_role(signals, Role::Vane) {
        return [vane].into_iter().chain(position).collect();
    }
    if let Some(direction) = first_with_role(signals, Role::WindDirection)
        && let Some(position) = position
    {
        return vec![direction, position];
    }
    Vec::new()
}

impl Watchlist {
    /// What can be monitored with these signals, each of which should have values. The result has
    /// no doubts yet.
    pub fn of(signals: &[&Signal]) -> Self {
        let mut watchlist = Self {
            missing: missing_inputs(signals),
            ..Self::default()
        };
        for signal in signals {
            if let Some(component) = &signal.component {
                let columns = watchlist.components.entry(component.clone()).or_default();
                columns.push(signal.name.clone());
            }
        }

        let yaw_columns = yaw_columns(signals);
        if yaw_columns.is_empty() {
            // That yaw is not monitored at all makes the remark on the nacelle position redundant.
            watchlist
                .missing
                .retain(|missing| missing.input != "nacelle position");
            watchlist.missing.push(MissingInput {
                input: "vane, nor both wind direction and nacelle position",
                cost: "Yaw is not monitored.",
            });
        } else {
            let columns = watchlist.components.entry(Component::yaw()).or_default();
            columns.extend(yaw_columns);
        }

        let has_role = |role| first_with_role(signals, role).is_some();
        if !has_role(Role::Power) || !has_role(Role::WindSpeed) {
            watchlist.components.clear();
        }
        watchlist
    }

    /// The unmonitored columns and the guesses.
    pub fn doubts(&self) -> impl Iterator<Item = &Doubt> {
        self.unmonitored.iter().chain(&self.guesses)
    }

    /// Whether a column's meaning is a guess.
    pub fn is_guess(&self, column: &SignalName) -> bool {
        self.guesses
            .iter()
            .any(|guess| guess.column.as_deref() == Some(column.as_str()))
    }

    /// Updates the watchlist after training. Each of `signals` that a model predicts is listed, and
    /// each listed one that no model predicts moves to `unpredicted`.
    pub fn restrict_to_predicted(
        &mut self,
        signals: &[Signal],
        is_predicted: impl Fn(&SignalName) -> bool,
    ) {
        for signal in signals {
            let component = signal
                .component
                .clone()
                .unwrap_or_else(Component::performance);
            let columns = self.components.entry(component).or_default();
            let is_listed = columns.contains(&signal.name);
            let has_model = is_predicted(&signal.name);
            if is_listed && !has_model {
                columns.retain(|name| *name != signal.name);
                self.unpredicted.push(signal.name.clone());
            } else if has_model && !is_listed {
                columns.push(signal.name.clone());
            }
        }
        self.components.retain(|_, columns| !columns.is_empty());
    }

    pub fn unpredicted_sentence(&self) -> String {
        let names: Vec<&str> = self.unpredicted.iter().map(SignalName::as_str).collect();
        format!(
            "Not monitored after all, since no model predicts them: {}.",
            names.join(", ")
        )
    }
}
