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
        include_str!("../../profiles/engie.toml"),
        include_str!("../../profiles/greenbyte.toml"),
        include_str!("../../profiles/openoa.toml"),
    ];
    files.map(|text| toml::from_str(text).expect("the built-in profiles are valid")).into()
});

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Profile {
    pub(crate) name: String,
    /// It applies to a table that has one of these in a column's name, or in a line above its header.
    marks: Vec<String>,
    pub(crate) time: Option<String>,
    pub(crate) turbine: Option<String>,
    /// A table of descriptions to look for beside the file, and in the folder above.
    pub(crate) descriptions: Option<String>,
    /// The endings that name a statistic.
    #[serde(default)]
    statistics: BTreeMap<String, Statistic>,
    /// By name, without unit or statistic.
    signals: BTreeMap<String, Entry>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Entry {
    role: Option<Role>,
    /// For a header that states none.
    #[serde(default)]
    unit: Unit,
    component: Option<Component>,
}

impl Profile {
    pub(crate) fn of(heading: &Heading) -> Option<&'static Self> {
        PROFILES.iter().find(|profile| profile.marks.iter().any(|mark| heading.mentions(mark)))
    }

    /// From the names of the columns alone.
    pub(super) fn recognise(headers: &[String]) -> Option<&'static Self> {
        PROFILES.iter().find(|profile| {
            profile.marks.iter().any(|mark| headers.iter().any(|header| header.contains(mark)))
        })
    }

    /// A header's name without its unit and statistic, and that statistic.
    pub(super) fn split<'h>(&self, header: &'h str) -> (&'h str, Statistic) {
        let (name, _) = split_unit(header);
        let stripped = self.statistics.iter().find_map(|(ending, &statistic)| {
            let (stem, own) = name.split_at_checked(name.len().checked_sub(ending.len())?)?;
            own.eq_ignore_ascii_case(ending).then_some((stem, statistic))
        });
        stripped.unwrap_or((name, Statistic::Mean))
    }

    pub(super) fn meaning(&self, header: &str, words: &Words) -> Option<Meaning> {
        let (name, statistic) = self.split(header);
        let (_, entry) = self.signals.iter().find(|(known, _)| known.eq_ignore_ascii_case(name))?;
        // A role's own unit is left unstated, so that values which contradict it are still noticed.
        let usual = entry.role.and_then(Role::standard_unit) == Some(entry.unit.as_str());
        let unit = Some(words.unit(None))
            .filter(|stated| stated.is_stated() || usual)
            .unwrap_or_else(|| entry.unit.clone());
        Some(Meaning::new(entry.role, statistic, unit, entry.component.clone(), Meaning::PROFILED))
    }
}
