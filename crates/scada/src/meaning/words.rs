//! Recognition by the words, abbreviations and units of a header. The words and rules are in `vocabulary.toml`.

use std::{collections::HashMap, sync::LazyLock};

use rotorwatch_domain::{Component, Role, Statistic, Unit};
use serde::Deserialize;

use super::Meaning;

static VOCABULARY: LazyLock<Vocabulary> = LazyLock::new(|| {
    let mut vocabulary: Vocabulary =
        toml::from_str(include_str!("../../vocabulary.toml")).expect("the built-in vocabulary is valid");
    let words = vocabulary
        .words
        .iter()
        .flat_map(|(concept, words)| words.iter().map(move |word| (word.clone(), concept.clone())));
    vocabulary.concepts = words.collect();
    vocabulary
});

#[derive(Deserialize)]
struct Vocabulary {
    roles: Vec<Rule>,
    components: Vec<Rule>,
    parts: Vec<String>,
    words: HashMap<String, Vec<String>>,
    #[serde(skip)]
    concepts: HashMap<String, String>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Rule {
    role: Option<Role>,
    component: Option<Component>,
    when: Vec<String>,
    #[serde(default)]
    unless: Vec<String>,
}

/// A header, taken apart.
pub(crate) struct Words {
    /// In lower case, each with its concept; `number` and `unknown` stand for those that have none.
    words: Vec<(String, &'static str)>,
    /// What the unit implies, such as a temperature for °C.
    implied: Option<&'static str>,
    /// From brackets or a row of units.
    unit: Unit,
}

/// The header without a unit in brackets at its end, and that unit.
pub(super) fn split_unit(header: &str) -> (&str, Unit) {
    let bracketed = header.strip_suffix([')', ']']).and_then(|rest| rest.rsplit_once(['(', '[']));
    let is_unit = |text: &str| {
        let word = text.len() > 3
            && text.chars().all(char::is_alphabetic)
            && concept(&text.to_lowercase()).is_none_or(|c| !matches!(c, "energy" | "reactive"));
        Unit::new(text).standard().is_some()
            || (text.len() <= 6 && !word && concept(&text.to_lowercase()).is_none_or(|c| !is_statistic(c)))
    };
    match bracketed {
        Some((name, unit)) if is_unit(unit) => (name.trim_end(), Unit::new(unit)),
        _ => (header, Unit::default()),
    }
}

fn is_statistic(concept: &str) -> bool {
    concept.parse::<Statistic>().is_ok()
}

fn concept(word: &str) -> Option<&'static str> {
    VOCABULARY.concepts.get(word).map(String::as_str)
}

/// Splits `genbearingtemp` into known words, longest first.
fn segment(text: &str) -> Option<Vec<&str>> {
    // The search is exponential, and no real compound is longer.
    if text.len() > 40 {
        return None;
    }
    if concept(text).is_some() {
        return Some(vec![text]);
    }
    (3..text.len().saturating_sub(1))
        .rev()
        .filter(|&cut| text.is_char_boundary(cut) && concept(&text[..cut]).is_some())
        .find_map(|cut| Some([vec![&text[..cut]], segment(&text[cut..])?].concat()))
}

/// Splits at changes of case, as in `HVTrafoTemp`.
fn humps(text: &str) -> Vec<&str> {
    let letters: Vec<(usize, char)> = text.char_indices().collect();
    let starts = (1..letters.len()).filter(|&i| {
        let next_is_lower = letters.get(i + 1).is_some_and(|(_, next)| next.is_lowercase());
        letters[i].1.is_uppercase() && (letters[i - 1].1.is_lowercase() || next_is_lower)
    });
    let bounds: Vec<usize> =
        [0].into_iter().chain(starts.map(|i| letters[i].0)).chain([text.len()]).collect();
    bounds.windows(2).map(|pair| &text[pair[0]..pair[1]]).collect()
}

fn split_words(text: &str) -> Vec<(String, &'static str)> {
    let mut words = Vec::new();
    let known = |word: &str| (word.to_owned(), concept(word).unwrap_or("unknown"));
    let mut rest = text;
    while let Some(start) = rest.find(char::is_alphanumeric) {
        rest = &rest[start..];
        let digits = rest.starts_with(char::is_numeric);
        let (run, after) = rest.split_at(
            rest.find(|c: char| !c.is_alphanumeric() || c.is_numeric() != digits).unwrap_or(rest.len()),
        );
        rest = after;
        if digits {
            // The "10min" of an averaging period is not a minimum.
            let period = rest.get(..3).is_some_and(|next| next.eq_ignore_ascii_case("min")) && run == "10";
            rest = if period { &rest[3..] } else { rest };
            words.push((run.to_owned(), if period { "filler" } else { "number" }));
            continue;
        }
        let lower = run.to_lowercase();
        let by_humps: Vec<_> = (humps(run).into_iter().map(str::to_lowercase))
            .flat_map(|hump| {
                segment(&hump)
                    .map_or_else(|| vec![known(&hump)], |parts| parts.into_iter().map(known).collect())
            })
            .collect();
        match segment(&lower) {
            Some(parts) if parts.len() == 1 || by_humps.iter().any(|(_, concept)| *concept == "unknown") => {
                words.extend(parts.into_iter().map(known))
            }
            _ => words.extend(by_humps),
        }
    }
    words
}

impl Words {
    pub(crate) fn of(header: &str, unit: &str) -> Self {
        let (name, own) = split_unit(header);
        // A dash stands for no unit.
        let unit = [own, Unit::new(unit)]
            .into_iter()
            .find(|unit| !["", "-"].contains(&unit.as_str()))
            .unwrap_or_default();
        let implied = match unit.standard() {
            Some("°C") => Some("temperature"),
            Some("kW") => Some("watt"),
            Some("kvar") => Some("reactive"),
            Some("m/s") => Some("speed"),
            Some("rpm") => Some("rpm"),
            Some("°") => Some("angle"),
            _ if unit.as_str() == "%" => Some("percent"),
            _ => concept(&unit.as_str().to_lowercase())
                .filter(|c| matches!(*c, "energy" | "apparent" | "percent" | "frequency")),
        };
        Self { words: split_words(name), implied, unit }
    }

