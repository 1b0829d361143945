//! From paths to the plain files behind them: folders, zip archives and gzip, told by content and not by name.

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

/// In folders and archives, files with other endings are passed over.
const DATA_ENDINGS: [&str; 13] = [
    "csv", "tsv", "tab", "txt", "dat", "gz", "zip", "parquet", "pq", "xlsx", "json", "jsonl",
    "ndjson",
];

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Format {
    Text,
    Parquet,
    Workbook,
}

/// One file's bytes, which can be read any number of times. Anything but text lies unpacked at `path`.
#[derive(Clone)]
pub(crate) struct Source {
    /// How messages name it.
    pub(crate) label: String,
    pub(crate) format: Format,
    /// Whether the user named this very file, rather than a folder or an archive that holds it.
    pub(crate) named: bool,
    pub(crate) path: PathBuf,
    entry: Option<usize>,
    gzip: bool,
    most_bytes: u64,
    /// Keeps an unpacked copy on disk for as long as it is needed.
    _unpacked: Option<Arc<TempPath>>,
}

impl Source {
    /// Finds the files behind `path`, in a fixed order.
    pub(crate) fn expand(path: &Path, notes: &mut Notes) -> Result<Vec<Self>> {
        let mut found = Vec::new();
        expand_path(path, 0, &mut found, notes)?;
        if found.is_empty() {
            return Err(
                Error::invalid("it holds no CSV, JSON, Parquet or xlsx file").at(path.display()),
            );
        }
        Ok(found)
    }

    /// The file's name without its folder and endings.
    pub(crate) fn stem(&self) -> &str {
        let mut name = self.label.rsplit(['/', '\\']).next().unwrap_or_default();
        while let Some((stem, _)) = name.rsplit_once('.').filter(|_| has_data_ending(name)) {
            name = stem;
        }
        name
    }

    /// The same file, as one of several things that the user named together.
    pub(crate) fn part(&self) -> Self {
        Self {
            named: false,
            ..self.clone()
        }
    }

    /// Hands `read` the decompressed bytes.
    pub(crate) fn read<T>(&self, read: impl FnOnce(&mut dyn Read) -> Result<T>) -> Result<T> {
        let unpack = |stored: &mut dyn Read| match self.gzip {
            true => read(&mut Bounded {
                inner: MultiGzDecoder::new(stored),
                left: self.most_bytes,
            }),
            false => read(&mut Bounded {
                inner: stored,
                left: self.most_bytes,
            }),
        };
        let mut file = File::open(&self.path).map_err(|error| self.error(error))?;
        let Some(entry) = self.entry else {
            return unpack(&mut file);
        };
        let mut archive = ZipArchive::new(file).map_err(|error| self.error(error))?;
        unpack(&mut archive.by_index(entry).map_err(|error| self.error(error))?)
    }

    pub(crate) fn error(&self, cause: impl std::fmt::Display) -> Error {
        Error::invalid(cause).at(&self.label)
    }

    /// The same bytes as a plain file, for the formats that must seek.
    fn unpacked(self) -> Result<Self> {
        if self.entry.is_none() && !self.gzip && self.path.is_file() {
            return Ok(self);
        }
        let mut copy = tempfile::NamedTempFile::new().map_err(|error| self.error(error))?;
        self.read(|bytes| io::copy(bytes, &mut copy).map_err(|error| self.error(error)))?;
        let copy = copy.into_temp_path();
        Ok(Self {
            path: copy.to_path_buf(),
            entry: None,
            gzip: false,
            _unpacked: Some(Arc::new(copy)),
            ..self
        })
    }

