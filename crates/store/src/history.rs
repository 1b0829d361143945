//! A farm's time series: segments that are written once, and merged when they are read.

use std::{
    collections::{BTreeMap, BTreeSet},
    marker::PhantomData,
};

use futures::{StreamExt, TryStreamExt};
use object_store::path::Path;
use rotorwatch_domain::{ColumnName, FarmId, Frame, Period, Result, SignalName, Span, Timestamp, TurbineId};

use crate::{Objects, blocking, checksum, segment};

/// No segment crosses a multiple of this, so reading a window never reads much outside it.
const WINDOW: Span = Span::days(30);
const CONCURRENT_READS: usize = 4;

/// Each turbine's rows.
pub type Frames<K = SignalName> = BTreeMap<TurbineId, Frame<K>>;

/// One object. Where segments overlap, the one with the higher sequence number has the last word.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Segment {
    pub sequence: u64,
    pub period: Period,
}

impl Segment {
    fn file_name(self) -> String {
        format!("{:012}_{}_{}.parquet", self.sequence, self.period.from.unix(), self.period.until.unix())
    }

    fn parse(name: &str) -> Option<Self> {
        let mut parts = name.strip_suffix(".parquet")?.split('_');
        let sequence = parts.next()?.parse().ok()?;
        let mut time = || Timestamp::from_unix(parts.next()?.parse().ok()?).ok();
        Some(Self { sequence, period: Period::new(time()?, time()?) })
    }

    /// The parts of `period` that have any of `segments`, in order, each small enough to read at once.
    pub fn windows(segments: &[Self], period: Period) -> Vec<Period> {
        let touched = segments.iter().filter(|segment| segment.period.overlaps(period));
        let starts: BTreeSet<Timestamp> = touched.map(|segment| segment.period.from.floor(WINDOW)).collect();
        starts.into_iter().map(|start| window(start).within(period)).collect()
    }
}

fn window(start: Timestamp) -> Period {
    Period::new(start, start + WINDOW)
}

/// One series of one farm, whose columns are named by `K`.
#[derive(Clone)]
pub struct History<K = SignalName> {
    objects: Objects,
    folder: String,
    columns: PhantomData<K>,
}

/// A farm's name is free text, so its folder is a harmless part of the name and a hash of the whole.
fn farm_folder(farm: &FarmId) -> String {
    let plain =
        farm.as_str().chars().map(|c| if c.is_ascii_alphanumeric() { c.to_ascii_lowercase() } else { '-' });
    let hash = checksum(farm.as_str().as_bytes()).to_string();
    format!("history/{}-{}", plain.take(40).collect::<String>(), &hash[..16])
}

impl History {
    /// The SCADA rows.
    pub fn rows(objects: &Objects, farm: &FarmId) -> Self {
        Self { objects: objects.clone(), folder: farm_folder(farm) + "/rows", columns: PhantomData }
    }
}

impl History<String> {
    /// The predictions and charts, as [`scores_to_frame`](crate::scores_to_frame) lays them out.
    pub fn scores(objects: &Objects, farm: &FarmId) -> Self {
        Self { objects: objects.clone(), folder: farm_folder(farm) + "/scores", columns: PhantomData }
    }
}

impl<K: ColumnName> History<K> {
    fn path(&self, segment: Segment) -> Path {
        Path::from(format!("{}/{}", self.folder, segment.file_name()))
    }

    /// In the order in which they were written.
    pub async fn segments(&self) -> Result<Vec<Segment>> {
        let paths = self.objects.list(&Path::from(self.folder.as_str())).await?;
        let mut segments: Vec<Segment> =
            paths.iter().filter_map(|path| Segment::parse(path.filename()?)).collect();
        segments.sort_by_key(|segment| segment.sequence);
        Ok(segments)
    }

