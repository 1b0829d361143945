//! The monitoring driver at a time in the data, and its encoding as a checkpoint.

use std::sync::Arc;

use rotorwatch_detect::Driver;
use rotorwatch_domain::{Result, Timestamp};
use rotorwatch_store::{CheckpointName, Checkpoints, compute};

/// The driver after it has monitored all rows before `time`.
pub(crate) struct DriverState {
    pub(crate) time: Timestamp,
    pub(crate) driver: Driver,
}

/// A [`DriverState`] as the bytes of a checkpoint.
#[derive(Clone)]
pub(crate) struct EncodedState {
    pub(crate) time: Timestamp,
    pub(crate) bytes: Arc<[u8]>,
}

impl DriverState {
    /// Encodes the state on a compute thread. After an error the driver is lost, and the state must
    /// not be used.
    pub(crate) async fn encode(&mut self) -> Result<EncodedState> {
        let driver = std::mem::take(&mut self.driver);
        let (bytes, driver) = compute(move || Ok((driver.to_checkpoint()?, driver))).await?;
        self.driver = driver;
        Ok(EncodedState {
            time: self.time,
            bytes: bytes.into(),
        })
    }

    /// Encodes the state and writes it to object storage.
    pub(crate) async fn save(&mut self, checkpoints: &Checkpoints) -> Result<CheckpointName> {
        let encoded = self.encode().await?;
        checkpoints.put(encoded.time, encoded.bytes).await
    }
}

impl EncodedState {
    pub(crate) async fn decode(self) -> Result<DriverState> {
        let driver = compute(move || Driver::from_checkpoint(&self.bytes)).await?;
        Ok(DriverState {
            time: self.time,
            driver,
        })
    }
}
