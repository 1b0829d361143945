//! The memory that artifacts take while they are uploaded or downloaded. Each is held whole, for its checksum.

use std::sync::Arc;

use rotorwatch_domain::{Code, Error, Result};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

const LARGEST_ARTIFACT: usize = 512 << 20;
/// For all transfers together. There is room for the largest artifact beside many usual ones.
const MEMORY_BYTES: usize = 768 << 20;

#[derive(Clone)]
pub(crate) struct Transfers(Arc<Semaphore>);

impl Default for Transfers {
    fn default() -> Self {
        Self(Arc::new(Semaphore::new(MEMORY_BYTES)))
    }
}

/// One artifact on its way. It gives its share of the memory back when it is dropped.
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
    /// Takes this many more bytes of the memory. Never waits.
    pub(crate) fn reserve(&mut self, bytes: usize) -> Result<()> {
        if self
            .share
            .as_ref()
            .map_or(0, OwnedSemaphorePermit::num_permits)
            + bytes
            > LARGEST_ARTIFACT
        {
            return Err(Error::invalid(format!(
                "an artifact is at most {} MiB",
                LARGEST_ARTIFACT >> 20
            )));
        }
        let full = |_| {
            Error::new(
                Code::Exhausted,
                "too many large artifacts are on their way; try again after a pause",
            )
        };
        let more = self
            .memory
            .clone()
            .try_acquire_many_owned(bytes as u32)
            .map_err(full)?;
        match &mut self.share {
            Some(share) => share.merge(more),
            None => self.share = Some(more),
        }
        Ok(())
    }

    pub(crate) fn extend(&mut self, piece: &[u8]) -> Result<()> {
        self.reserve(piece.len())
            .map(|()| self.bytes.extend_from_slice(piece))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_transfer_and_all_together_are_bounded_and_an_ended_one_makes_room() {
        let transfers = Transfers::default();
        let mut first = transfers.begin();
        first.reserve(LARGEST_ARTIFACT).unwrap();
        assert_eq!(first.reserve(1).unwrap_err().code, Code::Invalid);
        assert_eq!(
            transfers
                .begin()
                .reserve(LARGEST_ARTIFACT)
                .unwrap_err()
                .code,
            Code::Exhausted
        );
        drop(first);
        transfers.begin().reserve(LARGEST_ARTIFACT).unwrap();
    }
}
