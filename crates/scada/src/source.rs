//! Finds the plain files behind a path, in folders, zip archives and gzip. A file's format is
//! detected from its content, not its name.

use std::{
    fs::File,
    io::{self, Read},
    path::{Path, PathBuf},
    sync::Arc,
};

use flate2::read::MultiGzDecoder;
use rotorwatch_domain::{Error, Result};
use tempfile::TempPath;
use zip::ZipArchive;

use crate::{limits, notes::Notes};

/// In folders and archives, files with other extensions are skipped.
const DATA_EXTENSIONS: [&str; 13] = [
    "csv", "tsv", "tab", "txt", "dat", "gz", "zip", "parquet", "pq", "xlsx", "json", "jsonl",
    "ndjson",
];
/// The note on a file that is skipped for its extension.
const NOT_A_DATA_FILE: &str = "passed over, as its name does not end like a data file's.";

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Format {
    Text,
    Parquet,
    Workbook,
}

/// One file's bytes, which can be read any number of times. A Parquet file or a workbook is always
/// a plain file at `path`.
#[derive(Clone)]
pub(crate) struct Source {
    /// The file's name in messages.
    pub(crate) label: String,
    pub(crate) format: Format,
    /// Whether the user named this very file, rather than a folder or an archive that holds it.
    pub(crate) is_named_by_user: bool,
    pub(crate) path: PathBuf,
    /// The file's index in the zip archive at `path`, if it is in one.
    zip_entry: Option<usize>,
    is_gzip: bool,
    /// The limit on the file's size once it is decompressed.
    most_bytes: u64,
    /// Keeps an unpacked copy on disk for as long as it is needed.
    _unpacked: Option<Arc<TempPath>>,
}

impl Source {
    /// Finds the files behind `path`, in a fixed order.
    pub(crate) fn expand(path: &Path, notes: &mut Notes) -> Result<Vec<Self>> {
        let mut sources = Vec::new();
        expand_path(path, 0, &mut sources, notes)?;
        if sources.is_empty() {
            return Err(
                Error::invalid("it holds no CSV, JSON, Parquet or xlsx file").at(path.display()),
            );
        }
        Ok(sources)
    }

    /// The file's name without its folder and extensions.
    pub(crate) fn stem(&self) -> &str {
        let mut name = self.label.rsplit(['/', '\\']).next().unwrap_or_default();
        while let Some((stem, _)) = name.rsplit_once('.').filter(|_| has_data_extension(name)) {
            name = stem;
        }
        name
    }

    /// A copy of this source for an archive's entry or a workbook's sheet, which the user did not
    /// name.
    pub(crate) fn as_member(&self) -> Self {
        Self {
            is_named_by_user: false,
            ..self.clone()
        }
    }

    /// Calls `read` with the decompressed bytes.
    pub(crate) fn read<T>(&self, read: impl FnOnce(&mut dyn Read) -> Result<T>) -> Result<T> {
        let unpack = |stored: &mut dyn Read| {
            let bytes_left = self.most_bytes;
            if self.is_gzip {
                let inner = MultiGzDecoder::new(stored);
                read(&mut Bounded { inner, bytes_left })
            } else {
                read(&mut Bounded {
                    inner: stored,
                    bytes_left,
                })
            }
        };
        let mut file = File::open(&self.path).map_err(|error| self.error(error))?;
        let Some(zip_entry) = self.zip_entry else {
            return unpack(&mut file);
        };
        let mut archive = ZipArchive::new(file).map_err(|error| self.error(error))?;
        let mut stored = archive
            .by_index(zip_entry)
            .map_err(|error| self.error(error))?;
        unpack(&mut stored)
    }

    /// The first `count` decompressed bytes, or all of a shorter file.
    pub(crate) fn head(&self, count: u64) -> Result<Vec<u8>> {
        let mut head = Vec::new();
        self.read(|bytes| {
            bytes
                .take(count)
                .read_to_end(&mut head)
                .map_err(|error| self.error(error))
        })?;
        Ok(head)
    }

    pub(crate) fn error(&self, cause: impl std::fmt::Display) -> Error {
        Error::invalid(cause).at(&self.label)
    }

    /// The same bytes as a plain file, for the formats that must seek.
    fn unpacked(self) -> Result<Self> {
        if self.zip_entry.is_none() && !self.is_gzip && self.path.is_file() {
            return Ok(self);
        }
        let mut copy = tempfile::NamedTempFile::new().map_err(|error| self.error(error))?;
        self.read(|bytes| io::copy(bytes, &mut copy).map_err(|error| self.error(error)))?;
        let copy = copy.into_temp_path();
        Ok(Self {
            path: copy.to_path_buf(),
            zip_entry: None,
            is_gzip: false,
            _unpacked: Some(Arc::new(copy)),
            ..self
        })
    }

