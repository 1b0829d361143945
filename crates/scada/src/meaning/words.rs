//! Recognises a column by the words, abbreviations and units of its header. The words and rules are
//! in the `vocabulary` folder.

use rotorwatch_domain::{Component, Role, Statistic, Unit};

use super::{
    Meaning,
    splitting::{Word, split_words},
    vocabulary::{RULES, Rule, concepts},
};
use crate::spelling::half_width;

/// The concepts that name a statistic of the ten minutes.
const STATISTICS: [&str; 5] = ["mean", "min", "max", "std", "deviation"];
/// The concepts that do not change what a header says.
const FILLERS: [&str; 3] = ["filler", "value", "place"];

/// A header's words, each with its concept, and its unit.
pub(crate) struct Words {
    words: Vec<Word>,
    /// The concept that the unit implies, such as `temperature` for °C.
    implied: Option<&'static str>,
    /// The unit, from brackets in the header or from a row of units.
    unit: Unit,
}

/// The header without a unit in brackets at its end, and that unit.
pub(crate) fn split_unit(header: &str) -> (&str, Unit) {
    let bracketed = header
        .strip_suffix([')', ']', '）'])
        .and_then(|unclosed| unclosed.rsplit_once(['(', '[', '（']));
    match bracketed {
        Some((name, unit)) if is_unit(&half_width(unit)) => {
            (name.trim_end(), Unit::new(&half_width(unit)))
        }
        _ => (header, Unit::default()),
    }
}

/// Whether text in brackets is a unit, rather than a word, a statistic or a number.
fn is_unit(text: &str) -> bool {
    /// Shorter runs of letters, such as `rpm`, are taken for symbols and not for words.
    const SHORTEST_WORD: usize = 4;
    const LONGEST_SYMBOL: usize = 6;
    let concept = concepts(&text.to_lowercase()).unwrap_or("unknown");
    let is_word = text.len() >= SHORTEST_WORD
        && text.chars().all(char::is_alphabetic)
        && !matches!(concept, "energy" | "reactive");
    let is_short_symbol = text.len() <= LONGEST_SYMBOL
        && !is_word
        && !STATISTICS.contains(&concept)
        && text.parse::<u32>().is_err();
    Unit::new(text).standard().is_some() || is_short_symbol
}

fn implied_concept(unit: &Unit) -> Option<&'static str> {
    match unit.standard().unwrap_or(unit.as_str()) {
        "°C" => Some("temperature"),
        "kW" => Some("watt"),
        "kvar" => Some("reactive"),
        "m/s" => Some("speed"),
        "rpm" => Some("rpm"),
        "°" => Some("angle"),
        "%" => Some("percent"),
        "V" => Some("voltage"),
        "°/s" | "deg/s" => Some("derived"),
        other => concepts(&other.to_lowercase()).filter(|concept| {
            matches!(
                *concept,
                "energy" | "apparent" | "percent" | "frequency" | "voltage"
            )
        }),
    }
}

impl Words {
    pub(crate) fn of(header: &str, unit: &str) -> Self {
        let (name, bracketed_unit) = split_unit(header);
        // A dash stands for no unit.
        let unit = [bracketed_unit, Unit::new(unit)]
            .into_iter()
            .find(|unit| !["", "-"].contains(&unit.as_str()))
            .unwrap_or_default();
        Self {
            words: split_words(name),
            implied: implied_concept(&unit),
            unit,
        }
    }

    /// The words of a text in which no unit is looked for, such as a logbook's remark.
    pub(crate) fn of_text(text: &str) -> Self {
        Self {
            words: split_words(text),
            implied: None,
            unit: Unit::default(),
        }
    }

    /// Whether any word, or the unit, has the concept `wanted`. `part` stands for any part of a
    /// turbine. To look for a word itself, use [`Self::has_word`].
    pub(crate) fn has(&self, wanted: &str) -> bool {
        let is_part = |concept: &str| RULES.parts.iter().any(|part| part == concept);
        let mut concepts = self
            .words
            .iter()
            .map(|word| word.concept)
            .chain(self.implied);
        concepts.any(|concept| concept == wanted || (wanted == "part" && is_part(concept)))
    }

    pub(crate) fn has_any(&self, wanted: &[&str]) -> bool {
        wanted.iter().any(|concept| self.has(concept))
    }

    /// Whether this very word is present, whatever its concept.
    pub(crate) fn has_word(&self, text: &str) -> bool {
        self.words.iter().any(|word| word.text == text)
    }

    pub(crate) fn has_any_word(&self, texts: &[&str]) -> bool {
        texts.iter().any(|text| self.has_word(text))
    }

