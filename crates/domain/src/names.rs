//! Names that users choose. They are free text, so whatever shows or stores one must escape it.

use std::{cell::RefCell, fmt, hash::BuildHasher, str::FromStr, sync::Arc};

use foldhash::fast::FixedState;
use serde::{Deserialize, Deserializer, Serialize, de};

use crate::{Error, Result};

/// Defines a validated name that is cheap to clone. `$what` is what error messages call it.
macro_rules! name {
    ($(#[$doc:meta])* $name:ident, $what:literal, $max_bytes:literal) => {
        $(#[$doc])*
        #[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
        pub struct $name(Arc<str>);

        impl<'de> Deserialize<'de> for $name {
            fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
                let visitor = NameVisitor { what: $what, max_bytes: $max_bytes };
                deserializer.deserialize_str(visitor).map(Self)
            }
        }

        impl $name {
            pub fn as_str(&self) -> &str {
                &self.0
            }
        }

        impl FromStr for $name {
            type Err = Error;

            fn from_str(text: &str) -> Result<Self> {
                check(text, $what, $max_bytes)?;
                Ok(Self(interned(text)))
            }
        }

        impl TryFrom<String> for $name {
            type Error = Error;

            fn try_from(text: String) -> Result<Self> {
                text.parse()
            }
        }

        impl From<$name> for String {
            fn from(name: $name) -> Self {
                name.as_str().to_owned()
            }
        }

        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.pad(&self.0)
            }
        }
    };
}

name!(
    /// A wind farm's name. Even when escaped, the longest one fits in a file name.
    FarmId, "farm name", 80
);
name!(
    /// A turbine's name, unique within its farm.
    TurbineId, "turbine name", 200
);
name!(
    /// A signal's name, which is the user's column name.
    SignalName, "signal name", 400
);
name!(
    /// The part of a turbine that a signal, an event or an alarm concerns, such as `gearbox`.
    Component, "component name", 100
);
name!(
    /// The name of a token's holder. The audit log and alarms' histories name callers by it.
    TokenName, "token name", 100
);

/// The number of slots in each thread's cache of names.
const CACHE_SLOTS: usize = 2048;

/// Returns the text from this thread's cache, so that equal names share one allocation. A
/// portfolio's models, rows and records repeat a few names millions of times. A name evicts any
/// other that hashes to the same slot.
fn interned(text: &str) -> Arc<str> {
    thread_local! {
        static SLOTS: RefCell<Vec<Option<Arc<str>>>> = RefCell::new(vec![None; CACHE_SLOTS]);
    }
    let slot = FixedState::default().hash_one(text) as usize % CACHE_SLOTS;
    SLOTS.with_borrow_mut(|slots| match &slots[slot] {
        Some(cached) if **cached == *text => cached.clone(),
        _ => slots[slot].insert(text.into()).clone(),
    })
}

struct NameVisitor {
    what: &'static str,
    max_bytes: usize,
}

impl de::Visitor<'_> for NameVisitor {
    type Value = Arc<str>;

    fn expecting(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str("a string")
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<Arc<str>, E> {
        check(text, self.what, self.max_bytes).map_err(E::custom)?;
        Ok(interned(text))
    }
}

/// Rejects a name that is blank, too long, or has a control character.
fn check(text: &str, what: &str, max_bytes: usize) -> Result<()> {
    // Most names are plain ASCII, which is quicker to check.
    if (1..=max_bytes).contains(&text.len()) && text.bytes().all(|byte| byte.is_ascii_graphic()) {
        return Ok(());
    }
    if text.trim().is_empty() {
        return Err(Error::invalid(format!("the {what} is empty")));
    }
    if text.len() > max_bytes {
        let start: String = text.chars().take(30).collect();
        return Err(Error::invalid(format!(
            "the {what} {start:?}… is longer than {max_bytes} bytes"
        )));
    }
    if text.chars().any(char::is_control) {
        return Err(Error::invalid(format!(
            "the {what} {text:?} holds a control character"
        )));
    }
    Ok(())
}

impl Component {
    /// The turbine as a whole, as an energy converter. The power signal belongs to it.
    pub fn performance() -> Self {
        Self("performance".into())
    }

    pub fn yaw() -> Self {
        Self("yaw".into())
    }

    /// The instruments that feed the model: anemometer, outdoor thermometer and the like.
    pub fn instruments() -> Self {
        Self("instruments".into())
    }

    /// The link that brings the turbine's rows.
    pub fn data_feed() -> Self {
        Self("data_feed".into())
    }

    /// Rotorwatch's monitoring of a turbine, for alarms that say it is not being monitored.
    pub fn monitoring() -> Self {
        Self("monitoring".into())
    }

    /// The component of targets that belong to no known part.
    pub fn other() -> Self {
        Self("other".into())
    }

    /// The name as it reads in a sentence.
    pub fn label(&self) -> String {
        self.0.replace('_', " ")
    }
}

/// The SHA-256 of an artifact, in lower-case hexadecimal. It is also the artifact's name.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(try_from = "String")]
pub struct Checksum(String);

impl From<[u8; 32]> for Checksum {
    fn from(digest: [u8; 32]) -> Self {
        Self(crate::hexadecimal(&digest))
    }
}

impl TryFrom<String> for Checksum {
    type Error = Error;

    fn try_from(text: String) -> Result<Self> {
        let is_hex_digit = |byte| matches!(byte, b'0'..=b'9' | b'a'..=b'f');
        if text.len() == 64 && text.bytes().all(is_hex_digit) {
            Ok(Self(text))
        } else {
            Err(Error::invalid(
                "a checksum is 64 lower-case hexadecimal digits",
            ))
        }
    }
}

impl fmt::Display for Checksum {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_are_free_text_within_bounds() {
        for good in ["T01", "<img src=x>", "../x", "=1+1", "Éolienne 3"] {
            assert_eq!(good.parse::<TurbineId>().unwrap().as_str(), good);
        }
        for bad in ["", "  ", "a\0b", "a\nb", &"x".repeat(201)] {
            assert!(bad.parse::<TurbineId>().is_err(), "{bad:?}");
        }
    }

    #[test]
    fn a_checksum_cannot_name_a_path() {
        assert!(Checksum::try_from("../".repeat(21) + "a").is_err());
        assert_eq!(Checksum::from([0xab; 32]).to_string(), "ab".repeat(32));
    }
}
