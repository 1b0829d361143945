//! Reads CSV and its relatives, in any encoding and with any separator.

use std::{
    borrow::Cow,
    cell::Cell,
    collections::BTreeMap,
    io::{self, Read},
    sync::mpsc::{Receiver, SyncSender, channel, sync_channel},
};

use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};
use encoding_rs::{Encoding, GB18030, GBK, UTF_16BE, UTF_16LE, WINDOWS_1252};
use encoding_rs_io::DecodeReaderBytesBuilder;
use rotorwatch_domain::{Error, Result};

use super::{Row, Visitor};
use crate::{Options, limits, notes::Notes, source::Source};

/// The encoding and the delimiter are detected from this many bytes at the start of a file.
const SNIFFED_BYTES: u64 = 256 << 10;
/// Lines pass from the splitting thread to the visiting one in batches of about this size.
const BATCH_BYTES: usize = 64 << 10;
/// The splitting thread runs at most this many batches ahead.
const QUEUED_BATCHES: usize = 4;
/// The delimiters, in order of preference where several fit. The comma is last, as it may also be a
/// decimal mark.
const DELIMITERS: [u8; 4] = *b"\t;|,";

pub(super) struct Dialect {
    /// `None` for UTF-8, and for bytes that [`decode`] reads cell by cell.
    encoding: Option<&'static Encoding>,
    delimiter: u8,
    has_carriage_returns: bool,
}

/// Decodes as UTF-8 if that is valid, and otherwise as the code page that Windows uses in western
/// Europe and the Americas.
pub(super) fn decode(bytes: &[u8]) -> Cow<'_, str> {
    std::str::from_utf8(bytes).map_or_else(
        |_| WINDOWS_1252.decode_without_bom_handling(bytes).0,
        Cow::Borrowed,
    )
}

impl Dialect {
    /// Detects the encoding and the delimiter from the start of the file.
    pub(super) fn sniff(source: &Source, options: &Options, notes: &mut Notes) -> Result<Self> {
        let head = source.head(SNIFFED_BYTES)?;
        if head.starts_with(b"\xff\xfe\0\0") || head.starts_with(b"\0\0\xfe\xff") {
            return Err(source.error("UTF-32 is not read; save the file as UTF-8"));
        }

        let by_byte_order_mark = Encoding::for_bom(&head).map(|(encoding, _)| encoding);
        let mut encoding = by_byte_order_mark
            .or(options.encoding.map(|given| given.0))
            .or_else(|| unmarked_utf16(&head));
        // A character that is only cut off at the end of `head` has no `error_len`.
        let is_invalid_utf8 =
            || std::str::from_utf8(&head).is_err_and(|error| error.error_len().is_some());
        if encoding.is_none() && is_invalid_utf8() {
            encoding = is_chinese(&head).then_some(GB18030);
            let name = if encoding.is_some() {
                "GB18030"
            } else {
                "Windows-1252"
            };
            notes.add_for_file(
                &source.label,
                format_args!("not UTF-8, so read as {name}; pass --encoding if names look wrong."),
            );
        }

        let text = encoding.map_or_else(|| decode(&head), |encoding| encoding.decode(&head).0);
        if looks_binary(&text) {
            return Err(source.error("this is not text, Parquet or xlsx"));
        }

        let first_line = text
            .lines()
            .next()
            .unwrap_or_default()
            .trim_matches(['"', ' '])
            .to_ascii_lowercase();
        let delimiter = match first_line.strip_prefix("sep=").map(str::as_bytes) {
            Some(&[stated, ..]) if stated.is_ascii() => stated,
            _ => best_delimiter(text.as_bytes()),
        };
        let encoding = encoding.filter(|&encoding| encoding != encoding_rs::UTF_8);
        Ok(Self {
            encoding,
            delimiter,
            has_carriage_returns: text.contains('\r'),
        })
    }