    /// Whether there is any word, and every word is a filler or has one of the `allowed` concepts.
    pub(crate) fn is_only(&self, allowed: &[&str]) -> bool {
        let is_allowed =
            |word: &Word| FILLERS.contains(&word.concept) || allowed.contains(&word.concept);
        !self.words.is_empty() && self.words.iter().all(is_allowed)
    }

    /// Whether the words name a statistic and nothing else, as `Avg` does.
    pub(crate) fn is_statistic(&self) -> bool {
        self.has_any(&STATISTICS) && self.is_only(&STATISTICS)
    }

    /// A key that is the same for the mean, the maximum and the other statistics of one sensor.
    pub(crate) fn sensor(&self) -> Vec<String> {
        let mut parts = Vec::new();
        for word in &self.words {
            match word.concept {
                "unknown" | "number" | "place" => parts.push(word.text.clone()),
                concept if STATISTICS.contains(&concept) || FILLERS.contains(&concept) => {}
                "temperature" => {}
                concept => parts.push(concept.to_owned()),
            }
        }
        parts.sort();
        parts
    }

    fn first_matching_rule<'r>(&self, rules: &'r [Rule]) -> Option<&'r Rule> {
        let has_all = |concepts: &String| concepts.split(' ').all(|concept| self.has(concept));
        rules.iter().find(|rule| {
            rule.when.iter().any(has_all) && !rule.unless.iter().any(|concept| self.has(concept))
        })
    }

    pub(crate) fn component(&self) -> Option<Component> {
        self.first_matching_rule(&RULES.components)?
            .component
            .clone()
    }

    /// Whether a rule says that the column is not a measurement, but a counter, a set-point, a
    /// lagged copy or the like.
    pub(crate) fn rules_out_a_measurement(&self) -> bool {
        self.first_matching_rule(&RULES.roles)
            .is_some_and(|rule| rule.role.is_none())
    }

    /// The stated unit, or else a unit of `role` among the words, as in `power_kw`. The last words
    /// are tried first.
    pub(crate) fn unit(&self, role: Option<Role>) -> Unit {
        let Some(standard) = role
            .and_then(Role::standard_unit)
            .filter(|_| !self.unit.is_stated())
        else {
            return self.unit.clone();
        };
        let without_statistics = self
            .words
            .iter()
            .filter(|word| !STATISTICS.contains(&word.concept));
        let words: Vec<&str> = without_statistics.map(|word| word.text.as_str()).collect();
        // A unit may be two words, as in `km_h`.
        let endings = [2, 1]
            .into_iter()
            .filter_map(|count| words.len().checked_sub(count))
            .map(|start| Unit::new(&words[start..].concat()));
        let anywhere = words
            .iter()
            .filter(|word| word.len() > 1)
            .map(|word| Unit::new(word));
        endings
            .chain(anywhere)
            .find(|unit| unit.standard() == Some(standard))
            .unwrap_or_default()
    }

    fn statistic(&self, role: Option<Role>) -> Statistic {
        // A vane is itself a deviation: the wind's from the nacelle.
        if self.has("deviation") && role != Some(Role::Vane) {
            return Statistic::Std;
        }
        let statistics = [Statistic::Std, Statistic::Min, Statistic::Max];
        statistics
            .into_iter()
            .find(|statistic| self.has(statistic.as_str()))
            .unwrap_or(Statistic::Mean)
    }

    /// The doubt of a meaning from these words. It is higher for a header with words that the role
    /// does not explain.
    fn doubt(&self, role: Option<Role>) -> usize {
        const POWER_BY_UNIT_ALONE: usize = 3;
        let mut doubt = Meaning::PROFILED + 1;
        for word in &self.words {
            doubt += match word.concept {
                "unknown" => 4,
                "estimated" | "generator" | "converter" | "rotor" | "bearing" | "winding" => 2,
                "number" => 1,
                _ => 0,
            };
        }
        let is_power_by_unit_alone = role == Some(Role::Power) && !self.has("power");
        if is_power_by_unit_alone {
            doubt + POWER_BY_UNIT_ALONE
        } else {
            doubt
        }
    }

    pub(crate) fn meaning(&self) -> Meaning {
        let fits_the_unit = |role: &Role| {
            role.standard_unit()
                .zip(self.unit.standard())
                .is_none_or(|(wanted, stated)| wanted == stated)
        };
        let role = self
            .first_matching_rule(&RULES.roles)
            .and_then(|rule| rule.role)
            .filter(fits_the_unit);
        let component = self.component().filter(|_| role == Some(Role::Temperature));
        Meaning::new(
            role,
            self.statistic(role),
            self.unit(role),
            component,
            self.doubt(role),
        )
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn headers_are_recognised_in_any_case_and_order() {
        // Each line has a header, then its role, unit and component, with a dash for none.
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
            assert_eq!(
                parts.map(|part| part.unwrap_or("-".into())).join(" "),
                expected,
                "{header}"
            );
        }
    }
}
