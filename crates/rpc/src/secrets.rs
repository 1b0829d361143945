use rotorwatch_domain::{Checksum, Error, Result, Secret, hexadecimal};
use sha2::{Digest, Sha256};

/// 256 bits from the operating system. The prefix lets a scanner find one that has leaked.
pub fn new_secret() -> Result<Secret> {
    let mut bytes = [0; 32];
    getrandom::fill(&mut bytes).map_err(Error::internal)?;
    Ok(Secret::new(&format!("rw_{}", hexadecimal(&bytes))))
}

/// All that is kept of a token. A random secret needs no salt and no slow hash, and comparing two of these tells
/// nothing of the secrets, however long it takes.
pub fn fingerprint(secret: &str) -> Checksum {
    <[u8; 32]>::from(Sha256::digest(secret)).into()
}