    /// For text that is not a header, such as a logbook's remark.
    pub(crate) fn of_text(text: &str) -> Self {
        Self { words: split_words(text), implied: None, unit: Unit::default() }
    }

    pub(crate) fn has(&self, concept: &str) -> bool {
        let mut own = self.words.iter().map(|(_, concept)| *concept).chain(self.implied);
        own.any(|own| {
            own == concept || (concept == "part" && VOCABULARY.parts.iter().any(|part| part == own))
        })
    }

    pub(crate) fn has_word(&self, word: &str) -> bool {
        self.words.iter().any(|(own, _)| own == word)
    }

    /// Whether it has any word, and no concept but these and fillers.
    pub(crate) fn is_only(&self, concepts: &[&str]) -> bool {
        !self.words.is_empty() && self.words.iter().all(|(_, own)| *own == "filler" || concepts.contains(own))
    }

    fn first_fit<'r>(&self, rules: &'r [Rule]) -> Option<&'r Rule> {
        rules.iter().find(|rule| {
            rule.when.iter().any(|all| all.split(' ').all(|concept| self.has(concept)))
                && !rule.unless.iter().any(|concept| self.has(concept))
        })
    }

    pub(crate) fn component(&self) -> Option<Component> {
        self.first_fit(&VOCABULARY.components)?.component.clone()
    }

    /// The stated unit, or else one among the last words that can measure `role`, as in `power_kw`.
    pub(crate) fn unit(&self, role: Option<Role>) -> Unit {
        let Some(standard) = role.and_then(Role::standard_unit).filter(|_| !self.unit.is_stated()) else {
            return self.unit.clone();
        };
        let words: Vec<&str> = self
            .words
            .iter()
            .filter(|(_, concept)| !is_statistic(concept))
            .map(|(word, _)| word.as_str())
            .collect();
        let endings = [2, 1]
            .into_iter()
            .filter_map(|count| words.len().checked_sub(count))
            .map(|start| Unit::new(&words[start..].concat()));
        let anywhere = words.iter().filter(|word| word.len() > 1).map(|word| Unit::new(word));
        endings.chain(anywhere).find(|unit| unit.standard() == Some(standard)).unwrap_or_default()
    }

    pub(crate) fn meaning(&self) -> Meaning {
        let role = self.first_fit(&VOCABULARY.roles).and_then(|rule| rule.role);
        let fits = |role: &Role| {
            role.standard_unit().zip(self.unit.standard()).is_none_or(|(wanted, own)| wanted == own)
        };
        let role = role.filter(fits);
        let statistic =
            [Statistic::Std, Statistic::Min, Statistic::Max].into_iter().find(|s| self.has(s.as_str()));
        let doubts = self.words.iter().map(|(_, concept)| match *concept {
            "unknown" => 4,
            "estimated" | "generator" | "converter" | "rotor" | "bearing" => 2,
            "number" => 1,
            _ => 0,
        });
        let doubt = Meaning::PROFILED
            + 1
            + doubts.sum::<usize>()
            + usize::from(role == Some(Role::Power) && !self.has("power")) * 3;
        let component = self.component().filter(|_| role == Some(Role::Temperature));
        Meaning::new(role, statistic.unwrap_or(Statistic::Mean), self.unit(role), component, doubt)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn headers_are_recognised_in_any_case_and_order() {
        // Header, then role, unit and component; a dash for none.
        let cases = "
            ActivePower | power - performance
            LV ActivePower (kW) | power kW performance
            power_active_MW | power MW performance
            PowerkW | power kW performance
            P [W] | power W performance
            ReactivePower | reactive_power - -
            Power (kVAr) | reactive_power kvar -
            Theoretical_Power_Curve (KWh) | - KWh -
            TheoreticalPower | possible_power - -
            power_possible | possible_power - -
            Rated power (kW) | - kW -
            Power factor | power_factor - -
            Power setpoint | power_setpoint - -
            Power, Max (kW) | power kW -
            Wind Speed (m/s) | wind_speed m/s -
            WINDSPEED_10min_km_h | wind_speed km/h -
            Windgeschwindigkeit | wind_speed - -
            wind_dir_deg | wind_direction ° -
            Yaw error | vane - -
            NacellePosition | nacelle_position - -
            Nacelle ambient temperature (°F) | ambient_temperature °F -
            T_amb | ambient_temperature - -
            gen_bearing_temp_de | temperature - generator_bearing
            genbearingtemp | temperature - generator_bearing
            TempOilGearbox_K | temperature K gearbox
            HVTrafo L2 [degC] | temperature °C transformer
            Stator temp phase W | temperature - generator
            Generator cooling air temperature | temperature - generator
            Pitch C | pitch - -
            GenRPM | generator_speed rpm -
            Air pressure (mbar) | air_pressure hPa -";
        for case in cases.trim().lines() {
            let (header, expected) = case.trim().split_once(" | ").unwrap();
            let meaning = Words::of(header, "").meaning();
            let parts = [
                meaning.role.map(|role| role.to_string()),
                Some(meaning.unit.to_string()).filter(|unit| !unit.is_empty()),
                meaning.component.map(|component| component.to_string()),
            ];
            assert_eq!(parts.map(|part| part.unwrap_or("-".into())).join(" "), expected, "{header}");
        }
    }

    #[test]
    fn every_rule_speaks_of_known_concepts_and_every_word_has_one() {
        let vocabulary = &*VOCABULARY;
        for rule in vocabulary.roles.iter().chain(&vocabulary.components) {
            for concept in
                rule.when.iter().flat_map(|all| all.split(' ')).chain(rule.unless.iter().map(String::as_str))
            {
                assert!(
                    vocabulary.words.contains_key(concept)
                        || ["part", "unknown", "number"].contains(&concept),
                    "{concept}"
                );
            }
        }
        assert_eq!(vocabulary.concepts.len(), vocabulary.words.values().map(Vec::len).sum::<usize>());
    }
}
