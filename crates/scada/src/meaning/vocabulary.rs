//! The words and rules in the `vocabulary` folder, loaded once.

use std::{collections::HashMap, sync::LazyLock};

use rotorwatch_domain::{Component, Role};
use serde::Deserialize;

use crate::spelling::spellings;

const WORD_LISTS: [&str; 8] = [
    include_str!("../../vocabulary/english.toml"),
    include_str!("../../vocabulary/iec-61400-25.toml"),
    include_str!("../../vocabulary/german.toml"),
    include_str!("../../vocabulary/spanish.toml"),
    include_str!("../../vocabulary/portuguese.toml"),
    include_str!("../../vocabulary/french.toml"),
    include_str!("../../vocabulary/italian-and-dutch.toml"),
    include_str!("../../vocabulary/chinese.toml"),
];

pub(super) static RULES: LazyLock<Rules> = LazyLock::new(|| {
    toml::from_str(include_str!("../../vocabulary/rules.toml"))
        .expect("the built-in rules are valid")
});

static CONCEPTS_BY_WORD: LazyLock<HashMap<String, String>> =
    LazyLock::new(|| entries().into_iter().collect());

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Rules {
    pub(super) roles: Vec<Rule>,
    pub(super) components: Vec<Rule>,
    /// The concepts that count as `part` in the rules.
    pub(super) parts: Vec<String>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Rule {
    pub(super) role: Option<Role>,
    pub(super) component: Option<Component>,
    /// Alternatives, each a set of concepts, with spaces between them, that must all be present.
    pub(super) when: Vec<String>,
    /// Concepts that must not be present.
    #[serde(default)]
    pub(super) unless: Vec<String>,
}

/// Each spelling of each word, with its concepts.
fn entries() -> Vec<(String, String)> {
    let mut entries = Vec::new();
    for list in WORD_LISTS {
        let words_by_concepts: HashMap<String, Vec<String>> =
            toml::from_str(list).expect("the built-in vocabularies are valid");
        for (concepts, words) in words_by_concepts {
            for spelling in words.iter().flat_map(|word| spellings(word)) {
                entries.push((spelling, concepts.clone()));
            }
        }
    }
    entries
}

/// The concepts of a word or phrase, with spaces between them. The word is in lower case and has no
/// accents.
pub(super) fn concepts(word: &str) -> Option<&'static str> {
    CONCEPTS_BY_WORD.get(word).map(String::as_str)
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    #[test]
    fn a_word_has_one_meaning_in_all_languages() {
        let clashes: Vec<_> = entries()
            .into_iter()
            .filter(|(word, meaning)| concepts(word) != Some(meaning))
            .collect();
        assert_eq!(clashes, []);
    }

    #[test]
    fn rules_and_other_languages_use_only_the_concepts_that_english_has() {
        let english: HashMap<String, Vec<String>> = toml::from_str(WORD_LISTS[0]).unwrap();
        let mut english_concepts: BTreeSet<&str> =
            english.keys().flat_map(|key| key.split(' ')).collect();
        english_concepts.extend(["part", "unknown", "number"]);
        let rules = RULES.roles.iter().chain(&RULES.components);
        let in_rules = rules.flat_map(|rule| rule.when.iter().chain(&rule.unless));
        for used in in_rules
            .chain(&RULES.parts)
            .chain(CONCEPTS_BY_WORD.values())
        {
            assert!(
                used.split(' ')
                    .all(|concept| english_concepts.contains(concept)),
                "{used}"
            );
        }
    }
}