    /// Detects the format from the first bytes, and adds this file, or the files inside it, to
    /// `sources`.
    fn identify(self, depth: usize, sources: &mut Vec<Self>, notes: &mut Notes) -> Result<()> {
        if depth > limits::NESTING || sources.len() >= limits::FILES {
            let most_levels = limits::NESTING;
            let most_files = limits::FILES;
            return Err(self.error(format!(
                "the limits are {most_files} files, nested {most_levels} deep"
            )));
        }

        match self.head(4)?.as_slice() {
            // gzip
            [0x1f, 0x8b, ..] if self.is_gzip => {
                self.unpacked()?.identify(depth + 1, sources, notes)?
            }
            [0x1f, 0x8b, ..] => {
                let gzip = Self {
                    is_gzip: true,
                    ..self
                };
                gzip.identify(depth, sources, notes)?
            }
            // zip, which includes xlsx
            b"PK\x03\x04" | b"PK\x05\x06" => {
                self.unpacked()?.open_archive(depth, sources, notes)?
            }
            b"PAR1" => sources.push(Self {
                format: Format::Parquet,
                ..self.unpacked()?
            }),
            // An OLE compound file
            [0xd0, 0xcf, 0x11, 0xe0] => {
                return Err(self.error("this is an old or locked workbook; save it as xlsx or CSV"));
            }
            // zstd, xz, 7z, RAR and bzip2
            [0x28, 0xb5, 0x2f, 0xfd]
            | [0xfd, b'7', b'z', b'X']
            | [b'7', b'z', 0xbc, 0xaf]
            | b"Rar!"
            | b"BZh9" => {
                return Err(self.error(
                    "of the compressed formats only gzip and zip are read; unpack it first",
                ));
            }
            _ => sources.push(self),
        }
        Ok(())
    }

    /// Adds a zip archive's data files to `sources`, or the archive itself if it is an xlsx
    /// workbook.
    fn open_archive(self, depth: usize, sources: &mut Vec<Self>, notes: &mut Notes) -> Result<()> {
        let file = File::open(&self.path).map_err(|error| self.error(error))?;
        let mut archive = ZipArchive::new(file).map_err(|error| self.error(error))?;
        let is_workbook = archive.index_for_name("xl/workbook.xml").is_some();

        let mut entries = Vec::new();
        let mut bytes_left = self.most_bytes;
        for index in 0..archive.len() {
            let zip_entry = archive.by_index(index).map_err(|error| self.error(error))?;
            let name = zip_entry
                .name()
                .map_err(|error| self.error(error))?
                .into_owned();
            let size = zip_entry.size();
            bytes_left = bytes_left
                .checked_sub(size)
                .ok_or_else(|| self.error(limits::too_large()))?;
            if is_workbook {
                // The workbook reader has no size limit, so each part is checked here against the
                // size that it declares.
                let mut bounded = Bounded {
                    inner: zip_entry,
                    bytes_left: size,
                };
                io::copy(&mut bounded, &mut io::sink()).map_err(|error| self.error(error))?;
            } else if !zip_entry.is_dir() && !name.split('/').any(is_hidden) {
                entries.push((name, index));
            }
        }

        if is_workbook {
            sources.push(Self {
                format: Format::Workbook,
                ..self
            });
            return Ok(());
        }

        entries.sort();
        for (name, index) in entries {
            let label = format!("{}/{}", self.label, name.escape_debug());
            if has_data_extension(&name) {
                let member = Self {
                    label,
                    zip_entry: Some(index),
                    ..self.as_member()
                };
                member.identify(depth + 1, sources, notes)?;
            } else {
                notes.add_for_file(&label, NOT_A_DATA_FILE);
            }
        }
        Ok(())
    }
}

fn expand_path(
    path: &Path,
    depth: usize,
    sources: &mut Vec<Source>,
    notes: &mut Notes,
) -> Result<()> {
    let label = path.display().to_string();
    let unreadable = |error: io::Error| match error.kind() {
        io::ErrorKind::NotFound => Error::not_found("no such file or folder").at(&label),
        _ => Error::invalid_from(error).at(&label),
    };
    let metadata = path.metadata().map_err(unreadable)?;
    if !metadata.is_dir() {
        // A pipe has no size, and can be read only once.
        let most_bytes = if metadata.is_file() {
            limits::decompressed(metadata.len())
        } else {
            limits::PIPE_BYTES
        };
        let source = Source {
            label,
            format: Format::Text,
            is_named_by_user: depth == 0,
            path: path.to_owned(),
            zip_entry: None,
            is_gzip: false,
            most_bytes,
            _unpacked: None,
        };
        return source.unpacked()?.identify(depth, sources, notes);
    }

    if depth >= limits::NESTING {
        return Err(
            Error::invalid(format!("folders are read {} deep at most", limits::NESTING)).at(label),
        );
    }
    let children = path
        .read_dir()
        .and_then(|entries| entries.map(|entry| Ok(entry?.path())).collect());
    let mut children: Vec<PathBuf> = children.map_err(unreadable)?;
    children.sort();
    for child in children {
        let name = child.file_name().unwrap_or_default().to_string_lossy();
        if is_hidden(&name) {
            continue;
        }
        if child.is_dir() || (child.is_file() && has_data_extension(&name)) {
            expand_path(&child, depth + 1, sources, notes)?;
        } else {
            notes.add_for_file(&child.display().to_string(), NOT_A_DATA_FILE);
        }
    }
    Ok(())
}

/// Whether a name is that of a dot file, of macOS's resource forks or of an Excel lock file.
pub fn is_hidden(name: &str) -> bool {
    (name.starts_with('.') && name != "." && name != "..")
        || name.starts_with("~$")
        || name == "__MACOSX"
}

/// Whether a file of this name is read when it is found in a folder or an archive.
pub fn has_data_extension(name: &str) -> bool {
    name.rsplit_once('.').is_some_and(|(_, extension)| {
        DATA_EXTENSIONS
            .iter()
            .any(|data_extension| data_extension.eq_ignore_ascii_case(extension))
    })
}

/// A reader that fails once more than `bytes_left` bytes have been read.
struct Bounded<R> {
    inner: R,
    bytes_left: u64,
}

impl<R: Read> Read for Bounded<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.inner.read(buffer)?;
        self.bytes_left = self
            .bytes_left
            .checked_sub(count as u64)
            .ok_or_else(|| io::Error::other(limits::too_large()))?;
        Ok(count)
    }
}
