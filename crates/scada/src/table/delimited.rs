//! CSV and its relatives, in any encoding and with any separator.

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
use crate::{Options, limits, notes::Notes, number, source::Source, time::Stamp};

const SNIFFED_BYTES: u64 = 256 << 10;
const BATCH_BYTES: usize = 64 << 10;
/// In order of preference where several fit: a comma may also be a decimal mark, and a space part of a time.
const DELIMITERS: [u8; 4] = *b"\t;|,";

pub(super) struct Dialect {
    /// Absent for UTF-8, and for bytes that [`decode`] reads cell by cell.
    encoding: Option<&'static Encoding>,
    delimiter: u8,
    carriage_returns: bool,
}

/// UTF-8 where it is valid, and otherwise the code page that Windows uses in western Europe and the Americas.
pub(super) fn decode(bytes: &[u8]) -> Cow<'_, str> {
    std::str::from_utf8(bytes).map_or_else(
        |_| WINDOWS_1252.decode_without_bom_handling(bytes).0,
        Cow::Borrowed,
    )
}

impl Dialect {
    pub(super) fn sniff(source: &Source, options: &Options, notes: &mut Notes) -> Result<Self> {
        let mut head = Vec::new();
        source.read(|bytes| {
            bytes
                .take(SNIFFED_BYTES)
                .read_to_end(&mut head)
                .map_err(|error| source.error(error))
        })?;
        if head.starts_with(b"\xff\xfe\0\0") || head.starts_with(b"\0\0\xfe\xff") {
            return Err(source.error("UTF-32 is not read; save the file as UTF-8"));
        }
        let marked = Encoding::for_bom(&head).map(|(encoding, _)| encoding);
        let mut encoding = marked
            .or(options.encoding.map(|given| given.0))
            .or_else(|| unmarked_utf16(&head));
        if encoding.is_none()
            && std::str::from_utf8(&head).is_err_and(|error| error.error_len().is_some())
        {
            encoding = is_chinese(&head).then_some(GB18030);
            let name = if encoding.is_some() {
                "GB18030"
            } else {
                "Windows-1252"
            };
            notes.on(
                &source.label,
                format_args!("not UTF-8, so read as {name}; pass --encoding if names look wrong."),
            );
        }
        let text = encoding.map_or_else(|| decode(&head), |encoding| encoding.decode(&head).0);
        if text
            .bytes()
            .take(4096)
            .filter(|byte| matches!(byte, 0..=8 | 14..=25))
            .count()
            > 16
        {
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
            carriage_returns: text.contains('\r'),
        })
    }

    /// One thread splits the lines and parses their plain numbers, while this one visits them.
    pub(super) fn scan(&self, source: &Source, visit: Visitor) -> Result<()> {
        std::thread::scope(|scope| {
            let (filled, batches) = sync_channel::<Batch>(4);
            let (used, spare) = channel();
            let splitting = scope
                .spawn(move || source.read(|bytes| self.split(source, bytes, &filled, &spare)));
            for batch in batches {
                for Line {
                    number,
                    record,
                    numbers,
                } in &batch.lines[..batch.count]
                {
                    if visit(*number, &Row::Text(record, numbers))?.is_break() {
                        return Ok(());
                    }
                }
                // An error only says that the file has ended.
                let _ = used.send(batch);
            }
            splitting
                .join()
                .unwrap_or_else(|_| Err(source.error("the file is damaged")))
        })
    }

    /// Sends batches until the file ends or nobody wants more. The lines before an error are sent first.
    fn split(
        &self,
        source: &Source,
        bytes: &mut dyn Read,
        filled: &SyncSender<Batch>,
        spare: &Receiver<Batch>,
    ) -> Result<()> {
        let decoded = DecodeReaderBytesBuilder::new()
            .encoding(self.encoding)
            .utf8_passthru(true)
            .strip_bom(true)
            .build(bytes);
        let pending = Cell::new(0);
        let mut number = 0;
        let mut reader = reader(
            self.delimiter,
            LineBound {
                inner: decoded,
                pending: &pending,
            },
        );
        loop {
            let mut batch = Batch {
                count: 0,
                ..spare.try_recv().unwrap_or_default()
            };
            let mut size = 0;
            let mut more = Ok(true);
            while size < BATCH_BYTES {
                batch
                    .lines
                    .resize_with(batch.lines.len().max(batch.count + 1), Line::default);
                let line = &mut batch.lines[batch.count];
                more = reader.read_byte_record(&mut line.record);
                if !matches!(more, Ok(true)) {
                    break;
                }
                pending.set(0);
                // The reader counts line feeds. It has taken this record's own, unless a carriage return came first.
                number =
                    (number + 1).max(reader.position().line() - u64::from(!self.carriage_returns));
                line.number = number;
                line.numbers.clear();
                line.numbers.extend(
                    line.record
                        .iter()
                        .map(|field| fast_float2::parse(field).unwrap_or(f64::NAN)),
                );
                size += line.record.as_slice().len() + line.record.len();
                batch.count += 1;
            }
            let wanted = filled.send(batch).is_ok();
            let more = more.map_err(|error| {
                Error::invalid_from(error).at(format_args!("{}, line {}", source.label, number + 1))
            })?;
            if !(more && wanted) {
                return Ok(());
            }
        }
    }
}

