//! Stores a [`Driver`] as MessagePack with named fields: the monitor's snapshot, and the state that
//! each model carries over from one prediction to the next.

use std::collections::BTreeMap;

use rotorwatch_domain::{Error, Result, TurbineId, Version};
use serde::{Deserialize, Serialize};
use serde_bytes::ByteBuf;

use crate::{Driver, Monitor};

const FORMAT: u32 = 1;

/// `M` is `&Monitor` for writing and `Monitor` for reading.
#[derive(Serialize, Deserialize)]
struct Checkpoint<M> {
    format: u32,
    monitor: M,
    /// A carry-over is written as binary data. It is also read as a list of numbers, which older
    /// checkpoints have.
    carries: BTreeMap<TurbineId, (Version, ByteBuf)>,
}

/// The part of a checkpoint that is the same in every format.
#[derive(Deserialize)]
struct Header {
    format: u32,
}

impl Driver {
    /// Encodes the driver's whole state.
    pub fn to_checkpoint(&self) -> Result<Vec<u8>> {
        let carries = self.carries.iter().map(|(turbine, (version, carry))| {
            (turbine.clone(), (*version, ByteBuf::from(carry.clone())))
        });
        let checkpoint = Checkpoint {
            format: FORMAT,
            monitor: &self.monitor,
            carries: carries.collect(),
        };
        rmp_serde::to_vec_named(&checkpoint).map_err(Error::internal_from)
    }

    /// Decodes what [`to_checkpoint`](Self::to_checkpoint) wrote. Fails if the format is newer.
    // The detector service instantiates the same decoder to read its older state formats. With
    // `inline`, this function is compiled there too and shares that instance.
    #[inline]
    pub fn from_checkpoint(bytes: &[u8]) -> Result<Self> {
        let decoded = rmp_serde::from_slice::<Checkpoint<Monitor>>(bytes);

        // Reading the header alone takes a pass over all the bytes, so it is done only to explain a
        // failure.
        let format = match &decoded {
            Ok(checkpoint) => Some(checkpoint.format),
            Err(_) => rmp_serde::from_slice::<Header>(bytes)
                .ok()
                .map(|header| header.format),
        };
        if let Some(format) = format.filter(|&format| format > FORMAT) {
            return Err(Error::unsupported_format("a checkpoint", format, FORMAT));
        }

        let Checkpoint {
            monitor, carries, ..
        } = decoded
            .map_err(|error| Error::corrupt_from(error).at("a checkpoint cannot be read"))?;
        let carries = carries
            .into_iter()
            .map(|(turbine, (version, carry))| (turbine, (version, carry.into_vec())));
        Ok(Self {
            monitor,
            carries: carries.collect(),
        })
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;
    use crate::Carries;

    #[test]
    fn carry_overs_are_read_as_binary_data_and_as_lists_of_numbers() {
        #[derive(Serialize)]
        struct WithLists<'a> {
            format: u32,
            monitor: Monitor,
            carries: &'a Carries,
        }
        let carries = Carries::from([("A".parse().unwrap(), (Version(2), vec![0, 200, 7]))]);
        let with_lists = WithLists {
            format: 1,
            monitor: Monitor::default(),
            carries: &carries,
        };
        let driver =
            Driver::from_checkpoint(&rmp_serde::to_vec_named(&with_lists).unwrap()).unwrap();
        assert_eq!(driver.carries, carries);
        assert_eq!(
            Driver::from_checkpoint(&driver.to_checkpoint().unwrap())
                .unwrap()
                .carries,
            carries
        );
    }

    #[test]
    fn a_newer_checkpoint_is_refused_as_such_whatever_it_holds() {
        let refusal = |format: u32| {
            let bytes =
                rmp_serde::to_vec_named(&json!({"format": format, "monitor": "other"})).unwrap();
            Driver::from_checkpoint(&bytes).err().unwrap().message
        };
        assert!(refusal(9).contains("format 9"), "{}", refusal(9));
        assert!(refusal(1).contains("cannot be read"), "{}", refusal(1));
    }
}
