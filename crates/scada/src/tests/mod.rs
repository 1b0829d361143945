//! Tests that write files and read them through [`Dataset`], and the helpers that they share.

mod exports;
mod formats;
mod headers;
mod layouts;
mod log_texts;
mod logs;
mod properties;
mod refusals;
mod times;
mod values;

use std::io::Write;

use rotorwatch_domain::*;

use crate::*;

/// A plain export, which many tests write in other ways.
const CLEAN: &str = "\
Turbine,Time,Power (kW),Wind speed (m/s),Gearbox oil temp (°C)
A,2021-03-14 10:00,1500.5,9.25,55
A,2021-03-14 10:10,-3,2.5,
B,2021-03-14 10:00,700,7,51.5
B,2021-03-14 10:10,650.25,6.75,52
";

/// Everything that was read from some files.
struct Read {
    frames: Vec<(TurbineId, Frame)>,
    summary: Summary,
}

/// Writes the named files to a temporary folder, and reads them.
fn read_with(files: &[(&str, &[u8])], options: &Options) -> Result<Read> {
    let folder = tempfile::tempdir().unwrap();
    let mut paths = Vec::new();
    for (name, bytes) in files {
        let path = folder.path().join(name);
        std::fs::write(&path, bytes).unwrap();
        paths.push(path);
    }
    let mut dataset = Dataset::read(&paths, options, &|_, _| ())?;
    let frames = std::iter::from_fn(|| dataset.next_frame().transpose()).collect::<Result<_>>()?;
    Ok(Read {
        frames,
        summary: dataset.finish()?,
    })
}

fn read_texts(files: &[(&str, &str)], options: &Options) -> Result<Read> {
    let files: Vec<_> = files
        .iter()
        .map(|(name, text)| (*name, text.as_bytes()))
        .collect();
    read_with(&files, options)
}

fn read(files: &[(&str, &str)]) -> Read {
    read_texts(files, &Options::default()).unwrap()
}

/// Reads the files with the mapping file whose text is `mapping`.
fn read_mapped(files: &[(&str, &str)], mapping: &str) -> Result<Read> {
    let options = Options {
        mapping: Some(read_toml(mapping)?),
        ..Options::default()
    };
    read_texts(files, &options)
}

/// The error that a file is refused with.
fn error_message(name: &str, text: &str) -> String {
    read_with(&[(name, text.as_bytes())], &Options::default())
        .err()
        .expect("it should be refused")
        .message
}

/// The time of a ten-minute row, counted from midnight on 2 May 2022.
fn time_of(row: usize) -> Timestamp {
    "2022-05-02".parse::<Timestamp>().unwrap() + Span::ROW * row as i64
}

/// A header and `count` rows.
fn table(header: &str, count: usize, row: impl Fn(usize) -> String) -> String {
    format!(
        "{header}\n{}\n",
        (0..count).map(row).collect::<Vec<_>>().join("\n")
    )
}

/// The frames of [`CLEAN`].
fn clean() -> Vec<(TurbineId, Frame)> {
    read(&[("clean.csv", CLEAN)]).frames
}

fn zip(entries: &[(&str, &[u8])]) -> Vec<u8> {
    let mut archive = zip::ZipWriter::new(std::io::Cursor::new(Vec::new()));
    for (name, bytes) in entries {
        archive
            .start_file(*name, zip::write::SimpleFileOptions::default())
            .unwrap();
        archive.write_all(bytes).unwrap();
    }
    archive.finish().unwrap().into_inner()
}

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::default());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

impl Read {
    /// Whether any note contains `words`.
    fn says(&self, words: &str) -> bool {
        self.summary.notes.iter().any(|note| note.contains(words))
    }

    /// Each turbine with its number of rows, as in `A 2, B 2`.
    fn turbines(&self) -> String {
        self.frames
            .iter()
            .map(|(id, frame)| format!("{id} {}", frame.len()))
            .collect::<Vec<_>>()
            .join(", ")
    }

    /// A temperature's component, or else the role with any statistic but the mean, or else a dash.
    fn meaning(&self, column: &str) -> String {
        let signal = self.signal(column);
        match (signal.role, &signal.component) {
            (Some(Role::Temperature), Some(component)) => component.to_string(),
            (Some(role), _) if signal.statistic == Statistic::Mean => role.to_string(),
            (Some(role), _) => format!("{role}_{}", signal.statistic),
            (None, _) => "-".to_owned(),
        }
    }

    fn is_guess(&self, column: &str) -> bool {
        self.summary.watchlist.is_guess(&column.parse().unwrap())
    }

    fn first_frame(&self) -> &Frame {
        let (_, frame) = &self.frames[0];
        frame
    }

    /// The first turbine's times, as `14 10:00`.
    fn times(&self) -> Vec<String> {
        self.first_frame()
            .times()
            .iter()
            .map(|time| time.format("%d %H:%M"))
            .collect()
    }

    /// The first turbine's values in one column.
    fn values(&self, column: &str) -> &[f32] {
        self.first_frame().column(&column.parse().unwrap()).unwrap()
    }

    fn signal(&self, column: &str) -> &Signal {
        let matching = self
            .summary
            .columns
            .iter()
            .find(|summary| summary.signal.name.as_str() == column);
        &matching
            .unwrap_or_else(|| panic!("no {column} among {:?}", self.summary.columns))
            .signal
    }
}
