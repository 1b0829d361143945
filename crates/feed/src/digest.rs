//! Short digests that are the same in every release, since the state holds them.

use sha2::{Digest, Sha256};

/// The first 64 bits of the SHA-256.
pub(crate) fn digest(bytes: impl AsRef<[u8]>) -> u64 {
    let mut first_bytes = [0; 8];
    first_bytes.copy_from_slice(&Sha256::digest(bytes.as_ref())[..8]);
    u64::from_be_bytes(first_bytes)
}
