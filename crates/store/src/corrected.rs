//! Stored rows as a farm's corrections make them: under their present names, and without what was withdrawn.

use std::{
    collections::{BTreeMap, HashMap},
    sync::Arc,
};

use rotorwatch_domain::{
    ColumnName, Corrections, Edit, Error, Frame, Result, SignalName, Timestamp, TurbineId,
    Withdrawal,
};

use crate::{Frames, Query, parquet::Layer};

/// The query that also finds what was stored under former names.
pub(crate) fn with_former_names(query: &Query, corrections: &Arc<Corrections>) -> Query {
    let mut widened = query.clone();
    for edit in corrections.standing() {
        if let Edit::TurbineRename(rename) = edit
            && query.turbines.contains(&corrections.turbine(&rename.from))
        {
            widened.turbines.push(rename.from.clone());
        }
    }
    if let Some(is_wanted) = query.columns.clone() {
        let corrections = corrections.clone();
        widened.columns = Some(Arc::new(move |column| {
            column
                .parse()
                .is_ok_and(|stored| is_wanted(corrections.signal(&stored).as_str()))
        }));
    }
    widened
}

/// Of two values for one time, that of the higher rank stands: the one that was sent later, or of two in one call, the
/// one that was sent under its present names.
type Rank = (u64, bool);
/// The value that stands so far.
type Cell = Option<(Rank, f32)>;

/// One turbine's rows, while they are being put together.
struct Gathered {
    times: Vec<Timestamp>,
    /// Whether anything is left of each row.
    is_kept: Vec<bool>,
    columns: Vec<(SignalName, Vec<Cell>)>,
    /// Of each name among the columns.
    positions: HashMap<SignalName, usize>,
}

impl Gathered {
    fn new(mut times: Vec<Timestamp>) -> Self {
        times.sort();
        times.dedup();
        Self {
            is_kept: vec![false; times.len()],
            times,
            columns: Vec::new(),
            positions: HashMap::new(),
        }
    }

    fn column(&mut self, name: &SignalName) -> usize {
        *self.positions.entry(name.clone()).or_insert_with(|| {
            self.columns
                .push((name.clone(), vec![None; self.times.len()]));
            self.columns.len() - 1
        })
    }

    fn add<K: ColumnName>(&mut self, layer: &Layer<K>, corrections: &Corrections) -> Result<()> {
        let times = layer.rows.times();
        let positions: Vec<usize> = times
            .iter()
            .map(|time| self.times.partition_point(|earlier| earlier < time))
            .collect();
        let is_taken = |withdrawals: &[&Withdrawal], row: usize| {
            withdrawals
                .iter()
                .any(|withdrawal| withdrawal.takes(times[row], layer.sequences[row]))
        };
        let has_present_turbine = corrections.turbine(&layer.turbine) == layer.turbine;
        let mut had_value = vec![false; times.len()];
        for (stored_name, values) in layer.rows.columns() {
            let stored_name: SignalName = stored_name.to_string().parse()?;
            let name = corrections.signal(&stored_name);
            let has_present_names = has_present_turbine && name == stored_name;
            let withdrawals = corrections.withdrawals_of(&layer.turbine, Some(&stored_name));
            let column = self.column(&name);
            for (row, &value) in values
                .iter()
                .enumerate()
                .filter(|(_, value)| !value.is_nan())
            {
                had_value[row] = true;
                if is_taken(&withdrawals, row) {
                    continue;
                }
                let rank = (layer.sequences[row], has_present_names);
                let cell = &mut self.columns[column].1[positions[row]];
                if cell.is_none_or(|(standing_rank, _)| standing_rank <= rank) {
                    *cell = Some((rank, value));
                }
                self.is_kept[positions[row]] = true;
            }
        }
        // A row that was sent with no value is a row all the same.
        let whole_rows = corrections.withdrawals_of(&layer.turbine, None);
        for row in (0..times.len()).filter(|&row| !had_value[row] && !is_taken(&whole_rows, row)) {
            self.is_kept[positions[row]] = true;
        }
        Ok(())
    }

    fn into_frame<K: ColumnName>(self) -> Result<Frame<K>> {
        let kept: Vec<usize> = (0..self.times.len())
            .filter(|&row| self.is_kept[row])
            .collect();
        let mut columns = Vec::new();
        for (name, cells) in self
            .columns
            .iter()
            .filter(|(_, cells)| cells.iter().any(Option::is_some))
        {
            let name = name
                .as_str()
                .parse()
                .map_err(|_| Error::internal(format!("{name} names no column")))?;
            let values = kept
                .iter()
                .map(|&row| cells[row].map_or(f32::NAN, |(_, value)| value));
            columns.push((name, values.collect()));
        }
        Frame::new(kept.iter().map(|&row| self.times[row]).collect(), columns)
    }
}

/// What `layers` hold of the `wanted` turbines, or of all if none is named.
pub(crate) fn apply<K: ColumnName>(
    layers: &[Layer<K>],
    corrections: &Corrections,
    wanted: &[TurbineId],
) -> Result<Frames<K>> {
    let mut by_turbine = BTreeMap::<TurbineId, Vec<&Layer<K>>>::new();
    for layer in layers {
        by_turbine
            .entry(corrections.turbine(&layer.turbine))
            .or_default()
            .push(layer);
    }
    by_turbine.retain(|turbine, _| wanted.is_empty() || wanted.contains(turbine));
    let mut frames = Frames::new();
    for (turbine, layers) in by_turbine {
        let mut gathered = Gathered::new(
            layers
                .iter()
                .flat_map(|layer| layer.rows.times())
                .copied()
                .collect(),
        );
        for layer in layers {
            gathered.add(layer, corrections)?;
        }
        frames.insert(turbine, gathered.into_frame()?);
    }
    frames.retain(|_, frame| !frame.is_empty());
    Ok(frames)
}
