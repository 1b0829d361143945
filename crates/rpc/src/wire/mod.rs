//! Conversions between domain types and the generated messages. Every value that arrives over the
//! wire is validated here.
//!
//! Each domain type implements [`Wire`], in the module for its subject. Protobuf has no null for
//! strings and enums, so an empty string or a zero stands for `None`. The functions here convert
//! such fields.

mod alarm;
mod alarm_details;
mod correction;
mod coverage;
mod evaluation;
mod evaluation_spec;
mod farm;
mod feed;
mod notification;
mod operations;
mod portfolio;
mod reporting;
mod rows;
mod training;
mod version;

use std::{collections::BTreeMap, str::FromStr};

use rotorwatch_domain::{Checksum, Error, FarmId, Period, Result, Timestamp, TurbineId};
use rotorwatch_proto::v1;

pub use self::evaluation::evaluation_bytes;
use crate::MAX_BATCH;
#[expect(deprecated, reason = "release 0.1.0 exported them here")]
pub use crate::deprecated::{batch, chosen, optional, parsed, with_gaps};

/// A domain type that has a generated message as its form on the wire.
pub trait Wire: Sized {
    type Message;

    fn to_wire(self) -> Self::Message;

    /// Validates and converts a message.
    fn from_wire(message: Self::Message) -> Result<Self>;
}

impl<T: Wire> Wire for Vec<T> {
    type Message = Vec<T::Message>;

    fn to_wire(self) -> Self::Message {
        self.into_iter().map(T::to_wire).collect()
    }

    fn from_wire(messages: Self::Message) -> Result<Self> {
        messages.into_iter().map(T::from_wire).collect()
    }
}

impl<T: Wire> Wire for Option<T> {
    type Message = Option<T::Message>;

    fn to_wire(self) -> Self::Message {
        self.map(T::to_wire)
    }

    fn from_wire(message: Self::Message) -> Result<Self> {
        message.map(T::from_wire).transpose()
    }
}

/// Converts a field that must be set. `field` names it in the error.
pub fn required<T: Wire>(message: Option<T::Message>, field: &str) -> Result<T> {
    T::from_wire(message.ok_or_else(|| Error::invalid(format!("the field `{field}` is not set")))?)
}

/// Parses an optional name. An empty string is `None`.
pub fn parse_optional<T: FromStr<Err = Error>>(text: &str) -> Result<Option<T>> {
    if text.is_empty() {
        return Ok(None);
    }
    text.parse().map(Some)
}

/// Converts an optional text. An empty string is `None`.
fn non_empty(text: String) -> Option<String> {
    (!text.is_empty()).then_some(text)
}

/// Parses an optional checksum. An empty string is `None`.
fn optional_checksum(text: String) -> Result<Option<Checksum>> {
    non_empty(text).map(TryInto::try_into).transpose()
}

/// Parses the optional id of a job or an alarm. An empty string is `None`.
fn optional_id(text: &str) -> Result<Option<uuid::Uuid>> {
    if text.is_empty() {
        return Ok(None);
    }
    id(text).map(Some)
}

/// Converts an optional enum. Zero, which is `UNSPECIFIED`, is `None`.
pub fn optional_enum<T: Wire<Message = i32>>(number: i32) -> Result<Option<T>> {
    if number == 0 {
        return Ok(None);
    }
    T::from_wire(number).map(Some)
}

/// Returns the items of a batch lookup unchanged, or fails if there are too many for one call.
pub fn check_batch_size<T>(names: Vec<T>) -> Result<Vec<T>> {
    let count = names.len();
    if count > MAX_BATCH {
        return Err(Error::invalid(format!(
            "{count} items are more than the {MAX_BATCH} that one call takes"
        )));
    }
    Ok(names)
}

/// Parses a list of names. Fails if there are too many for one call.
pub fn parse_names<T: FromStr<Err = Error>>(names: Vec<String>) -> Result<Vec<T>> {
    check_batch_size(names)?
        .iter()
        .map(|name| name.parse())
        .collect()
}

/// Parses a list of farms, and returns it sorted and without duplicates.
fn sorted_farms(names: Vec<String>) -> Result<Vec<FarmId>> {
    let mut farms: Vec<FarmId> = parse_names(names)?;
    farms.sort();
    farms.dedup();
    Ok(farms)
}

