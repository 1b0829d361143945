//! What a farm's columns let Rotorwatch watch, what they do not, and what was guessed about them.

use std::{collections::BTreeMap, fmt};

use serde::Serialize;

use crate::{Component, Role, Signal, SignalName};

/// Each input that a farm may lack: its name, the roles that can supply it, and what its lack costs.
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
        "Weather is not told from overheating, so only larger faults are seen; and the wind is not corrected for air density.",
    ),
    (
        "rotor or generator speed",
        &[Role::GeneratorSpeed, Role::RotorSpeed],
        "Power and bearing temperatures are predicted less closely, so small faults are seen later.",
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

/// Something that the files left open, and the line of a mapping file that settles it.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Doubt {
    /// The column that it is about, if it is about one.
    pub column: Option<String>,
    /// A whole sentence or two.
    pub remark: String,
    /// The table of the mapping file that the line belongs in. Absent for the top of the file.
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

#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct MissingInput {
    pub input: &'static str,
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
    /// The columns that were meant to be monitored, and that no model predicts. Known only after training.
    pub unpredicted: Vec<SignalName>,
    pub missing: Vec<MissingInput>,
    pub guesses: Vec<Doubt>,
}

impl Watchlist {
    /// What these signals allow, with no doubts yet. Each should have values.
    pub fn of(signals: &[&Signal]) -> Self {
        let find = |role: Role| {
            signals
                .iter()
                .find(|signal| signal.is(role))
                .map(|signal| signal.name.clone())
        };
        let mut watchlist = Self::default();
        for signal in signals {
            if let Some(component) = &signal.component {
                watchlist
                    .components
                    .entry(component.clone())
                    .or_default()
                    .push(signal.name.clone());
            }
        }
        let watches_a_temperature = signals
            .iter()
            .any(|signal| signal.role == Some(Role::Temperature) && signal.component.is_some());
        for (input, roles, cost) in INPUTS {
            let is_there = match roles {
                [Role::Temperature] => watches_a_temperature,
                _ => roles.iter().any(|&role| find(role).is_some()),
            };
            if !is_there {
                watchlist.missing.push(MissingInput { input, cost });
            }
        }
        let yaw_columns = match [Role::Vane, Role::WindDirection, Role::NacellePosition].map(find) {
            [Some(vane), _, position] => [vane].into_iter().chain(position).collect(),
            [None, Some(direction), Some(position)] => vec![direction, position],
            _ => Vec::new(),
        };
        if yaw_columns.is_empty() {
            watchlist
                .missing
                .retain(|missing| missing.input != "nacelle position");
            let input = "vane, nor both wind direction and nacelle position";
            watchlist.missing.push(MissingInput {
                input,
                cost: "Yaw is not monitored.",
            });
        } else {
            watchlist
                .components
                .entry(Component::yaw())
                .or_default()
                .extend(yaw_columns);
        }
        if find(Role::Power).is_none() || find(Role::WindSpeed).is_none() {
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

    /// Brings the list in line with the farm's `signals` that its models do predict.
    pub fn keep_to_predicted(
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
            match (columns.contains(&signal.name), is_predicted(&signal.name)) {
                (true, false) => {
                    columns.retain(|name| *name != signal.name);
                    self.unpredicted.push(signal.name.clone());
                }
                (false, true) => columns.push(signal.name.clone()),
                _ => {}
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
