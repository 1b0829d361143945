//! Finds a message's turbine and signal in its topic.

use std::str::FromStr;

use rotorwatch_domain::{Error, Result};
use rotorwatch_scada::live::is_evident_turbine_name;

const TURBINE: &str = "{turbine}";
const SIGNAL: &str = "{signal}";
const LONGEST_PATTERN_BYTES: usize = 1000;

/// An MQTT topic filter in which `{turbine}` and `{signal}` may stand for levels. `{signal}` at the
/// end matches all remaining levels.
#[derive(Clone, Debug)]
pub struct TopicPattern {
    levels: Vec<String>,
}

/// The names in one topic. If a signal spans several levels, they are joined with full stops, as a
/// message's nested keys are.
#[derive(Debug, Default, PartialEq)]
pub(super) struct TopicNames {
    /// The level that `{turbine}` matches.
    pub(super) turbine: Option<String>,
    /// If the pattern has no `{turbine}`: a level that looks like a turbine's name, or else the
    /// level that the first `+` matches.
    pub(super) guessed_turbine: Option<String>,
    /// The levels that `{signal}` matches. If the pattern has none: the levels after the turbine's,
    /// or the last level if no level names a turbine.
    pub(super) signal: Option<String>,
}

impl FromStr for TopicPattern {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let levels: Vec<String> = text.split('/').map(str::to_owned).collect();
        for (index, level) in levels.iter().enumerate() {
            let is_wildcard = ["+", TURBINE, SIGNAL].contains(&level.as_str())
                || (level == "#" && index + 1 == levels.len());
            if !is_wildcard && level.contains(['+', '#', '{', '}', '\0']) {
                return Err(Error::invalid(format!(
                    "in a topic filter, +, {TURBINE} and {SIGNAL} each fill a whole level, \
                     and # the last"
                )));
            }
        }
        if text.is_empty()
            || text.len() > LONGEST_PATTERN_BYTES
            || text.matches(TURBINE).count() > 1
        {
            return Err(Error::invalid(format!(
                "a topic filter has 1 to {LONGEST_PATTERN_BYTES} bytes, and {TURBINE} at most once"
            )));
        }
        Ok(Self { levels })
    }
}

impl TopicPattern {
    pub(super) fn everything() -> Self {
        Self {
            levels: vec!["#".to_owned()],
        }
    }

    /// The plain MQTT filter to subscribe to, with wildcards in place of the placeholders.
    pub(crate) fn filter(&self) -> String {
        let mut filter_levels = Vec::new();
        for (index, level) in self.levels.iter().enumerate() {
            filter_levels.push(match level.as_str() {
                SIGNAL if self.is_last_level(index) => "#",
                TURBINE | SIGNAL => "+",
                other => other,
            });
        }
        filter_levels.join("/")
    }

    fn is_last_level(&self, index: usize) -> bool {
        index + 1 == self.levels.len()
    }

    /// The turbine and the signal that `topic` names. `None` if it does not match this pattern.
    pub(super) fn names(&self, topic: &str) -> Option<TopicNames> {
        let levels: Vec<&str> = topic.split('/').collect();
        let Captures {
            turbine_index,
            first_wildcard_index,
            mut signal_levels,
        } = self.captures(&levels)?;

        // The first level that looks like a turbine is taken, since `T1` at the end of a topic may
        // be a thermometer.
        let guessed_index = match turbine_index {
            Some(_) => None,
            None => levels
                .iter()
                .position(|level| is_evident_turbine_name(level))
                .or(first_wildcard_index),
        };
        if !self.levels.iter().any(|level| level == SIGNAL) {
            let signal_start = match turbine_index.or(guessed_index) {
                Some(index) => index + 1,
                None => levels.len() - 1,
            };
            signal_levels = levels[signal_start..].to_vec();
        }

        Some(TopicNames {
            turbine: turbine_index.map(|index| levels[index].to_owned()),
            guessed_turbine: guessed_index.map(|index| levels[index].to_owned()),
            signal: Some(signal_levels.join(".")).filter(|signal| !signal.is_empty()),
        })
    }

    /// Matches a topic's `levels` against this pattern. `None` if they do not match.
    fn captures<'a>(&self, levels: &[&'a str]) -> Option<Captures<'a>> {
        let mut captures = Captures::default();
        for (index, pattern) in self.levels.iter().enumerate() {
            if pattern == "#" {
                return Some(captures);
            }
            if pattern == SIGNAL && self.is_last_level(index) {
                captures.signal_levels.extend(levels.iter().skip(index));
                return Some(captures);
            }
            let level = *levels.get(index)?;
            match pattern.as_str() {
                TURBINE => captures.turbine_index = Some(index),
                SIGNAL => captures.signal_levels.push(level),
                "+" => {
                    captures.first_wildcard_index.get_or_insert(index);
                }
                literal if literal == level => {}
                _ => return None,
            }
        }
        (levels.len() == self.levels.len()).then_some(captures)
    }
}

/// What a pattern's placeholders and wildcards match in one topic.
#[derive(Default)]
struct Captures<'a> {
    /// The index of the level that `{turbine}` matches.
    turbine_index: Option<usize>,
    /// The index of the level that the first `+` matches.
    first_wildcard_index: Option<usize>,
    /// The levels that `{signal}` matches.
    signal_levels: Vec<&'a str>,
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_feed_finds_the_turbine_and_the_signal_in_a_topic() {
        // The pattern, its filter, a topic, and the topic's turbine, guessed turbine and signal.
        let cases = [
            (
                "w/{turbine}/{signal}",
                "w/+/#",
                "w/A/gear/oil",
                Some(["A", "", "gear.oil"]),
            ),
            (
                "w/{signal}/{turbine}",
                "w/+/+",
                "w/power/É",
                Some(["É", "", "power"]),
            ),
            ("w/{turbine}/#", "w/+/#", "w/A", Some(["A", "", ""])),
            ("#", "#", "site/WTG03/T1", Some(["", "WTG03", "T1"])),
            (
                "w/+/power",
                "w/+/power",
                "w/Anna/power",
                Some(["", "Anna", "power"]),
            ),
            ("#", "#", "plant/power", Some(["", "", "power"])),
            ("w/{turbine}", "w/+", "w/A/power", None),
            ("w/{turbine}/power", "w/+/power", "w/A", None),
        ];
        for (pattern, filter, topic, expected) in cases {
            let pattern: TopicPattern = pattern.parse().unwrap();
            assert_eq!(pattern.filter(), filter);
            let names = pattern
                .names(topic)
                .map(|names| [names.turbine, names.guessed_turbine, names.signal]);
            let names = names.map(|names| names.map(Option::unwrap_or_default));
            assert_eq!(
                names,
                expected.map(|names| names.map(str::to_owned)),
                "{topic}"
            );
        }
        for pattern in ["", "a/#/b", "a/x+", "{turbines}", "{turbine}/{turbine}"] {
            assert!(pattern.parse::<TopicPattern>().is_err(), "{pattern}");
        }
    }
}
