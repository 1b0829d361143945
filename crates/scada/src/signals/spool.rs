//! A buffer for parsed rows until they are sorted: in memory while they are few, and beyond that in
//! a temporary file.

use std::{
    fs::File,
    io::{self, BufWriter, Read, Seek, SeekFrom, Write},
};

/// The most memory that one file's rows may take.
const BUFFER_BYTES: usize = 32 << 20;
const TIME_BYTES: usize = size_of::<i64>();
const VALUE_BYTES: usize = size_of::<f32>();

/// One series' rows, in the file's order. `values` holds one row after another.
#[derive(Default)]
pub(super) struct Rows {
    pub(super) seconds: Vec<i64>,
    pub(super) values: Vec<f32>,
}

/// One series' rows: those on disk, and then those in memory.
#[derive(Default)]
struct Queue {
    /// How many values each row has.
    width: usize,
    chunks: Vec<Chunk>,
    buffered: Rows,
}

/// Rows in the temporary file: all their times, and then all their values.
#[derive(Clone, Copy)]
struct Chunk {
    offset: u64,
    row_count: usize,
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
        self.buffered_bytes += TIME_BYTES + VALUE_BYTES * values.len();
        if self.buffered_bytes > BUFFER_BYTES {
            self.spill()
        } else {
            Ok(())
        }
    }

    pub(super) fn buffered_bytes(&self) -> usize {
        self.buffered_bytes
    }

    /// Moves all buffered rows to disk. The file is closed after each use, since there may be
    /// thousands of spools.
    pub(super) fn spill(&mut self) -> io::Result<()> {
        let path = match &mut self.file {
            Some(path) => path,
            empty => empty.insert(tempfile::NamedTempFile::new()?.into_temp_path()),
        };
        let mut file = File::options().append(true).open(path)?;
        let mut offset = file.seek(SeekFrom::End(0))?;
        let mut writer = BufWriter::new(file);
        for queue in &mut self.queues {
            if queue.buffered.seconds.is_empty() {
                continue;
            }
            let Rows { seconds, values } = std::mem::take(&mut queue.buffered);
            queue.chunks.push(Chunk {
                offset,
                row_count: seconds.len(),
            });
            offset += (TIME_BYTES * seconds.len() + VALUE_BYTES * values.len()) as u64;
            for second in seconds {
                writer.write_all(&second.to_le_bytes())?;
            }
            for value in values {
                writer.write_all(&value.to_le_bytes())?;
            }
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
        if queue.chunks.is_empty() {
            return Ok(queue.buffered);
        }

        let rows_on_disk: usize = queue.chunks.iter().map(|chunk| chunk.row_count).sum();
        let count = queue.buffered.seconds.len() + rows_on_disk;
        let mut rows = Rows {
            seconds: Vec::with_capacity(count),
            values: Vec::with_capacity(count * queue.width),
        };
        for &chunk in &queue.chunks {
            self.load(chunk, queue.width, &mut rows)?;
        }
        rows.seconds.extend(queue.buffered.seconds);
        rows.values.extend(queue.buffered.values);
        Ok(rows)
    }

    /// Calls `visit` with each row of a series, loading only one chunk at a time.
    pub(super) fn peek(&self, series: usize, mut visit: impl FnMut(i64, &[f32])) -> io::Result<()> {
        let Some(queue) = self.queues.get(series) else {
            return Ok(());
        };
        let mut visit_all = |rows: &Rows| {
            for (row, &second) in rows.seconds.iter().enumerate() {
                visit(second, &rows.values[row * queue.width..][..queue.width]);
            }
        };
        for &chunk in &queue.chunks {
            let mut rows = Rows::default();
            self.load(chunk, queue.width, &mut rows)?;
            visit_all(&rows);
        }
        visit_all(&queue.buffered);
        Ok(())
    }

    /// Reads a chunk from disk, and appends it to `rows`.
    fn load(&self, chunk: Chunk, width: usize, rows: &mut Rows) -> io::Result<()> {
        let mut file = File::open(self.file.as_ref().ok_or(io::ErrorKind::NotFound)?)?;
        let mut bytes = vec![0; chunk.row_count * (TIME_BYTES + VALUE_BYTES * width)];
        file.seek(SeekFrom::Start(chunk.offset))?;
        file.read_exact(&mut bytes)?;

        let (time_bytes, value_bytes) = bytes.split_at(TIME_BYTES * chunk.row_count);
        let (seconds, _) = time_bytes.as_chunks();
        let (values, _) = value_bytes.as_chunks();
        rows.seconds
            .extend(seconds.iter().copied().map(i64::from_le_bytes));
        rows.values
            .extend(values.iter().copied().map(f32::from_le_bytes));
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
        assert_eq!(rows.seconds, [1, 3, 5, 7]);
        assert_eq!(rows.values, [1.0, -1.0, 3.0, -1.0, 5.0, -1.0, 7.0, -1.0]);
        assert_eq!(spool.take(0).unwrap().seconds, [0, 2, 4, 6, 8]);
    }
}
