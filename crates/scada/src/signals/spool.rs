//! Parsed rows, waiting to be put in order: in memory while they are few, and beyond that in a temporary file.

use std::{
    fs::File,
    io::{self, BufWriter, Read, Seek, SeekFrom, Write},
};

/// How much one file's rows may take in memory.
const BUFFER_BYTES: usize = 32 << 20;

/// One series' rows, as they came. Values are row after row.
#[derive(Default)]
pub(super) struct Rows {
    pub(super) seconds: Vec<i64>,
    pub(super) values: Vec<f32>,
}

#[derive(Default)]
struct Queue {
    /// How many values each row has.
    width: usize,
    /// The offset and the row count of each part that is on disk.
    parts: Vec<(u64, usize)>,
    buffered: Rows,
}

#[derive(Default)]
pub(super) struct Spool {
    queues: Vec<Queue>,
    buffered_bytes: usize,
    file: Option<tempfile::TempPath>,
}

impl Spool {
    pub(super) fn push(&mut self, series: usize, second: i64, values: &[f32]) -> io::Result<()> {
        if series >= self.queues.len() {
            self.queues.resize_with(series + 1, Queue::default);
        }
        self.queues[series].width = values.len();
        let rows = &mut self.queues[series].buffered;
        rows.seconds.push(second);
        rows.values.extend_from_slice(values);
        self.buffered_bytes += 8 + 4 * values.len();
        if self.buffered_bytes > BUFFER_BYTES {
            self.spill()
        } else {
            Ok(())
        }
    }

    pub(super) fn buffered_bytes(&self) -> usize {
        self.buffered_bytes
    }

    /// Moves all that is in memory to disk. The file is closed in between, as there may be thousands.
    pub(super) fn spill(&mut self) -> io::Result<()> {
        let path = match &mut self.file {
            Some(path) => path,
            empty => empty.insert(tempfile::NamedTempFile::new()?.into_temp_path()),
        };
        let mut file = File::options().append(true).open(path)?;
        let mut offset = file.seek(SeekFrom::End(0))?;
        let mut writer = BufWriter::new(file);
        for queue in self
            .queues
            .iter_mut()
            .filter(|queue| !queue.buffered.seconds.is_empty())
        {
            let Rows { seconds, values } = std::mem::take(&mut queue.buffered);
            queue.parts.push((offset, seconds.len()));
            offset += (8 * seconds.len() + 4 * values.len()) as u64;
            seconds
                .iter()
                .try_for_each(|second| writer.write_all(&second.to_le_bytes()))?;
            values
                .iter()
                .try_for_each(|value| writer.write_all(&value.to_le_bytes()))?;
        }
        self.buffered_bytes = 0;
        writer.flush()
    }

    /// Takes out all of a series' rows.
    pub(super) fn take(&mut self, series: usize) -> io::Result<Rows> {
        let queue = self
            .queues
            .get_mut(series)
            .map(std::mem::take)
            .unwrap_or_default();
        if queue.parts.is_empty() {
            return Ok(queue.buffered);
        }
        let count =
            queue.buffered.seconds.len() + queue.parts.iter().map(|(_, rows)| rows).sum::<usize>();
        let mut rows = Rows {
            seconds: Vec::with_capacity(count),
            values: Vec::with_capacity(count * queue.width),
        };
        for &part in &queue.parts {
            self.load(part, queue.width, &mut rows)?;
        }
        rows.seconds.extend(queue.buffered.seconds);
        rows.values.extend(queue.buffered.values);
        Ok(rows)
    }

    /// Shows `visit` each row of a series, with only one part in memory at a time.
    pub(super) fn peek(&self, series: usize, mut visit: impl FnMut(i64, &[f32])) -> io::Result<()> {
        let Some(queue) = self.queues.get(series) else {
            return Ok(());
        };
        let mut visit_all = |rows: &Rows| {
            for (row, &second) in rows.seconds.iter().enumerate() {
                visit(second, &rows.values[row * queue.width..][..queue.width]);
            }
        };
        for &part in &queue.parts {
            let mut rows = Rows::default();
            self.load(part, queue.width, &mut rows)?;
            visit_all(&rows);
        }
        visit_all(&queue.buffered);
        Ok(())
    }

    /// Appends a part that is on disk to `rows`.
    fn load(&self, (offset, count): (u64, usize), width: usize, rows: &mut Rows) -> io::Result<()> {
        let mut file = File::open(self.file.as_ref().ok_or(io::ErrorKind::NotFound)?)?;
        let mut bytes = vec![0; count * (8 + 4 * width)];
        file.seek(SeekFrom::Start(offset))?;
        file.read_exact(&mut bytes)?;
        let (seconds, values) = bytes.split_at(8 * count);
        rows.seconds.extend(
            seconds
                .as_chunks()
                .0
                .iter()
                .map(|&bytes| i64::from_le_bytes(bytes)),
        );
        rows.values.extend(
            values
                .as_chunks()
                .0
                .iter()
                .map(|&bytes| f32::from_le_bytes(bytes)),
        );
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rows_come_back_in_order_from_disk_and_memory() {
        let mut spool = Spool::default();
        for second in 0..9 {
            spool
                .push(second as usize % 2, second, &[second as f32, -1.0])
                .unwrap();
            if second % 4 == 2 {
                spool.spill().unwrap();
            }
        }
        let mut peeked = Vec::new();
        spool
            .peek(1, |second, values| peeked.push((second, values[0])))
            .unwrap();
        assert_eq!(peeked, [(1, 1.0), (3, 3.0), (5, 5.0), (7, 7.0)]);
        let rows = spool.take(1).unwrap();
        assert_eq!(
            (rows.seconds, rows.values),
            (
                vec![1, 3, 5, 7],
                vec![1.0, -1.0, 3.0, -1.0, 5.0, -1.0, 7.0, -1.0]
            )
        );
        assert_eq!(spool.take(0).unwrap().seconds, [0, 2, 4, 6, 8]);
    }
}