    fn identify(self, depth: usize, found: &mut Vec<Self>, notes: &mut Notes) -> Result<()> {
        if depth > limits::NESTING || found.len() >= limits::FILES {
            let deep = limits::NESTING;
            let many = limits::FILES;
            return Err(self.error(format!("the limits are {many} files, nested {deep} deep")));
        }
        let mut magic = Vec::new();
        self.read(|bytes| {
            bytes
                .take(4)
                .read_to_end(&mut magic)
                .map_err(|error| self.error(error))
        })?;
        match magic.as_slice() {
            [0x1f, 0x8b, ..] if self.gzip => self.unpacked()?.identify(depth + 1, found, notes)?,
            [0x1f, 0x8b, ..] => Self { gzip: true, ..self }.identify(depth, found, notes)?,
            b"PK\x03\x04" | b"PK\x05\x06" => self.unpacked()?.open_archive(depth, found, notes)?,
            b"PAR1" => found.push(Self {
                format: Format::Parquet,
                ..self.unpacked()?
            }),
            [0xd0, 0xcf, 0x11, 0xe0] => {
                return Err(self.error("this is an old or locked workbook; save it as xlsx or CSV"));
            }
            [0x28, 0xb5, 0x2f, 0xfd]
            | [0xfd, b'7', b'z', b'X']
            | [b'7', b'z', 0xbc, 0xaf]
            | b"Rar!"
            | b"BZh9" => {
                return Err(self.error(
                    "of the compressed formats only gzip and zip are read; unpack it first",
                ));
            }
            _ => found.push(self),
        }
        Ok(())
    }

    fn open_archive(self, depth: usize, found: &mut Vec<Self>, notes: &mut Notes) -> Result<()> {
        let file = File::open(&self.path).map_err(|error| self.error(error))?;
        let mut archive = ZipArchive::new(file).map_err(|error| self.error(error))?;
        let is_workbook = archive.index_for_name("xl/workbook.xml").is_some();
        let mut entries = Vec::new();
        let mut left = self.most_bytes;
        for index in 0..archive.len() {
            let entry = archive.by_index(index).map_err(|error| self.error(error))?;
            let name = entry
                .name()
                .map_err(|error| self.error(error))?
                .into_owned();
            let size = entry.size();
            left = left
                .checked_sub(size)
                .ok_or_else(|| self.error(limits::too_large()))?;
            if is_workbook {
                // The workbook reader has no bound of its own, so hold each part to the size that it declares.
                io::copy(
                    &mut Bounded {
                        inner: entry,
                        left: size,
                    },
                    &mut io::sink(),
                )
                .map_err(|error| self.error(error))?;
            } else if !entry.is_dir() && !name.split('/').any(is_hidden) {
                entries.push((name, index));
            }
        }
        if is_workbook {
            found.push(Self {
                format: Format::Workbook,
                ..self
            });
            return Ok(());
        }
        entries.sort();
        for (name, index) in entries {
            let label = format!("{}/{}", self.label, name.escape_debug());
            if has_data_ending(&name) {
                Self {
                    label,
                    entry: Some(index),
                    ..self.part()
                }
                .identify(depth + 1, found, notes)?;
            } else {
                notes.on(
                    &label,
                    "passed over, as its name does not end like a data file's.",
                );
            }
        }
        Ok(())
    }
}

fn expand_path(
    path: &Path,
    depth: usize,
    found: &mut Vec<Source>,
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
            4 << 30
        };
        let source = Source {
            label,
            format: Format::Text,
            named: depth == 0,
            path: path.to_owned(),
            entry: None,
            gzip: false,
            most_bytes,
            _unpacked: None,
        };
        return source.unpacked()?.identify(depth, found, notes);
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
        if child.is_dir() || (child.is_file() && has_data_ending(&name)) {
            expand_path(&child, depth + 1, found, notes)?;
        } else {
            notes.on(
                &child.display().to_string(),
                "passed over, as its name does not end like a data file's.",
            );
        }
    }
    Ok(())
}

/// Dot files, macOS's resource forks and Excel's lock files.
pub fn is_hidden(name: &str) -> bool {
    (name.starts_with('.') && name != "." && name != "..")
        || name.starts_with("~$")
        || name == "__MACOSX"
}

/// Whether a file of this name is read where it lies in a folder or an archive.
pub fn has_data_ending(name: &str) -> bool {
    name.rsplit_once('.').is_some_and(|(_, ending)| {
        DATA_ENDINGS
            .iter()
            .any(|known| known.eq_ignore_ascii_case(ending))
    })
}

/// Fails once more than `left` bytes have come.
struct Bounded<R> {
    inner: R,
    left: u64,
}

impl<R: Read> Read for Bounded<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.inner.read(buffer)?;
        self.left = self
            .left
            .checked_sub(count as u64)
            .ok_or_else(|| io::Error::other(limits::too_large()))?;
        Ok(count)
    }
}
