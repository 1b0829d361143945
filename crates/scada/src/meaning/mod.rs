//! Decides what a column means. The sources, in order of authority, are the user's mapping, a
//! vendor profile, a table of descriptions, and the words of the header. `signals::values` then
//! checks the meaning against the column's values.
//!
//! The vocabulary gives each word of a header a *concept*, which is the same in all languages and
//! abbreviations: `pwr` has the concept `power`. Rules turn a header's concepts into a role and a
//! component.

mod descriptions;
mod mapping;
mod profile;
mod splitting;
mod vocabulary;
mod words;

use rotorwatch_domain::{Component, Role, Signal, SignalName, Statistic, Unit};

pub use self::mapping::Mapping;
pub(crate) use self::{
    descriptions::Descriptions,
    mapping::{Author, LogColumnNames, mapping_line, toml_string},
    profile::Profile,
    words::{Words, split_unit},
};
use crate::heading::Heading;

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Meaning {
    pub(crate) role: Option<Role>,
    pub(crate) statistic: Statistic,
    /// The unit as the file or the user states it. It may be empty.
    pub(crate) unit: Unit,
    /// The component that the column is monitored for. `None` unless the column is a target.
    pub(crate) component: Option<Component>,
    /// The component that the column is measured on, whether it is a target or not.
    pub(crate) measured_on: Option<Component>,
    /// How uncertain the meaning is. Of the columns that claim one role, the one with the least
    /// doubt gets it. It is a rank, and not a `rotorwatch_domain::Doubt`, which is a remark.
    pub(crate) doubt: usize,
}

impl Meaning {
    /// The doubt of a meaning from the user's mapping.
    const MAPPED: usize = 0;
    /// The doubt of a meaning from a vendor profile. Any guess from words has more.
    pub(crate) const PROFILED: usize = 1;

    /// Builds a meaning in which a mean power or a mean component temperature is a target, and
    /// nothing else is.
    pub(crate) fn new(
        role: Option<Role>,
        statistic: Statistic,
        unit: Unit,
        component: Option<Component>,
        doubt: usize,
    ) -> Self {
        let measured_on = component.clone();
        let component = match role {
            _ if statistic != Statistic::Mean => None,
            Some(Role::Power) => component.or(Some(Component::performance())),
            Some(Role::Temperature) => component.or(Some(Component::other())),
            _ => None,
        };
        Self {
            role,
            statistic,
            unit,
            component,
            measured_on,
            doubt,
        }
    }

    pub(crate) fn into_signal(self, name: SignalName) -> Signal {
        Signal {
            name,
            role: self.role,
            statistic: self.statistic,
            unit: self.unit,
            component: self.component,
        }
    }

    pub(crate) fn is_mapped(&self) -> bool {
        self.doubt == Self::MAPPED
    }

    /// Whether the meaning comes only from the words of a header or a description.
    pub(crate) fn is_from_words(&self) -> bool {
        self.doubt > Self::PROFILED
    }

    /// Whether the column is any statistic of a component's or the outdoor temperature.
    pub(crate) fn is_temperature(&self) -> bool {
        matches!(
            self.role,
            Some(Role::Temperature | Role::AmbientTemperature)
        )
    }

    /// Whether the column is the mean of `role`.
    pub(crate) fn is(&self, role: Role) -> bool {
        self.role == Some(role) && self.statistic == Statistic::Mean
    }
}

/// The sources of meaning for one table.
#[derive(Clone, Copy)]
pub(crate) struct Interpreter<'a> {
    pub(crate) mapping: Option<&'a Mapping>,
    pub(crate) profile: Option<&'static Profile>,
    pub(crate) descriptions: &'a Descriptions,
}

impl Interpreter<'_> {
    /// The column of times that the mapping, or else the profile, names.
    pub(crate) fn time_column(&self, heading: &Heading) -> Option<usize> {
        let mapped = self
            .mapping
            .and_then(|mapping| heading.column(mapping.time.as_ref()?));
        mapped.or_else(|| heading.column(self.profile?.time.as_ref()?))
    }

    /// The column of turbine names that the mapping, or else the profile, names.
    pub(crate) fn turbine_column(&self, heading: &Heading) -> Option<usize> {
        let mapped = self
            .mapping
            .and_then(|mapping| heading.column(mapping.turbine.as_ref()?));
        mapped.or_else(|| heading.column(self.profile?.turbine.as_ref()?))
    }

    /// What a column means. `unit` is from a row of units or from the cells, and may be empty.
    pub(crate) fn meaning(&self, header: &str, unit: &str) -> Meaning {
        let words = Words::of(header, unit);
        let profiled = self
            .profile
            .and_then(|profile| profile.meaning(header, &words));
        let described = || self.descriptions.meaning(header, self.profile);
        let mut meaning = profiled
            .or_else(described)
            .unwrap_or_else(|| words.meaning());
        if let Some(mapping) = self.mapping {
            meaning = mapping.meaning(header, meaning);
        }
        meaning
    }
}