    /// Writes one segment for each window that the frames touch, numbered by `next`. `written` hears of each.
    pub async fn append(
        &self,
        frames: &Frames<K>,
        mut next: impl FnMut() -> u64,
        mut written: impl FnMut(Segment),
    ) -> Result<()> {
        let starts: BTreeSet<Timestamp> =
            frames.values().flat_map(Frame::times).map(|time| time.floor(WINDOW)).collect();
        for start in starts {
            let part: Frames<K> =
                frames.iter().map(|(id, frame)| (id.clone(), frame.during(window(start)))).collect();
            let Some(period) = part.values().filter_map(Frame::period).reduce(Period::spanning) else {
                continue;
            };
            let segment = Segment { sequence: next(), period };
            self.objects.put(&self.path(segment), blocking(move || segment::encode(&part)).await?).await?;
            written(segment);
        }
        Ok(())
    }

    /// The rows of `period` in these segments, of one turbine or of all.
    pub async fn read(
        &self,
        segments: &[Segment],
        period: Period,
        turbine: Option<&TurbineId>,
    ) -> Result<Frames<K>> {
        let mut wanted: Vec<Segment> =
            segments.iter().copied().filter(|segment| segment.period.overlaps(period)).collect();
        wanted.sort_by_key(|segment| segment.sequence);
        let reads = futures::stream::iter(wanted).map(|segment| async move {
            let (path, turbine) = (self.path(segment), turbine.cloned());
            let bytes = self.objects.get(&path).await?;
            blocking(move || {
                segment::decode::<K>(bytes, period, turbine.as_ref()).map_err(|error| error.at(path))
            })
            .await
        });
        let (mut reads, mut parts) =
            (reads.buffered(CONCURRENT_READS).boxed(), BTreeMap::<TurbineId, Vec<Frame<K>>>::new());
        while let Some(frames) = reads.try_next().await? {
            frames.into_iter().for_each(|(id, frame)| parts.entry(id).or_default().push(frame));
        }
        blocking(|| Ok(parts.into_iter().map(|(id, frames)| (id, Frame::merge(frames))).collect())).await
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn frame(days: &[i64], column: &str, values: &[f32]) -> Frame {
        let times = days.iter().map(|&day| Timestamp::from_unix(day * 86_400).unwrap()).collect();
        Frame::new(times, vec![(column.parse().unwrap(), values.to_vec())]).unwrap()
    }

    #[tokio::test]
    async fn rows_come_back_once_each_with_the_last_value_sent() {
        let folder = tempfile::tempdir().unwrap();
        let objects = Objects::in_folder(&folder.path().join("objects")).unwrap();
        let history = History::rows(&objects, &"../../up".parse().unwrap());
        let (a, b): (TurbineId, TurbineId) = ("../a".parse().unwrap(), "b".parse().unwrap());
        let mut sequence = 0..;
        let sent = [
            Frames::from([
                (a.clone(), frame(&[-1, 1, 45], "_time", &[0.0, 1.0, f32::NAN])),
                (b.clone(), frame(&[2], "x", &[9.0])),
            ]),
            Frames::from([(a.clone(), frame(&[1, 2], "_time", &[5.0, 6.0]))]),
        ];
        for frames in &sent {
            history.append(frames, || sequence.next().unwrap(), drop).await.unwrap();
        }
        let segments = history.segments().await.unwrap();
        assert_eq!((segments.len(), Segment::windows(&segments, Period::ALWAYS).len()), (4, 3));
        let all = history.read(&segments, Period::ALWAYS, None).await.unwrap();
        assert_eq!(all[&a], frame(&[-1, 1, 2, 45], "_time", &[0.0, 5.0, 6.0, f32::NAN]));
        assert_eq!(
            history.read(&segments, Period::ALWAYS, Some(&b)).await.unwrap(),
            Frames::from([(b, frame(&[2], "x", &[9.0]))])
        );
        assert_eq!(folder.path().read_dir().unwrap().count(), 1);
    }
}