    /// Visits each line. A second thread splits the lines and parses their plain numbers.
    pub(super) fn scan(&self, source: &Source, visit: Visitor) -> Result<()> {
        std::thread::scope(|scope| {
            let (full_batches, batches) = sync_channel::<Batch>(QUEUED_BATCHES);
            let (used_batches, spare_batches) = channel();
            let splitter = scope.spawn(move || {
                source.read(|bytes| self.split(source, bytes, &full_batches, &spare_batches))
            });
            for batch in batches {
                for line in &batch.lines[..batch.count] {
                    if visit(line.number, &Row::Text(&line.record, &line.numbers))?.is_break() {
                        return Ok(());
                    }
                }
                // Return the batch for reuse. That fails only if the file has ended.
                let _ = used_batches.send(batch);
            }
            splitter
                .join()
                .unwrap_or_else(|_| Err(source.error("the file is damaged")))
        })
    }

    /// Sends batches of lines until the file ends or the receiver is dropped. The lines before an
    /// error are sent first.
    fn split(
        &self,
        source: &Source,
        bytes: &mut dyn Read,
        full_batches: &SyncSender<Batch>,
        spare_batches: &Receiver<Batch>,
    ) -> Result<()> {
        let decoded = DecodeReaderBytesBuilder::new()
            .encoding(self.encoding)
            .utf8_passthru(true)
            .strip_bom(true)
            .build(bytes);
        let line_bytes = Cell::new(0);
        let mut line_number = 0;
        let mut reader = reader(
            self.delimiter,
            LineBound {
                inner: decoded,
                line_bytes: &line_bytes,
            },
        );

        loop {
            let mut batch = Batch {
                count: 0,
                ..spare_batches.try_recv().unwrap_or_default()
            };
            let mut batch_bytes = 0;
            let mut has_more = Ok(true);
            while batch_bytes < BATCH_BYTES {
                batch
                    .lines
                    .resize_with(batch.lines.len().max(batch.count + 1), Line::default);
                let line = &mut batch.lines[batch.count];
                has_more = reader.read_byte_record(&mut line.record);
                if !matches!(has_more, Ok(true)) {
                    break;
                }
                line_bytes.set(0);
                // The reader counts line feeds. It has consumed the one that ends this record,
                // unless a carriage return came first.
                let counted_line = reader.position().line() - u64::from(!self.has_carriage_returns);
                line_number = (line_number + 1).max(counted_line);
                line.number = line_number;
                line.numbers.clear();
                line.numbers.extend(
                    line.record
                        .iter()
                        .map(|field| fast_float2::parse(field).unwrap_or(f64::NAN)),
                );
                batch_bytes += line.record.as_slice().len() + line.record.len();
                batch.count += 1;
            }

            let is_wanted = full_batches.send(batch).is_ok();
            let has_more = has_more.map_err(|error| {
                Error::invalid_from(error).at(format_args!(
                    "{}, line {}",
                    source.label,
                    line_number + 1
                ))
            })?;
            if !(has_more && is_wanted) {
                return Ok(());
            }
        }
    }
}

/// A batch of lines. Only the first `count` are in use; the others keep their buffers for reuse.
#[derive(Default)]
struct Batch {
    lines: Vec<Line>,
    count: usize,
}

#[derive(Default)]
struct Line {
    number: u64,
    record: csv::ByteRecord,
    /// Each field's value, or NaN if it is not a plain number.
    numbers: Vec<f64>,
}

fn reader<R: Read>(delimiter: u8, bytes: R) -> csv::Reader<R> {
    csv::ReaderBuilder::new()
        .delimiter(delimiter)
        .has_headers(false)
        .flexible(true)
        .buffer_capacity(1 << 16)
        .from_reader(bytes)
}

/// Whether the start of a text has too many control characters to be text.
fn looks_binary(text: &str) -> bool {
    const TESTED_BYTES: usize = 4096;
    const MAX_CONTROL_CHARACTERS: usize = 16;
    let control_characters = text
        .bytes()
        .take(TESTED_BYTES)
        .filter(|byte| matches!(byte, 0..=8 | 14..=25));
    control_characters.count() > MAX_CONTROL_CHARACTERS
}

