//! A model knows its signals by the names that they had when it was trained. Users know them by their present names.

use std::{borrow::Cow, collections::BTreeSet};

use rotorwatch_domain::{Corrections, Forecast, Frame, SignalName};

use crate::Limits;

/// The signals of one model that have been renamed or merged since its training.
#[derive(Clone, Debug, Default)]
pub struct SignalRenames {
    /// The model's name, and the present one.
    renamed: Vec<(SignalName, SignalName)>,
    /// The same, for signals that were merged into another that the model has too. Both then get the merged values, and
    /// keep their names until the next training.
    merged: Vec<(SignalName, SignalName)>,
}

impl SignalRenames {
    /// Gives the signals in `limits` their present names.
    pub fn rename_limits(limits: &mut Limits, corrections: &Corrections) -> Self {
        let known: BTreeSet<&SignalName> = limits.signal_names().collect();
        let names = known
            .into_iter()
            .map(|name| (name.clone(), limits.present_name(name, corrections)));
        let (unchanged, changed): (Vec<_>, Vec<_>) =
            names.partition(|(name, present)| name == present);
        let mut taken: BTreeSet<SignalName> = unchanged.into_iter().map(|(name, _)| name).collect();
        let mut renames = Self::default();
        for (name, present) in changed {
            if taken.insert(present.clone()) {
                renames.renamed.push((name, present));
            } else {
                renames.merged.push((name, present));
            }
        }
        limits.rename_signals(|name| renames.to_present(name));
        renames
    }

    fn to_present(&self, name: &mut SignalName) {
        if let Some((_, present)) = self.renamed.iter().find(|(known, _)| known == name) {
            *name = present.clone();
        }
    }

    pub(crate) fn fill_merged(&self, rows: &mut Frame) {
        self.merged
            .iter()
            .for_each(|(known, present)| rows.copy_column(present, known));
    }

    pub(crate) fn for_model<'a>(&self, rows: &'a Frame) -> Cow<'a, Frame> {
        if self.renamed.is_empty() {
            return Cow::Borrowed(rows);
        }
        // Each is copied from the given rows, as one signal may now have the name that the model knows another by.
        let mut renamed_rows = rows.clone();
        for (known, present) in &self.renamed {
            renamed_rows.copy_column_from(rows, present, known);
        }
        Cow::Owned(renamed_rows)
    }

    pub(crate) fn for_user(&self, mut forecast: Forecast) -> Forecast {
        forecast
            .signals
            .iter_mut()
            .for_each(|signal| self.to_present(&mut signal.signal));
        forecast
            .sensors
            .iter_mut()
            .for_each(|sensor| self.to_present(&mut sensor.signal));
        forecast
    }
}
