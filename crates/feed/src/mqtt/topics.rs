//! What a topic says of its message's turbine and signal.

use std::str::FromStr;

use rotorwatch_domain::{Error, Result};
use rotorwatch_scada::live::is_evident_turbine_name;

const TURBINE: &str = "{turbine}";
const SIGNAL: &str = "{signal}";
const LONGEST_PATTERN_BYTES: usize = 1000;

/// An MQTT topic filter in which `{turbine}` and `{signal}` may stand for levels. `{signal}` at the end takes all levels that
/// are left.
#[derive(Clone, Debug)]
pub struct TopicPattern {
    levels: Vec<String>,
}

/// What one topic names. A signal of several levels has full stops between them, as nested keys have.
#[derive(Debug, Default, PartialEq)]
pub(super) struct TopicNames {
    /// By `{turbine}`.
    pub(super) turbine: Option<String>,
    /// Without that: a level that reads like a turbine's name, or else the level of the first `+`.
    pub(super) guessed_turbine: Option<String>,
    /// By `{signal}`; else the levels after the turbine's; else the last level.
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
                    "in a topic filter, +, {TURBINE} and {SIGNAL} each fill a whole level, and # the last"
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

    /// What to subscribe to.
    pub(crate) fn filter(&self) -> String {
        let levels = self
            .levels
            .iter()
            .enumerate()
            .map(|(index, level)| match level.as_str() {
                SIGNAL if index + 1 == self.levels.len() => "#",
                TURBINE | SIGNAL => "+",
                other => other,
            });
        levels.collect::<Vec<_>>().join("/")
    }

    /// Absent if the topic does not match.
    pub(super) fn names(&self, topic: &str) -> Option<TopicNames> {
        let levels: Vec<&str> = topic.split('/').collect();
        let mut turbine_level = None;
        let mut first_wildcard_level = None;
        let mut signal_levels = Vec::new();
        let mut matched = 0;
        for (index, pattern) in self.levels.iter().enumerate() {
            if pattern == "#" || (pattern == SIGNAL && index + 1 == self.levels.len()) {
                signal_levels.extend(levels.iter().skip(index).filter(|_| pattern == SIGNAL));
                matched = levels.len();
                break;
            }
            let level = *levels.get(index)?;
            match pattern.as_str() {
                TURBINE => turbine_level = Some(index),
                SIGNAL => signal_levels.push(level),
                "+" => first_wildcard_level = first_wildcard_level.or(Some(index)),
                literal if literal == level => {}
                _ => return None,
            }
            matched += 1;
        }
        if matched < levels.len() {
            return None;
        }
        // `T1` at the end of a topic may be a thermometer, so the first such level is the one.
        let guessed_level = levels
            .iter()
            .position(|level| is_evident_turbine_name(level))
            .or(first_wildcard_level);
        if signal_levels.is_empty() && !self.levels.iter().any(|level| level == SIGNAL) {
            let first = turbine_level
                .or(guessed_level)
                .map_or(levels.len() - 1, |level| level + 1);
            signal_levels = levels[first..].to_vec();
        }
        Some(TopicNames {
            turbine: turbine_level.map(|level| levels[level].to_owned()),
            guessed_turbine: guessed_level
                .filter(|_| turbine_level.is_none())
                .map(|level| levels[level].to_owned()),
            signal: Some(signal_levels.join(".")).filter(|signal| !signal.is_empty()),
        })
    }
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
