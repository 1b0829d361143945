//! Short digests. The feed's state stores them, so they must be the same in every release.

use sha2::{Digest, Sha256};

/// The first 64 bits of the SHA-256 of `bytes`.
pub(crate) fn digest(bytes: impl AsRef<[u8]>) -> u64 {
    let mut first_bytes = [0; 8];
    first_bytes.copy_from_slice(&Sha256::digest(bytes.as_ref())[..8]);
    u64::from_be_bytes(first_bytes)
}
