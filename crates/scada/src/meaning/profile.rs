//! Vendor profiles: what one vendor's column names mean. Each is a file in `profiles/`.

use std::{collections::BTreeMap, sync::LazyLock};

use rotorwatch_domain::{Component, Role, Statistic, Unit};
use serde::Deserialize;

use super::{Meaning, Words, words::split_unit};
use crate::heading::Heading;

static PROFILES: LazyLock<Vec<Profile>> = LazyLock::new(|| {
    let files = [
        include_str!("../../profiles/care.toml"),
        include_str!("../../profiles/edp.toml"),
        include_str!("../../profiles/enercon.toml"),
        include_str!("../../profiles/engie.toml"),
        include_str!("../../profiles/gamesa.toml"),
        include_str!("../../profiles/greenbyte.toml"),
        include_str!("../../profiles/openoa.toml"),
        include_str!("../../profiles/siemens.toml"),
        include_str!("../../profiles/vestas.toml"),
    ];
    files
        .map(|text| toml::from_str(text).expect("the built-in profiles are valid"))
        .into()
});

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Profile {
    pub(crate) name: String,
    /// The profile applies to a table that has one of these in a column's name, or in a line above
    /// its header.
    marks: Vec<String>,
    pub(crate) time: Option<String>,
    pub(crate) turbine: Option<String>,
    /// A table of descriptions to look for beside the file, and in the folder above.
    pub(crate) descriptions: Option<String>,
    /// The endings that name a statistic.
    #[serde(default)]
    statistics: BTreeMap<String, Statistic>,
    /// The words, in lower case, that name a statistic anywhere in a header.
    #[serde(default)]
    statistic_words: BTreeMap<String, Statistic>,
    /// The words, in lower case, that are not part of a signal's name.
    #[serde(default)]
    ignored_words: Vec<String>,
    /// The vendor's signals, by their names without unit or statistic.
    signals: BTreeMap<String, Entry>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Entry {
    role: Option<Role>,
    /// The unit to use if the header states none.
    #[serde(default)]
    unit: Unit,
    component: Option<Component>,
}

impl Profile {
    pub(crate) fn of(heading: &Heading) -> Option<&'static Self> {
        PROFILES
            .iter()
            .find(|profile| profile.marks.iter().any(|mark| heading.mentions(mark)))
    }

    /// Finds the profile that fits, from the names of the columns alone.
    pub(crate) fn recognise(headers: &[String]) -> Option<&'static Self> {
        PROFILES.iter().find(|profile| {
            profile
                .marks
                .iter()
                .any(|mark| headers.iter().any(|header| header.contains(mark)))
        })
    }

    /// A header's name without its unit and statistic, and that statistic.
    pub(super) fn split<'h>(&self, header: &'h str) -> (&'h str, Statistic) {
        let (name, _) = split_unit(header);
        let stripped = self.statistics.iter().find_map(|(ending, &statistic)| {
            let (stem, suffix) = name.split_at_checked(name.len().checked_sub(ending.len())?)?;
            suffix
                .eq_ignore_ascii_case(ending)
                .then_some((stem, statistic))
        });
        stripped.unwrap_or((name, Statistic::Mean))
    }

    /// Returns a name's words in lower case, without the ignored ones and those that name a
    /// statistic, and that statistic.
    fn bare_words(&self, name: &str) -> (Vec<String>, Option<Statistic>) {
        let mut words = Vec::new();
        let mut statistic = None;
        for word in name
            .split(|c: char| !c.is_alphanumeric())
            .map(str::to_lowercase)
        {
            if let Some(&named) = self.statistic_words.get(&word) {
                statistic = Some(named);
            } else if !word.is_empty() && !self.ignored_words.contains(&word) {
                words.push(word);
            }
        }
        (words, statistic)
    }

    /// The profile's entry for a header, and the statistic that the header names.
    fn entry(&self, header: &str) -> Option<(&Entry, Statistic)> {
        let (name, statistic) = self.split(header);
        if self.statistic_words.is_empty() {
            let (_, entry) = self
                .signals
                .iter()
                .find(|(signal_name, _)| signal_name.eq_ignore_ascii_case(name))?;
            return Some((entry, statistic));
        }
        let (words, named_statistic) = self.bare_words(name);
        let (_, entry) = self
            .signals
            .iter()
            .find(|(signal_name, _)| self.bare_words(signal_name).0 == words)?;
        Some((entry, named_statistic.unwrap_or(statistic)))
    }

    pub(super) fn meaning(&self, header: &str, words: &Words) -> Option<Meaning> {
        let (entry, statistic) = self.entry(header)?;
        // A role's standard unit is left unstated, so that values which contradict it are still
        // noticed.
        let is_standard_unit =
            entry.role.and_then(Role::standard_unit) == Some(entry.unit.as_str());
        let header_unit = words.unit(None);
        let unit = if header_unit.is_stated() || is_standard_unit {
            header_unit
        } else {
            entry.unit.clone()
        };
        Some(Meaning::new(
            entry.role,
            statistic,
            unit,
            entry.component.clone(),
            Meaning::PROFILED,
        ))
    }
}