/// Detects UTF-16 with no byte order mark: every other byte of Latin text is then zero.
fn unmarked_utf16(head: &[u8]) -> Option<&'static Encoding> {
    const TESTED_BYTES: usize = 1024;
    let (pairs, _) = head[..head.len().min(TESTED_BYTES)].as_chunks::<2>();
    let is_mostly_zero_at = |position: usize| {
        let matching = pairs
            .iter()
            .filter(|pair| pair[position] == 0 && pair[1 - position] != 0);
        2 * matching.count() > pairs.len()
    };
    if is_mostly_zero_at(1) {
        Some(UTF_16LE)
    } else if is_mostly_zero_at(0) {
        Some(UTF_16BE)
    } else {
        None
    }
}

/// Whether bytes that are not UTF-8 are Chinese. The detector's other guesses are not used, because
/// a few headers are too little to tell one European code page from another.
fn is_chinese(head: &[u8]) -> bool {
    let mut detector = EncodingDetector::new(Iso2022JpDetection::Deny);
    for line in head
        .split_inclusive(|&byte| byte == b'\n')
        .filter(|line| !line.is_ascii())
    {
        detector.feed(line, false);
    }
    detector.guess(None, Utf8Detection::Deny) == GBK
}

/// The delimiter that gives the most lines the same number of fields. Among those within a tenth of
/// the best, it is the one that leaves the most text as intact numbers and times.
fn best_delimiter(text: &[u8]) -> u8 {
    let agreeing_lines = DELIMITERS.map(|delimiter| lines_of_commonest_width(delimiter, text));
    let most_lines = agreeing_lines.iter().copied().max().unwrap_or(0);
    let mut finalists = Vec::new();
    for (delimiter, lines) in DELIMITERS.into_iter().zip(agreeing_lines) {
        if 10 * lines >= 9 * most_lines {
            finalists.push(delimiter);
        }
    }
    match finalists.as_slice() {
        [only] => *only,
        // `max_by_key` takes the last of equals, so the preferred delimiter must come last.
        _ => finalists
            .into_iter()
            .rev()
            .max_by_key(|&delimiter| bytes_in_values(delimiter, text))
            .unwrap_or(b','),
    }
}

fn lines_of_commonest_width(delimiter: u8, text: &[u8]) -> usize {
    if !text.contains(&delimiter) {
        return 0;
    }
    let mut lines_by_width = BTreeMap::<usize, usize>::new();
    let mut reader = reader(delimiter, text);
    let mut record = csv::ByteRecord::new();
    while let Ok(true) = reader.read_byte_record(&mut record) {
        if record.len() > 1 {
            *lines_by_width.entry(record.len()).or_default() += 1;
        }
    }
    lines_by_width.into_values().max().unwrap_or(0)
}

/// How many bytes lie in fields that are a number or a time.
fn bytes_in_values(delimiter: u8, text: &[u8]) -> usize {
    let mut bytes = 0;
    for record in reader(delimiter, text).byte_records().flatten() {
        for field in &record {
            let cell = super::Cell::of_text(decode(field));
            if cell.is_number_or_time() {
                bytes += field.len();
            }
        }
    }
    bytes
}

/// A reader that fails when a line grows too long. The caller resets `line_bytes` after each line.
struct LineBound<'a, R> {
    inner: R,
    line_bytes: &'a Cell<u64>,
}

impl<R: Read> Read for LineBound<'_, R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.line_bytes.get() > limits::LINE_BYTES {
            let limit_mib = limits::LINE_BYTES >> 20;
            return Err(io::Error::other(format!(
                "the line is longer than the limit of {limit_mib} MiB, or a quote is not closed"
            )));
        }
        let count = self.inner.read(buffer)?;
        self.line_bytes.set(self.line_bytes.get() + count as u64);
        Ok(count)
    }
}
