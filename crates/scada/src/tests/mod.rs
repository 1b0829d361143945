mod formats;
mod layouts;
mod logs;
mod refusals;
mod times;

use std::io::Write;

use rotorwatch_domain::*;

use crate::*;

const CLEAN: &str = "\
Turbine,Time,Power (kW),Wind speed (m/s),Gearbox oil temp (°C)
A,2021-03-14 10:00,1500.5,9.25,55
A,2021-03-14 10:10,-3,2.5,
B,2021-03-14 10:00,700,7,51.5
B,2021-03-14 10:10,650.25,6.75,52
";

struct Read {
    frames: Vec<(TurbineId, Frame)>,
    summary: Summary,
}

fn read_with(files: &[(&str, &[u8])], options: &Options) -> Result<Read> {
    let folder = tempfile::tempdir().unwrap();
    let paths: Vec<_> = files.iter().map(|(name, _)| folder.path().join(name)).collect();
    paths.iter().zip(files).for_each(|(path, (_, bytes))| std::fs::write(path, bytes).unwrap());
    let mut dataset = Dataset::read(&paths, options, &|_, _| ())?;
    let frames = std::iter::from_fn(|| dataset.next_frame().transpose()).collect::<Result<_>>()?;
    Ok(Read { frames, summary: dataset.finish()? })
}

fn read(files: &[(&str, &str)]) -> Read {
    read_with(
        &files.iter().map(|(name, text)| (*name, text.as_bytes())).collect::<Vec<_>>(),
        &Options::default(),
    )
    .unwrap()
}

fn clean() -> Vec<(TurbineId, Frame)> {
    read(&[("clean.csv", CLEAN)]).frames
}

fn zip(entries: &[(&str, &[u8])]) -> Vec<u8> {
    let mut archive = zip::ZipWriter::new(std::io::Cursor::new(Vec::new()));
    for (name, bytes) in entries {
        archive.start_file(*name, zip::write::SimpleFileOptions::default()).unwrap();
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
    fn says(&self, words: &str) -> bool {
        self.summary.notes.iter().any(|note| note.contains(words))
    }

    /// The first turbine's times, as `14 10:00`.
    fn times(&self) -> Vec<String> {
        self.frames[0].1.times().iter().map(|time| time.format("%d %H:%M")).collect()
    }

    fn values(&self, column: &str) -> &[f32] {
        self.frames[0].1.column(&column.parse().unwrap()).unwrap()
    }

    fn signal(&self, column: &str) -> &Signal {
        &self.summary.columns.iter().find(|own| own.signal.name.as_str() == column).unwrap().signal
    }
}
