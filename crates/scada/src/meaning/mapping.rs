//! The mapping file, in which the user says what columns mean.

use std::{collections::BTreeMap, fmt::Write, path::Path};

use rotorwatch_domain::{Component, Error, Result, Role, Signal, Statistic, Unit, read_toml};
use serde::Deserialize;

use super::{Descriptions, Interpreter, Meaning, Profile};
use crate::TextMeaning;

/// The newest version of the file's format that is understood.
const FORMAT: u32 = 1;

/// The contents of a mapping file. Columns that it does not list are recognised as usual.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Mapping {
    format: Option<u32>,
    /// The column of times.
    pub(crate) time: Option<String>,
    /// The column of turbine names.
    pub(crate) turbine: Option<String>,
    /// In a table with a row for each signal and time: the column that names the signal.
    pub(crate) tag: Option<String>,
    /// In a table with a row for each signal and time: the column of values.
    pub(crate) value: Option<String>,
    pub(crate) repeats: Option<Repeated>,
    #[serde(default)]
    signals: BTreeMap<String, Entry>,
    /// Who wrote each log, by the file's name.
    #[serde(default)]
    pub(crate) logs: BTreeMap<String, Author>,
    #[serde(default)]
    pub(crate) log_columns: LogColumnNames,
    /// What a log's texts mean.
    #[serde(default)]
    pub(crate) texts: BTreeMap<String, TextMeaning>,
}

/// What to do with many rows that have one turbine and time, and different values.
#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Repeated {
    KeepLast,
}

/// Who wrote a log.
#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
pub(crate) enum Author {
    #[serde(rename = "status_log")]
    Controller,
    #[serde(rename = "logbook")]
    People,
}

/// The names of a log's columns, where the user gives them.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct LogColumnNames {
    pub(crate) end: Option<String>,
    pub(crate) state: Option<String>,
    pub(crate) text: Option<String>,
    pub(crate) component: Option<String>,
}

/// What the user says of one column, under `[signals]`.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
struct Entry {
    role: Option<Role>,
    statistic: Option<Statistic>,
    unit: Option<Unit>,
    component: Option<Component>,
    target: Option<bool>,
    /// The values that the logger writes for a failed sensor.
    #[serde(default)]
    failure_codes: Vec<f32>,
}

/// Formats `text` as a TOML string, on one line.
pub(crate) fn toml_string(text: &str) -> String {
    toml::Value::from(text.replace(char::is_control, " ")).to_string()
}

/// The line under `[signals]` that gives a signal the meaning it has.
pub(crate) fn mapping_line(signal: &Signal) -> String {
    let mut fields = Vec::new();
    let mut add_field =
        |key: &str, value: &str| fields.push(format!("{key} = {}", toml_string(value)));
    if let Some(role) = signal.role {
        add_field("role", role.as_str());
    }
    if signal.statistic != Statistic::Mean {
        add_field("statistic", signal.statistic.as_str());
    }
    if !signal.unit.as_str().is_empty() {
        add_field("unit", signal.unit.as_str());
    }
    if let Some(component) = &signal.component {
        add_field("component", component.as_str());
    }
    if signal.component.is_none() && (signal.is(Role::Power) || signal.is(Role::Temperature)) {
        fields.push("target = false".to_owned());
    }

    let entry = if fields.is_empty() {
        "{}".to_owned()
    } else {
        format!("{{ {} }}", fields.join(", "))
    };
    format!("{} = {entry}", toml_string(signal.name.as_str()))
}

impl Mapping {
    pub fn read(path: &Path) -> Result<Self> {
        let text = std::fs::read_to_string(path)
            .map_err(|error| Error::invalid_from(error).at(path.display()))?;
        let mapping: Self = read_toml(&text).map_err(|error| error.in_file(path))?;
        match mapping.format {
            Some(format) if format > FORMAT => Err(Error::invalid(format!(
                "it has format {format}, and this Rotorwatch reads up to {FORMAT}"
            ))
            .at(path.display())),
            _ => Ok(mapping),
        }
    }

    /// The text of a mapping file that gives `signals` the meanings they have.
    pub fn write<'a>(signals: impl IntoIterator<Item = &'a Signal>) -> String {
        let roles: Vec<&str> = Role::ALL.iter().map(|role| role.as_str()).collect();
        let roles: Vec<String> = roles.chunks(8).map(|line| line.join(", ")).collect();
        let mut text = format!(
            "# What each column means. Edit it, and pass it back with --mapping.\n#\n\
             # To monitor any numeric column, give it a component, or target = true. \
             To stop, set target = false.\n\
             # Roles:\n#   {}\n\
             format = {FORMAT}\n\
             # time = \"the column of times\"\n# turbine = \"the column of turbine names\"\n\
             # tag = \"the column of signal names, in a table with a row for each signal and \
             time\"\n\
             # value = \"its column of values\"\n\n\
             # [logs]\n# \"a file's name\" = \"status_log\"   # or \"logbook\"\n\n\
             # A log's text can be any of {}.\n\
             # [texts]\n# \"a text, as inspect shows it\" = \"standby\"\n\n[signals]\n",
            roles.join(",\n#   "),
            TextMeaning::choices()
        );
        for signal in signals {
            let _ = writeln!(text, "{}", mapping_line(signal));
        }
        text
    }

    /// The signals that the mapping lists. Their names and the vendor profiles fill in what it
    /// leaves out.
    pub fn signals(&self) -> Result<Vec<Signal>> {
        let headers: Vec<String> = self.signals.keys().cloned().collect();
        let interpreter = Interpreter {
            mapping: Some(self),
            profile: Profile::recognise(&headers),
            descriptions: &Descriptions::default(),
        };
        let signals = headers.iter().map(|header| {
            let signal = interpreter.meaning(header, "").into_signal(header.parse()?);
            signal.check().map(|()| signal)
        });
        signals.collect()
    }

    /// Adds the columns that `other` lists, replacing any of the same name.
    pub fn extend(&mut self, other: Self) {
        self.signals.extend(other.signals);
    }

    pub(crate) fn columns(&self) -> impl Iterator<Item = &str> {
        self.signals.keys().map(String::as_str)
    }

    /// Whether the mapping says what a column means.
    pub fn lists(&self, header: &str) -> bool {
        self.signals.contains_key(header)
    }

    /// The values of a column that are read as missing.
    pub fn failure_codes(&self, header: &str) -> &[f32] {
        self.signals
            .get(header)
            .map_or(&[], |entry| &entry.failure_codes)
    }

    /// What the user says of a column. Its unit, and a target's component, default to those that
    /// were recognised.
    pub(super) fn meaning(&self, header: &str, recognised: Meaning) -> Meaning {
        let Some(entry) = self.signals.get(header) else {
            return recognised;
        };
        let statistic = entry.statistic.unwrap_or(Statistic::Mean);
        let unit = entry.unit.clone().unwrap_or(recognised.unit);
        let recognised_component = recognised
            .component
            .filter(|_| recognised.role == entry.role);
        let component = entry.component.clone().or(recognised_component);
        let usual = Meaning::new(entry.role, statistic, unit, component, Meaning::MAPPED);

        let stated_or_usual = entry.component.clone().or(usual.component.clone());
        let component = match entry.target {
            Some(false) => None,
            Some(true) => stated_or_usual.or(Some(Component::other())),
            None => stated_or_usual,
        };
        Meaning { component, ..usual }
    }
}
