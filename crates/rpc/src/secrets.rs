//! Generating, hashing and sending the secrets of tokens.

use rotorwatch_domain::{Checksum, Error, Result, Secret, hexadecimal};
use sha2::{Digest, Sha256};
use tonic::metadata::AsciiMetadataValue;

/// Generates a secret from 256 random bits of the operating system. The `rw_` prefix lets a scanner
/// find a secret that has leaked.
pub fn new_secret() -> Result<Secret> {
    let mut bytes = [0; 32];
    getrandom::fill(&mut bytes).map_err(Error::internal_from)?;
    Ok(Secret::new(&format!("rw_{}", hexadecimal(&bytes))))
}

/// The SHA-256 of a secret, which is stored instead of the secret.
///
/// A random secret needs no salt and no slow hash. Fingerprints need no constant-time comparison
/// either, because the timing reveals nothing about the secrets.
pub fn fingerprint(secret: &str) -> Checksum {
    <[u8; 32]>::from(Sha256::digest(secret)).into()
}

/// The value of the `authorization` header that carries a token.
pub(crate) fn bearer_header(token: &Secret) -> Result<AsciiMetadataValue> {
    let text = format!("Bearer {}", token.reveal());
    let mut header = AsciiMetadataValue::try_from(text).map_err(|error| {
        Error::invalid("the token holds characters that no token has").caused_by(error)
    })?;
    header.set_sensitive(true);
    Ok(header)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_new_secret_is_different() {
        let first = new_secret().unwrap();
        let second = new_secret().unwrap();
        assert_ne!(first.reveal(), second.reveal());
    }

    #[test]
    fn debug_output_hides_the_token_in_a_header() {
        let header = bearer_header(&Secret::new("hush")).unwrap();
        assert_eq!(header, "Bearer hush");
        assert!(!format!("{header:?}").contains("hush"));
    }
}
