//! Limits the memory that artifacts take while they are uploaded or downloaded. An artifact is
//! held in memory whole, so that its checksum can be computed.

use std::sync::Arc;

use rotorwatch_domain::{Code, Error, Result};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

const MIB: usize = 1 << 20;
const MAX_ARTIFACT_BYTES: usize = 512 * MIB;
/// The budget of all transfers together. It fits the largest artifact beside many usual ones.
const MEMORY_BYTES: usize = 768 * MIB;

/// The memory budget, as a semaphore with one permit for each byte.
#[derive(Clone)]
pub(crate) struct Transfers(Arc<Semaphore>);

impl Default for Transfers {
    fn default() -> Self {
        Self(Arc::new(Semaphore::new(MEMORY_BYTES)))
    }
}

/// One upload or download. Dropping it returns its share of the memory budget.
pub(crate) struct Transfer {
    /// What has been uploaded so far.
    pub(crate) bytes: Vec<u8>,
    memory: Arc<Semaphore>,
    share: Option<OwnedSemaphorePermit>,
}

impl Transfers {
    pub(crate) fn begin(&self) -> Transfer {
        Transfer {
            bytes: Vec::new(),
            memory: self.0.clone(),
            share: None,
        }
    }
}

impl Transfer {
    /// Reserves this many more bytes of the budget. Fails at once if they are not free.
    pub(crate) fn reserve(&mut self, bytes: usize) -> Result<()> {
        let reserved_bytes = self
            .share
            .as_ref()
            .map_or(0, OwnedSemaphorePermit::num_permits);
        if reserved_bytes + bytes > MAX_ARTIFACT_BYTES {
            return Err(Error::invalid(format!(
                "an artifact is at most {} MiB",
                MAX_ARTIFACT_BYTES / MIB
            )));
        }

        let Ok(permit) = self.memory.clone().try_acquire_many_owned(bytes as u32) else {
            return Err(Error::new(
                Code::Exhausted,
                "too many large artifacts are on their way; try again after a pause",
            ));
        };
        match &mut self.share {
            Some(share) => share.merge(permit),
            None => self.share = Some(permit),
        }
        Ok(())
    }

    pub(crate) fn extend(&mut self, chunk: &[u8]) -> Result<()> {
        self.reserve(chunk.len())?;
        self.bytes.extend_from_slice(chunk);
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_transfer_and_all_together_are_bounded_and_an_ended_one_makes_room() {
        let transfers = Transfers::default();
        let mut first = transfers.begin();
        first.reserve(MAX_ARTIFACT_BYTES).unwrap();
        assert_eq!(first.reserve(1).unwrap_err().code, Code::Invalid);
        assert_eq!(
            transfers
                .begin()
                .reserve(MAX_ARTIFACT_BYTES)
                .unwrap_err()
                .code,
            Code::Exhausted
        );
        drop(first);
        transfers.begin().reserve(MAX_ARTIFACT_BYTES).unwrap();
    }
}
