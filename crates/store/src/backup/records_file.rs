//! Reading a backup's file of records, one record at a time.

use std::io::{self, BufRead, Read};

use rotorwatch_domain::{Error, Result};

/// Iterates over the file's records, each as a key and a value.
pub(super) fn entries(mut file: impl BufRead) -> impl Iterator<Item = Result<[Vec<u8>; 2]>> {
    std::iter::from_fn(move || {
        let entry = next_entry(&mut file);
        entry
            .map_err(|error| Error::corrupt_from(error).at("it is not a list of keys and values"))
            .transpose()
    })
}

fn next_entry(file: &mut impl BufRead) -> io::Result<Option<[Vec<u8>; 2]>> {
    if file.fill_buf()?.is_empty() {
        return Ok(None);
    }
    let key = read_binary(file)?;
    let value = read_binary(file)?;
    Ok(Some([key, value]))
}

/// Reads one MessagePack binary.
fn read_binary(file: &mut impl Read) -> io::Result<Vec<u8>> {
    let length = rmp::decode::read_bin_len(file).map_err(io::Error::other)?;
    // The buffer grows only as bytes are read, so a corrupt length cannot allocate much memory.
    let mut bytes = Vec::new();
    file.take(length.into()).read_to_end(&mut bytes)?;
    if bytes.len() < length as usize {
        return Err(io::ErrorKind::UnexpectedEof.into());
    }
    Ok(bytes)
}