/// Converts the keys of a map to strings.
fn keys_to_wire<K: ToString, V>(map: BTreeMap<K, V>) -> BTreeMap<String, V> {
    map.into_iter()
        .map(|(name, value)| (name.to_string(), value))
        .collect()
}

/// Parses the keys of a map.
fn keys_from_wire<K: FromStr<Err = Error> + Ord, V>(
    map: BTreeMap<String, V>,
) -> Result<BTreeMap<K, V>> {
    map.into_iter()
        .map(|(name, value)| Ok((name.parse()?, value)))
        .collect()
}

/// Converts a list of names to strings.
pub(crate) fn names(names: &[impl ToString]) -> Vec<String> {
    names.iter().map(ToString::to_string).collect()
}

/// Returns one item for each of the `count` farms that were asked for: its summary, or `None` if
/// the response lists its position as missing.
pub fn summaries_by_position(
    response: v1::BatchGetFarmSummariesResponse,
    count: usize,
) -> Vec<Option<v1::FarmSummary>> {
    let mut summaries = response.summaries.into_iter();
    (0..count as u32)
        .map(|position| {
            if response.missing.contains(&position) {
                None
            } else {
                summaries.next()
            }
        })
        .collect()
}

/// Converts an optional name to a string. `None` is the empty string.
pub fn or_empty(name: Option<impl ToString>) -> String {
    name.map(|name| name.to_string()).unwrap_or_default()
}

/// Parses the id of a job or an alarm.
pub fn id(text: &str) -> Result<uuid::Uuid> {
    text.parse()
        .map_err(|_| Error::invalid(format!("{text:?} is not an id; ids are UUIDs")))
}

/// Converts an optional period. An unset period is unbounded.
pub fn period(message: Option<v1::Period>) -> Result<Period> {
    message.map_or(Ok(Period::ALWAYS), Period::from_wire)
}

/// Implements [`Wire`] for a domain enum, with the generated enum of the same name and variants.
macro_rules! wire_enum {
    ($name:ident: $($variant:ident),+) => {
        impl $crate::wire::Wire for $name {
            type Message = i32;

            fn to_wire(self) -> i32 {
                match self {
                    $(Self::$variant => v1::$name::$variant.into(),)+
                }
            }

            fn from_wire(number: i32) -> Result<Self> {
                match v1::$name::try_from(number) {
                    $(Ok(v1::$name::$variant) => Ok(Self::$variant),)+
                    Ok(v1::$name::Unspecified) | Err(_) => {
                        let cause = format!("{number} is not a valid {}", stringify!($name));
                        Err(rotorwatch_domain::Error::invalid(cause))
                    }
                }
            }
        }
    };
}
use wire_enum;

impl Wire for TurbineId {
    type Message = String;

    fn to_wire(self) -> String {
        self.to_string()
    }

    fn from_wire(name: String) -> Result<Self> {
        name.parse()
    }
}

impl Wire for Timestamp {
    type Message = prost_types::Timestamp;

    fn to_wire(self) -> Self::Message {
        prost_types::Timestamp {
            seconds: self.unix(),
            nanos: 0,
        }
    }

    fn from_wire(message: Self::Message) -> Result<Self> {
        Self::from_unix(message.seconds)
    }
}

/// An unbounded end of a period is an unset field.
impl Wire for Period {
    type Message = v1::Period;

    fn to_wire(self) -> v1::Period {
        let from = (self.from != Timestamp::MIN).then_some(self.from);
        let until = (self.until != Timestamp::MAX).then_some(self.until);
        v1::Period {
            from: from.to_wire(),
            until: until.to_wire(),
        }
    }

    fn from_wire(message: v1::Period) -> Result<Self> {
        let from = Wire::from_wire(message.from)?;
        let until = Wire::from_wire(message.until)?;
        let period = Self::between(from, until);
        if period.until < period.from {
            return Err(Error::invalid(format!(
                "the period ends at {}, before it starts at {}",
                period.until, period.from
            )));
        }
        Ok(period)
    }
}

/// Converts one turbine's result for a batch response, in which each turbine can fail separately.
pub fn outcome(result: Result<v1::PredictResponse>) -> v1::PredictOutcome {
    match result.map_err(crate::status) {
        Ok(prediction) => v1::PredictOutcome {
            prediction: Some(prediction),
            ..Default::default()
        },
        Err(status) => v1::PredictOutcome {
            prediction: None,
            code: status.code().into(),
            error: status.message().to_owned(),
        },
    }
}
