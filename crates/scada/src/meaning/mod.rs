//! What a column means. In order of authority: the user's mapping, a vendor profile, a table of descriptions,
//! and the words of its header. The column's values then have their say, in `signals::values`.

mod descriptions;
mod mapping;
mod profile;
mod splitting;
mod vocabulary;
mod words;

use rotorwatch_domain::{Component, Role, Statistic, Unit};

pub use self::mapping::Mapping;
pub(crate) use self::{
    descriptions::Descriptions,
    mapping::{Author, LogColumnNames, mapping_line, toml_string},
    profile::Profile,
    words::{Words, split_unit},
};

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Meaning {
    pub(crate) role: Option<Role>,
    pub(crate) statistic: Statistic,
    /// As the file or the user states it.
    pub(crate) unit: Unit,
    /// Set for a target.
    pub(crate) component: Option<Component>,
    /// The component that it is measured on, whether it is a target or not.
    pub(crate) part: Option<Component>,
    /// Of the columns that claim one role, the least doubtful gets it. Zero for the user's own word.
    pub(crate) doubt: usize,
}

impl Meaning {
    /// Doubt is this for a profile's word, and higher for any guess.
    pub(crate) const PROFILED: usize = 1;

    /// The meaning that makes a target of every mean power and component temperature.
    pub(crate) fn new(
        role: Option<Role>,
        statistic: Statistic,
        unit: Unit,
        component: Option<Component>,
        doubt: usize,
    ) -> Self {
        let part = component.clone();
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
            part,
            doubt,
        }
    }

    pub(crate) fn is_mapped(&self) -> bool {
        self.doubt == 0
    }

    /// Whether only the words of a header or a description gave it.
    pub(crate) fn is_from_words(&self) -> bool {
        self.doubt > Self::PROFILED
    }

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
    /// `unit` is from a row of units or from the cells, and may be empty.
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
