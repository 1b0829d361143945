//! Taking rows in.

use std::collections::BTreeMap;

use futures::{Stream, TryStreamExt};
use rotorwatch_domain::{Error, FarmId, Frame, Result, TurbineId};
use rotorwatch_rpc::Ingested;
use rotorwatch_store::Frames;

use crate::Detector;

/// A call's rows are written out whenever this many values have gathered.
const BUFFER_VALUES: usize = 8 << 20;
const MOST_COLUMNS: usize = 20_000;

pub(crate) type Message = (FarmId, Vec<(TurbineId, Frame)>);

impl Detector {
    pub(crate) async fn store(
        &self,
        mut messages: impl Stream<Item = Result<Message>> + Unpin,
    ) -> Result<Ingested> {
        let mut counts = Ingested::default();
        let Some(first) = messages.try_next().await? else { return Ok(counts) };
        let farm = self.farm(&first.0).await?;
        let stored = async {
            let (monitor, mut draft) = (self.state(&farm.id).await?.monitor, farm.rows.draft());
            let (mut buffer, mut values, mut message) =
                (BTreeMap::<TurbineId, Vec<Frame>>::new(), 0, Some(first));
            while let Some((id, turbines)) = message {
                if id != farm.id {
                    return Err(Error::invalid(format!(
                        "one call is for one farm, but this names {} and {id}",
                        farm.id
                    )));
                }
                for (turbine, rows) in turbines {
                    if rows.columns().len() > MOST_COLUMNS {
                        return Err(Error::invalid(format!(
                            "turbine {turbine} has more than {MOST_COLUMNS} columns, which is the limit"
                        )));
                    }
                    counts.rows += rows.len() as u64;
                    counts.late_rows += monitor
                        .next_row(&turbine)
                        .map_or(0, |next| rows.times().partition_point(|&time| time < next))
                        as u64;
                    values += rows.len() * (rows.columns().len() + 2);
                    buffer.entry(turbine).or_default().push(rows);
                }
                message = messages.try_next().await?;
                if message.is_none() || values > BUFFER_VALUES {
                    let frames: Frames = std::mem::take(&mut buffer)
                        .into_iter()
                        .map(|(id, frames)| (id, Frame::merge(frames)))
                        .collect();
                    draft.write(&frames).await?;
                    values = 0;
                }
            }
            Ok(counts)
        };
        let stored = stored.await;
        farm.wake();
        stored
    }
}
