//! Streams a running service's records and objects for a backup, in pieces.

use std::{
    fs::File,
    io::{BufWriter, Read, Seek},
};

use async_stream::try_stream;
use futures::Stream;
use object_store::path::Path;
use rotorwatch_domain::{Code, ColumnName, Error, Result};

use super::OBJECTS_PREFIX;
use crate::{History, Objects, Records, Segment, blocking, objects::artifact_path};

/// The largest size of a piece.
const PIECE_BYTES: usize = 1 << 20;
/// A segment is fetched in ranges of this size, because a large farm's may not fit in memory.
const FETCH_BYTES: usize = 8 * PIECE_BYTES;

/// The path of a file in the backup, and the next bytes of that file.
pub type Piece = (String, Vec<u8>);

fn copy_error(error: impl std::error::Error + Send + Sync + 'static) -> Error {
    Error::unavailable_from(error).at("the records cannot be copied")
}

/// Streams a snapshot of the records as the file `name`. The snapshot is written to a temporary
/// file first, so that writers do not wait for a slow reader.
pub fn records(records: Records, name: String) -> impl Stream<Item = Result<Piece>> + Send {
    try_stream! {
        let mut file = blocking(move || write_snapshot(&records)).await?;
        loop {
            let (returned_file, bytes) = blocking(move || read_piece(file)).await?;
            if bytes.is_empty() {
                break;
            }
            file = returned_file;
            yield (name.clone(), bytes);
        }
    }
}

/// Writes every key and value to a temporary file, and returns the file, rewound.
fn write_snapshot(records: &Records) -> Result<File> {
    let file = tempfile::tempfile_in(&records.folder).map_err(copy_error)?;
    let mut writer = BufWriter::new(file);
    records.snapshot(|[key, value]| {
        rmp::encode::write_bin(&mut writer, key).map_err(copy_error)?;
        rmp::encode::write_bin(&mut writer, value).map_err(copy_error)
    })?;
    writer.rewind().map_err(copy_error)?;
    writer.into_inner().map_err(copy_error)
}

/// Reads the next piece, which is empty at the end of the file. The file is taken and handed back,
/// so that the read can run on another thread.
fn read_piece(mut file: File) -> Result<(File, Vec<u8>)> {
    let mut bytes = Vec::new();
    (&mut file)
        .take(PIECE_BYTES as u64)
        .read_to_end(&mut bytes)
        .map_err(copy_error)?;
    Ok((file, bytes))
}

fn split_into_pieces(path: &Path, bytes: &[u8]) -> impl Iterator<Item = Piece> {
    bytes
        .chunks(PIECE_BYTES)
        .map(move |chunk| (format!("{OBJECTS_PREFIX}{path}"), chunk.to_vec()))
}

/// Returns the pieces of an object, or none if the object does not exist.
pub(crate) async fn object_if_present(objects: &Objects, path: &Path) -> Result<Vec<Piece>> {
    match objects.get(path).await {
        Ok(bytes) => Ok(split_into_pieces(path, &bytes).collect()),
        Err(error) if error.code == Code::NotFound => Ok(Vec::new()),
        Err(error) => Err(error),
    }
}

/// Streams all artifacts. An artifact that retention deletes meanwhile is skipped.
pub fn artifacts(objects: Objects) -> impl Stream<Item = Result<Piece>> + Send {
    try_stream! {
        for artifact in objects.artifacts().await? {
            for piece in object_if_present(&objects, &artifact_path(&artifact.checksum)).await? {
                yield piece;
            }
        }
    }
}

/// Streams the given segments of a history.
pub fn segments<K: ColumnName>(
    history: &History<K>,
    segments: Vec<Segment>,
) -> impl Stream<Item = Result<Piece>> + Send {
    try_stream! {
        for segment in segments {
            let path = history.path(segment);
            for start in (0..segment.bytes).step_by(FETCH_BYTES) {
                let range = start..segment.bytes.min(start + FETCH_BYTES as u64);
                for part in history.objects.get_ranges(&path, &[range]).await? {
                    for piece in split_into_pieces(&path, &part) {
                        yield piece;
                    }
                }
            }
        }
    }
}
