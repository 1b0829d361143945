//! Finds how much of a text file is complete, when its writer may not have finished.

use std::{
    fs::File,
    io::{self, BufReader, Read, Seek},
    path::Path,
};

/// A quoted cell may hold line breaks. A quote that stays open for longer than this is a stray
/// character.
const LONGEST_QUOTED_BYTES: u64 = 16 << 10;
/// The format and the encoding are detected from this many bytes at the start of a file.
const SNIFFED_BYTES: u64 = 4096;
/// The first bytes of gzip, zip, xlsx, Parquet and old workbooks. Their readers refuse one that is
/// cut short.
const BINARY_STARTS: [&[u8]; 4] = [b"\x1f\x8b", b"PK\x03\x04", b"PAR1", b"\xd0\xcf\x11\xe0"];
/// The characters that may separate fields, in order of preference.
const SEPARATORS: [u8; 4] = *b"\t;|,";
/// Old Windows programs end a file with this byte.
const END_OF_FILE_MARK: u8 = 26;

/// How a file ends.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FileEnding {
    /// The file is not plain text, so only its reader can tell whether it is complete.
    Binary,
    /// CSV and its relatives.
    Lines {
        /// The number of bytes up to and including the last line break.
        whole_bytes: u64,
        /// The number of complete lines that are not blank.
        lines: u64,
        partial_line: PartialLine,
    },
    Json {
        /// The number of bytes up to the end of the last top-level object or array that is closed.
        whole_bytes: u64,
        is_cut_off: bool,
    },
}

/// What follows the last line break.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PartialLine {
    Nothing,
    /// A line with as many fields as the one before it. Its last field may still be cut short.
    FullLine,
    PartOfLine,
}

/// How characters are stored. Only ASCII ones matter here, and no encoding that is read has a line
/// break or a quote as the second byte of another character.
#[derive(Clone, Copy, PartialEq)]
enum Width {
    Bytes,
    Utf16LittleEndian,
    Utf16BigEndian,
}

impl Width {
    fn of(head: &[u8]) -> Self {
        match head {
            [0xff, 0xfe, ..] | [1..=0x7f, 0, 1..=0x7f, 0, ..] => Self::Utf16LittleEndian,
            [0xfe, 0xff, ..] | [0, 1..=0x7f, 0, 1..=0x7f, ..] => Self::Utf16BigEndian,
            _ => Self::Bytes,
        }
    }

    /// Calls `visit` with each character, and the number of bytes up to its end. A character that
    /// is not ASCII is given as a byte above 127.
    fn scan(self, text: impl Read, mut visit: impl FnMut(u8, u64)) -> io::Result<()> {
        let mut position = 0;
        let mut first_half = None;
        for byte in BufReader::with_capacity(64 << 10, text).bytes() {
            let byte = byte?;
            position += 1;
            let unit = match (self, first_half.take()) {
                (Self::Bytes, _) => u16::from(byte),
                (_, None) => {
                    first_half = Some(byte);
                    continue;
                }
                (Self::Utf16LittleEndian, Some(first)) => u16::from_le_bytes([first, byte]),
                (Self::Utf16BigEndian, Some(first)) => u16::from_be_bytes([first, byte]),
            };
            visit(u8::try_from(unit).unwrap_or(u8::MAX), position);
        }
        Ok(())
    }
}

/// Scans a file to find how much of it is complete.
pub fn scan_ending(path: &Path) -> io::Result<FileEnding> {
    let mut file = File::open(path)?;
    let mut head = Vec::new();
    file.by_ref().take(SNIFFED_BYTES).read_to_end(&mut head)?;
    if BINARY_STARTS.iter().any(|start| head.starts_with(start)) {
        return Ok(FileEnding::Binary);
    }

    file.rewind()?;
    let width = Width::of(&head);
    let mut opening = Vec::new();
    width.scan(head.as_slice(), |character, _| {
        // A byte order mark is not ASCII.
        let is_mark = opening.is_empty() && !character.is_ascii();
        if opening.len() < 2 && !is_mark && !character.is_ascii_whitespace() {
            opening.push(character);
        }
    })?;

    match opening.as_slice() {
        b"[{" | b"[[" | b"[]" | b"[" | b"{\"" | b"{}" | b"{" => json_ending(file, width),
        _ => line_ending(file, width),
    }
}

fn json_ending(file: File, width: Width) -> io::Result<FileEnding> {
    let mut whole_bytes = 0;
    let mut depth = 0_u64;
    let mut is_in_string = false;
    let mut is_escaped = false;
    let mut is_damaged = false;
    let mut total_bytes = 0;
    let mut previous = b'\n';
    width.scan(file, |character, position| {
        total_bytes = position;
        // No string holds a line break, and in JSON Lines a record that starts a line is not nested
        // in another.
        let starts_record = whole_bytes > 0 && depth > 0 && previous == b'\n' && character == b'{';
        is_damaged |= starts_record || (is_in_string && character == b'\n');
        previous = character;
        match character {
            _ if is_escaped => is_escaped = false,
            b'\\' if is_in_string => is_escaped = true,
            b'"' => is_in_string = !is_in_string,
            b'{' | b'[' if !is_in_string => depth += 1,
            b'}' | b']' if !is_in_string => {
                depth = depth.saturating_sub(1);
                if depth == 0 {
                    whole_bytes = position;
                }
            }
            _ => {}
        }
    })?;

    // More text will not repair damage in the middle, so the reader is given all of it and reports
    // the place.
    let whole_bytes = if is_damaged { total_bytes } else { whole_bytes };
    Ok(FileEnding::Json {
        whole_bytes,
        is_cut_off: depth > 0 && !is_damaged,
    })
}

