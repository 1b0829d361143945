use rotorwatch_domain::{Checksum, Error, Result, Secret, hexadecimal};
use sha2::{Digest, Sha256};
use tonic::metadata::AsciiMetadataValue;

/// 256 bits from the operating system. The prefix lets a scanner find one that has leaked.
pub fn new_secret() -> Result<Secret> {
    let mut bytes = [0; 32];
    getrandom::fill(&mut bytes).map_err(Error::internal_from)?;
    Ok(Secret::new(&format!("rw_{}", hexadecimal(&bytes))))
}

/// All that is kept of a token. A random secret needs no salt and no slow hash, and comparing two of these tells
/// nothing of the secrets, however long it takes.
pub fn fingerprint(secret: &str) -> Checksum {
    <[u8; 32]>::from(Sha256::digest(secret)).into()
}

/// The value of the `authorization` header that shows a token.
pub(crate) fn bearer_header(token: &Secret) -> Result<AsciiMetadataValue> {
    let mut header =
        AsciiMetadataValue::try_from(format!("Bearer {}", token.reveal())).map_err(|error| {
            Error::invalid("the token holds characters that no token has").caused_by(error)
        })?;
    header.set_sensitive(true);
    Ok(header)
}
