//! Units of measurement: their spellings, and conversions between them.

use std::{borrow::Cow, convert::Infallible, fmt, str::FromStr};

use serde::{Deserialize, Serialize};

/// The unit that a signal's values are in. Values keep the user's unit wherever they are stored or
/// shown; filters and features work in the standard one: kW, kvar, °C, m/s, degrees, rpm or hPa.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(from = "String", into = "String")]
pub struct Unit(Cow<'static, str>);

/// A unit that can be converted: `standard = value * scale + offset`.
struct Definition {
    symbol: &'static str,
    standard: &'static str,
    scale: f64,
    offset: f64,
    /// Other ways to write it, in lower case and without spaces or underscores.
    spellings: &'static [&'static str],
}

const fn define(
    symbol: &'static str,
    standard: &'static str,
    (scale, offset): (f64, f64),
    spellings: &'static [&'static str],
) -> Definition {
    Definition {
        symbol,
        standard,
        scale,
        offset,
        spellings,
    }
}

/// The scale and offset that leave a value unchanged.
const IDENTITY: (f64, f64) = (1.0, 0.0);
/// Some spellings, such as `â°c`, are what a degree sign becomes in the wrong text encoding.
const DEFINITIONS: &[Definition] = &[
    define("kW", "kW", IDENTITY, &["kilowatt", "kilowatts", "千瓦"]),
    define("W", "kW", (1e-3, 0.0), &["watt", "watts"]),
    define("MW", "kW", (1e3, 0.0), &["megawatt", "megawatts"]),
    define("kvar", "kvar", IDENTITY, &[]),
    define("var", "kvar", (1e-3, 0.0), &[]),
    define("Mvar", "kvar", (1e3, 0.0), &[]),
    define(
        "°C",
        "°C",
        IDENTITY,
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
    define("K", "°C", (1.0, -273.15), &["kelvin", "°k", "degk"]),
    define(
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
    define(
        "m/s",
        "m/s",
        IDENTITY,
        &["ms", "mps", "ms-1", "m/sec", "ms^-1", "米/秒"],
    ),
    define("km/h", "m/s", (1.0 / 3.6, 0.0), &["kmh", "kph"]),
    define("mph", "m/s", (0.447_04, 0.0), &[]),
    define("kn", "m/s", (1852.0 / 3600.0, 0.0), &["kt", "kts", "knots"]),
    define(
        "°",
        "°",
        IDENTITY,
        &["deg", "º", "degree", "degrees", "\u{fffd}", "â°", "ø", "¡"],
    ),
    define(
        "rad",
        "°",
        (180.0 / std::f64::consts::PI, 0.0),
        &["radians"],
    ),
    define(
        "rpm",
        "rpm",
        IDENTITY,
        &["1/min", "r/min", "u/min", "min-1", "tr/min", "转/分"],
    ),
    define("rad/s", "rpm", (30.0 / std::f64::consts::PI, 0.0), &[]),
    define("m", "m", IDENTITY, &["metres", "meters"]),
    define("hPa", "hPa", IDENTITY, &["mbar"]),
    define("Pa", "hPa", (0.01, 0.0), &[]),
    define("kPa", "hPa", (10.0, 0.0), &[]),
    define("bar", "hPa", (1000.0, 0.0), &[]),
];

fn find_by_symbol(symbol: &str) -> Option<&'static Definition> {
    DEFINITIONS.iter().find(|unit| unit.symbol == symbol)
}

fn find_by_spelling(text: &str) -> Option<&'static Definition> {
    let spelling = text.to_lowercase().replace([' ', '_'], "");
    DEFINITIONS.iter().find(|unit| {
        unit.symbol.to_lowercase() == spelling || unit.spellings.contains(&spelling.as_str())
    })
}

impl Unit {
    /// Accepts any text. A spelling of a known unit becomes that unit's symbol.
    pub fn new(text: &str) -> Self {
        // A stored unit is already a symbol, which is much quicker to find.
        match find_by_symbol(text).or_else(|| find_by_spelling(text)) {
            Some(definition) => Self(definition.symbol.into()),
            None => Self(text.trim().to_owned().into()),
        }
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }

    /// Whether a unit was given at all. The default unit is empty.
    pub fn is_stated(&self) -> bool {
        !self.0.is_empty()
    }

    fn definition(&self) -> Option<&'static Definition> {
        find_by_symbol(&self.0)
    }

    /// The symbol of the standard unit of the same dimension, if this one can be converted.
    pub fn standard(&self) -> Option<&'static str> {
        self.definition().map(|unit| unit.standard)
    }

    /// The scale and offset that convert values to the standard unit. An unknown unit is left as it
    /// is.
    pub fn to_standard(&self) -> (f64, f64) {
        self.definition()
            .map_or(IDENTITY, |unit| (unit.scale, unit.offset))
    }

    /// The scale and offset that turn values in this unit into `other`, if they measure the same
    /// thing.
    pub fn conversion_to(&self, other: &Self) -> Option<(f64, f64)> {
        if self == other {
            return Some(IDENTITY);
        }
        let from = self.definition()?;
        let to = other.definition()?;
        (from.standard == to.standard)
            .then(|| (from.scale / to.scale, (from.offset - to.offset) / to.scale))
    }

    /// Formats a value with this unit, to a precision that suits its size: `3.4 °C`, `120 kW`.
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
