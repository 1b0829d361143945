//! The stored form of a [`Monitor`].
//!
//! The working structs, which do the computing, are never serialised. A snapshot consists of the
//! plain records in `format_2.rs`, and `convert.rs` pairs each record with its working struct. So a
//! change to a working struct does not compile until someone has decided how it is stored.
//!
//! To change what is stored, add a `format_3.rs`, and read the older formats into the working
//! structs as `format_1.rs` does. Never change the records of a released format.

mod convert;
mod format_1;
mod format_2;

use std::fmt;

use serde::{
    Deserialize, Deserializer, Serialize, Serializer,
    de::{Error, MapAccess, Visitor},
};

use self::convert::Stored;
use crate::Monitor;

/// The format that this release writes.
const FORMAT: u64 = 2;

#[derive(Serialize)]
struct Snapshot {
    /// This field comes first, so that a reader knows the format before it reads the monitor.
    format: u64,
    monitor: format_2::Monitor,
}

impl Serialize for Monitor {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        Snapshot {
            format: FORMAT,
            monitor: self.save(),
        }
        .serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Monitor {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(AnyFormat)
    }
}

/// Reads a snapshot of any format. Format 1 has no `format` key, and is recognised by its keys
/// `clock` and `turbines`.
struct AnyFormat;

impl<'de> Visitor<'de> for AnyFormat {
    type Value = Monitor;

    fn expecting(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str("a snapshot of a farm's monitor")
    }

    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<Monitor, A::Error> {
        let mut format_1_clock = None;
        let mut monitor = None;
        while let Some(key) = map.next_key::<String>()? {
            match key.as_str() {
                "format" => {
                    let format: u64 = map.next_value()?;
                    if format > FORMAT {
                        let error = rotorwatch_domain::Error::unsupported_format(
                            "the monitor's snapshot",
                            format,
                            FORMAT,
                        );
                        return Err(A::Error::custom(error));
                    }
                }
                "monitor" => monitor = Some(Monitor::restore(map.next_value()?)),
                "clock" => format_1_clock = map.next_value()?,
                "turbines" => monitor = Some(format_1::restore(map.next_value()?)),
                unknown => return Err(A::Error::unknown_field(unknown, &["format", "monitor"])),
            }
        }

        let monitor = monitor.ok_or_else(|| A::Error::missing_field("monitor"))?;
        Ok(Monitor {
            clock: monitor.clock.or(format_1_clock),
            ..monitor
        })
    }
}
