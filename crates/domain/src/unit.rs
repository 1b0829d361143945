use std::{borrow::Cow, convert::Infallible, fmt, str::FromStr};

use serde::{Deserialize, Serialize};

/// The unit that a signal's values are in. Values keep the user's unit wherever they are stored or shown;
/// filters and features work in the standard one: kW, kvar, °C, m/s, degrees, rpm or hPa.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(from = "String", into = "String")]
pub struct Unit(Cow<'static, str>);

/// A unit that can be converted: `standard = value * scale + offset`.
struct Known {
    symbol: &'static str,
    standard: &'static str,
    scale: f64,
    offset: f64,
    /// Other ways to write it, in lower case and without spaces or underscores.
    spellings: &'static [&'static str],
}

const fn known(
    symbol: &'static str,
    standard: &'static str,
    (scale, offset): (f64, f64),
    spellings: &'static [&'static str],
) -> Known {
    Known {
        symbol,
        standard,
        scale,
        offset,
        spellings,
    }
}

const SAME: (f64, f64) = (1.0, 0.0);
const KNOWN: &[Known] = &[
    known("kW", "kW", SAME, &["kilowatt", "kilowatts", "千瓦"]),
    known("W", "kW", (1e-3, 0.0), &["watt", "watts"]),
    known("MW", "kW", (1e3, 0.0), &["megawatt", "megawatts"]),
    known("kvar", "kvar", SAME, &[]),
    known("var", "kvar", (1e-3, 0.0), &[]),
    known("Mvar", "kvar", (1e3, 0.0), &[]),
    known(
        "°C",
        "°C",
        SAME,
        &[
            "c",
            "degc",
            "ºc",
            "℃",
            "摄氏度",
            "celsius",
            "degreesc",
            "degreescelsius",
            "oc",
            "\u{fffd}c",
            "â°c",
            "øc",
            "¡c",
            "?c",
        ],
    ),
    known("K", "°C", (1.0, -273.15), &["kelvin", "°k", "degk"]),
    known(
        "°F",
        "°C",
        (5.0 / 9.0, -160.0 / 9.0),
        &[
            "f",
            "degf",
            "ºf",
            "℉",
            "fahrenheit",
            "degreesf",
            "\u{fffd}f",
        ],
    ),
    known(
        "m/s",
        "m/s",
        SAME,
        &["ms", "mps", "ms-1", "m/sec", "ms^-1", "米/秒"],
    ),
    known("km/h", "m/s", (1.0 / 3.6, 0.0), &["kmh", "kph"]),
    known("mph", "m/s", (0.447_04, 0.0), &[]),
    known("kn", "m/s", (1852.0 / 3600.0, 0.0), &["kt", "kts", "knots"]),
    known(
        "°",
        "°",
        SAME,
        &["deg", "º", "degree", "degrees", "\u{fffd}", "â°", "ø", "¡"],
    ),
    known(
        "rad",
        "°",
        (180.0 / std::f64::consts::PI, 0.0),
        &["radians"],
    ),
    known(
        "rpm",
        "rpm",
        SAME,
        &["1/min", "r/min", "u/min", "min-1", "tr/min", "转/分"],
    ),
    known("rad/s", "rpm", (30.0 / std::f64::consts::PI, 0.0), &[]),
    known("m", "m", SAME, &["metres", "meters"]),
    known("hPa", "hPa", SAME, &["mbar"]),
    known("Pa", "hPa", (0.01, 0.0), &[]),
    known("kPa", "hPa", (10.0, 0.0), &[]),
    known("bar", "hPa", (1000.0, 0.0), &[]),
];

fn with_symbol(symbol: &str) -> Option<&'static Known> {
    KNOWN.iter().find(|known| known.symbol == symbol)
}

impl Unit {
    /// Takes any text. A spelling of a known unit becomes that unit's symbol.
    pub fn new(text: &str) -> Self {
        let by_spelling = || {
            let plain = text.to_lowercase().replace([' ', '_'], "");
            KNOWN
                .iter()
                .find(|k| k.symbol.to_lowercase() == plain || k.spellings.contains(&plain.as_str()))
        };
        // A stored unit is already a symbol, which is much quicker to find.
        match with_symbol(text).or_else(by_spelling) {
            Some(known) => Self(known.symbol.into()),
            None => Self(text.trim().to_owned().into()),
        }
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }

    pub fn is_stated(&self) -> bool {
        !self.0.is_empty()
    }

    fn known(&self) -> Option<&'static Known> {
        with_symbol(&self.0)
    }

    /// The symbol of the standard unit of the same dimension, if this one can be converted.
    pub fn standard(&self) -> Option<&'static str> {
        self.known().map(|k| k.standard)
    }

    /// The scale and offset that give the standard unit; no change for a unit that is not known.
    pub fn to_standard(&self) -> (f64, f64) {
        self.known().map_or(SAME, |k| (k.scale, k.offset))
    }

    /// The scale and offset that turn values in this unit into `other`, if they measure the same thing.
    pub fn conversion_to(&self, other: &Self) -> Option<(f64, f64)> {
        if self == other {
            return Some(SAME);
        }
        let from = self.known()?;
        let to = other.known()?;
        (from.standard == to.standard)
            .then(|| (from.scale / to.scale, (from.offset - to.offset) / to.scale))
    }

    /// A value with this unit, to a precision that suits its size: `3.4 °C`, `120 kW`.
    pub fn show(&self, value: f64) -> String {
        let decimals = match value.abs() {
            size if size >= 20.0 => 0,
            size if size >= 0.5 || self.standard() == Some("°C") => 1,
            _ => 3,
        };
        let gap = if matches!(self.as_str(), "" | "°") {
            ""
        } else {
            " "
        };
        format!("{value:.decimals$}{gap}{self}")
    }
}

impl From<String> for Unit {
    fn from(text: String) -> Self {
        Self::new(&text)
    }
}

impl From<Unit> for String {
    fn from(unit: Unit) -> Self {
        unit.0.into_owned()
    }
}

impl FromStr for Unit {
    type Err = Infallible;

    fn from_str(text: &str) -> Result<Self, Infallible> {
        Ok(Self::new(text))
    }
}

impl fmt::Display for Unit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn conversions_match_known_points() {
        let cases = [
            ("deg_F", 212.0, "degC", 100.0),
            ("K", 233.15, "°F", -40.0),
            ("MW", 2.05, "w", 2.05e6),
        ];
        for (from, value, to, expected) in cases {
            let (scale, offset) = Unit::new(from).conversion_to(&Unit::new(to)).unwrap();
            assert!(
                (value * scale + offset - expected).abs() < 1e-6,
                "{from} to {to}"
            );
        }
        assert_eq!(Unit::new("kW").conversion_to(&Unit::new("kvar")), None);
    }

    #[test]
    fn an_unknown_unit_is_kept_as_written() {
        assert_eq!(Unit::new(" mm/ss ").show(12.34), "12.3 mm/ss");
    }
}