/// The first `count` lines are in use. The rest keep their buffers for the next time.
#[derive(Default)]
struct Batch {
    lines: Vec<Line>,
    count: usize,
}

#[derive(Default)]
struct Line {
    number: u64,
    record: csv::ByteRecord,
    /// For each field; NaN if it is no plain number.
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

/// In UTF-16, every other byte of Latin text is zero.
fn unmarked_utf16(head: &[u8]) -> Option<&'static Encoding> {
    let pairs = head[..head.len().min(1024)].as_chunks::<2>().0;
    let mostly = |zero: usize| {
        2 * pairs
            .iter()
            .filter(|pair| pair[zero] == 0 && pair[1 - zero] != 0)
            .count()
            > pairs.len()
    };
    [(1, UTF_16LE), (0, UTF_16BE)]
        .into_iter()
        .find(|&(zero, _)| mostly(zero))
        .map(|(_, encoding)| encoding)
}

/// Whether bytes that are not UTF-8 are Chinese. The detector's other verdicts are not used, because a few headers are too
/// little to tell one European code page from another.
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

/// The delimiter that gives the most lines one and the same number of fields. Where several come close, it is the one that
/// leaves the most text as whole numbers and times.
fn best_delimiter(text: &[u8]) -> u8 {
    let agreeing_lines = DELIMITERS.map(|delimiter| lines_of_commonest_width(delimiter, text));
    let most_lines = agreeing_lines.iter().copied().max().unwrap_or(0);
    let mut close = Vec::new();
    for (delimiter, lines) in DELIMITERS.into_iter().zip(agreeing_lines) {
        if 10 * lines >= 9 * most_lines {
            close.push(delimiter);
        }
    }
    match close.as_slice() {
        [only] => *only,
        // Of equals, `max_by_key` takes the last.
        _ => close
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
            if number::is_number(&cell) || Stamp::evident(&cell).is_some() {
                bytes += field.len();
            }
        }
    }
    bytes
}

/// Fails when too many bytes have come since `pending` was last reset.
struct LineBound<'a, R> {
    inner: R,
    pending: &'a Cell<u64>,
}

impl<R: Read> Read for LineBound<'_, R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.pending.get() > limits::LINE_BYTES {
            let limit = limits::LINE_BYTES >> 20;
            return Err(io::Error::other(format!(
                "the line is longer than the limit of {limit} MiB, or a quote is not closed"
            )));
        }
        let count = self.inner.read(buffer)?;
        self.pending.set(self.pending.get() + count as u64);
        Ok(count)
    }
}