/// How many of each of the [`SEPARATORS`] a line has outside quotes.
type SeparatorCounts = [u64; SEPARATORS.len()];

fn line_ending(file: File, width: Width) -> io::Result<FileEnding> {
    let mut whole_bytes = 0;
    let mut lines = 0;
    let mut has_partial_line = false;
    let mut counts = SeparatorCounts::default();
    let mut previous_line_counts = SeparatorCounts::default();
    let mut quote_opened_at = None;
    let mut previous = b'\n';
    width.scan(file, |character, position| {
        let is_quoted =
            quote_opened_at.is_some_and(|opened| position - opened <= LONGEST_QUOTED_BYTES);
        let separator = SEPARATORS
            .iter()
            .position(|&separator| separator == character);
        // A quote opens a cell only at its start, or straight after another quote, which escapes
        // it.
        let may_open_quote = SEPARATORS.contains(&previous) || b"\r\n\"".contains(&previous);
        previous = character;
        match character {
            b'"' if is_quoted => quote_opened_at = None,
            b'"' if may_open_quote => quote_opened_at = Some(position),
            _ if is_quoted => {}
            b'\n' | b'\r' => {
                if has_partial_line {
                    lines += 1;
                    previous_line_counts = counts;
                }
                whole_bytes = position;
                has_partial_line = false;
                counts = SeparatorCounts::default();
                return;
            }
            _ => {
                if let Some(separator) = separator {
                    counts[separator] += 1;
                }
            }
        }
        // A file that is being copied may be padded with zeros until it is complete.
        has_partial_line |= !matches!(character, b' ' | 0 | END_OF_FILE_MARK);
    })?;

    // Commas count only where there is no other separator, since they may be decimal marks.
    let separator = previous_line_counts
        .iter()
        .position(|&count| count > 0)
        .unwrap_or_default();
    let has_all_fields = counts[separator] >= previous_line_counts[separator] && previous != 0;
    let has_open_quote = quote_opened_at.is_some_and(|opened| opened >= whole_bytes);
    let partial_line = if !has_partial_line {
        PartialLine::Nothing
    } else if has_all_fields && !has_open_quote {
        PartialLine::FullLine
    } else {
        PartialLine::PartOfLine
    };
    Ok(FileEnding::Lines {
        whole_bytes,
        lines,
        partial_line,
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn ending_of(bytes: impl AsRef<[u8]>) -> FileEnding {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, bytes).unwrap();
        scan_ending(file.path()).unwrap()
    }

    #[test]
    fn live_text_is_whole_up_to_its_last_line_break() {
        let cases = [
            ("", 0, 0, PartialLine::Nothing),
            ("a,b,c\n1,2,3\n", 12, 2, PartialLine::Nothing),
            ("a,b,c\r\n1,2,3\r\n\u{1a}", 14, 2, PartialLine::Nothing),
            ("a,b,c\r1,2,3\r4,5", 12, 2, PartialLine::PartOfLine),
            ("a,b,c\n1,2,3", 6, 1, PartialLine::FullLine),
            ("a;b;c\n1,5;2,5;3\n1;2;3", 16, 2, PartialLine::FullLine),
            ("a,b\n1,\"two\nlines", 4, 1, PartialLine::PartOfLine),
            (
                "a,b\n1,\"say \"\"two\"\"\nlines\"\n",
                26,
                2,
                PartialLine::Nothing,
            ),
            ("a,b\n1,a 3\" pipe\n2,", 16, 2, PartialLine::FullLine),
            ("a,b\n1,2\0\0\0", 4, 1, PartialLine::PartOfLine),
        ];
        for (text, whole_bytes, lines, partial_line) in cases {
            assert_eq!(
                ending_of(text),
                FileEnding::Lines {
                    whole_bytes,
                    lines,
                    partial_line
                },
                "{text:?}"
            );
        }
        let utf16: Vec<u8> = "\u{feff}a,Ċ\n1,2"
            .encode_utf16()
            .flat_map(u16::to_le_bytes)
            .collect();
        assert_eq!(
            ending_of(utf16),
            FileEnding::Lines {
                whole_bytes: 10,
                lines: 1,
                partial_line: PartialLine::FullLine
            }
        );
        assert_eq!(ending_of(b"\x1f\x8b\x08"), FileEnding::Binary);
    }

    #[test]
    fn live_json_is_whole_up_to_its_last_closed_value() {
        let cases = [
            ("{\"a\":1}\n{\"a\":2}", 15, false),
            ("{\"a\":1}\n{\"a\":2", 7, true),
            ("\u{feff}{\"a\":\"}\\\"\"}\n{\"a\":\"}", 14, true),
            ("[{\"a\":1},\n{\"a\":2}", 0, true),
            ("[{\"a\":1}]\n", 9, false),
            ("{\"a\":1}\n{\"a\":\n{\"a\":3}\n", 22, false),
        ];
        for (text, whole_bytes, is_cut_off) in cases {
            assert_eq!(
                ending_of(text),
                FileEnding::Json {
                    whole_bytes,
                    is_cut_off
                },
                "{text:?}"
            );
        }
    }
}
