//! Between domain types and generated ones. Whatever comes off the wire is checked here.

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

use std::str::FromStr;

use rotorwatch_domain::{Error, Period, Result, Timestamp, TurbineId};
use rotorwatch_proto::v1;

pub use self::evaluation::evaluation_bytes;

/// A type that has a form on the wire.
pub trait Wire: Sized {
    type Message;

    fn to_wire(self) -> Self::Message;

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

/// A field that must be set.
pub fn required<T: Wire>(message: Option<T::Message>, field: &str) -> Result<T> {
    T::from_wire(message.ok_or_else(|| Error::invalid(format!("the field `{field}` is not set")))?)
}

/// A name that is absent if it is empty.
pub fn optional<T: FromStr<Err = Error>>(text: &str) -> Result<Option<T>> {
    Some(text)
        .filter(|text| !text.is_empty())
        .map(str::parse)
        .transpose()
}

/// An enum that is absent if it is not set.
pub fn chosen<T: Wire<Message = i32>>(number: i32) -> Result<Option<T>> {
    Wire::from_wire(Some(number).filter(|&number| number != 0))
}

/// Refuses a batch lookup of too many names.
pub fn batch<T>(names: Vec<T>) -> Result<Vec<T>> {
    match names.len() {
        count if count > crate::MAX_BATCH => Err(Error::invalid(format!(
            "{count} items are more than the {} that one call takes",
            crate::MAX_BATCH
        ))),
        _ => Ok(names),
    }
}

/// A batch of names.
pub fn parsed<T: FromStr<Err = Error>>(names: Vec<String>) -> Result<Vec<T>> {
    batch(names)?.iter().map(|name| name.parse()).collect()
}

pub(crate) fn names(names: &[impl ToString]) -> Vec<String> {
    names.iter().map(ToString::to_string).collect()
}

/// The summary of each of `count` farms, where there is one.
pub fn with_gaps(
    answer: v1::BatchGetFarmSummariesResponse,
    count: usize,
) -> Vec<Option<v1::FarmSummary>> {
    let mut given = answer.summaries.into_iter();
    (0..count as u32)
        .map(|position| {
            if answer.missing.contains(&position) {
                None
            } else {
                given.next()
            }
        })
        .collect()
}

/// A name, or the empty string for none.
pub fn or_empty(name: Option<impl ToString>) -> String {
    name.map(|name| name.to_string()).unwrap_or_default()
}

/// The id of a job or an alarm.
pub fn id(text: &str) -> Result<uuid::Uuid> {
    text.parse()
        .map_err(|_| Error::invalid(format!("{text:?} is not an id; ids are UUIDs")))
}

/// A period that is unbounded if it is not set.
pub fn period(message: Option<v1::Period>) -> Result<Period> {
    message.map_or(Ok(Period::ALWAYS), Period::from_wire)
}

/// Pairs a domain enum with the generated one of the same name and variants.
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
                        Err(rotorwatch_domain::Error::invalid(format!("{number} is not a valid {}", stringify!($name))))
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

impl Wire for Period {
    type Message = v1::Period;

    fn to_wire(self) -> v1::Period {
        v1::Period {
            from: (self.from != Timestamp::MIN).then_some(self.from).to_wire(),
            until: (self.until != Timestamp::MAX)
                .then_some(self.until)
                .to_wire(),
        }
    }

    fn from_wire(message: v1::Period) -> Result<Self> {
        match Self::between(
            Wire::from_wire(message.from)?,
            Wire::from_wire(message.until)?,
        ) {
            Self { from, until } if until < from => Err(Error::invalid(format!(
                "the period ends at {until}, before it starts at {from}"
            ))),
            period => Ok(period),
        }
    }
}

/// One turbine's answer among many, which fails by itself.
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
