//! Translates between the signal names that a model was trained with and the current names, which
//! users see.

use std::{borrow::Cow, collections::BTreeSet};

use rotorwatch_domain::{Corrections, Forecast, Frame, SignalName};

use crate::Limits;

/// The signals of one model that have been renamed or merged since its training.
#[derive(Clone, Debug, Default)]
pub struct SignalRenames {
    /// Pairs of the trained name and the current name.
    renamed: Vec<(SignalName, SignalName)>,
    /// The same pairs, for signals that were merged into another of the model's signals. Both
    /// signals get the merged values, and keep their names until the next training.
    merged: Vec<(SignalName, SignalName)>,
}

impl SignalRenames {
    /// Gives the signals in `limits` their current names, and returns the renames that this took.
    pub fn rename_limits(limits: &mut Limits, corrections: &Corrections) -> Self {
        let trained_names: BTreeSet<&SignalName> = limits.signal_names().collect();
        let name_pairs = trained_names
            .into_iter()
            .map(|trained| (trained.clone(), limits.present_name(trained, corrections)));
        let (unchanged, changed): (Vec<_>, Vec<_>) =
            name_pairs.partition(|(trained, current)| trained == current);

        let mut names_in_use: BTreeSet<SignalName> =
            unchanged.into_iter().map(|(name, _)| name).collect();
        let mut renames = Self::default();
        for (trained, current) in changed {
            if names_in_use.insert(current.clone()) {
                renames.renamed.push((trained, current));
            } else {
                renames.merged.push((trained, current));
            }
        }

        limits.rename_signals(|name| renames.set_current_name(name));
        renames
    }

    fn set_current_name(&self, name: &mut SignalName) {
        if let Some((_, current)) = self.renamed.iter().find(|(trained, _)| trained == name) {
            *name = current.clone();
        }
    }

    /// Copies each merged column to the trained name of the signal that was merged into it.
    pub(crate) fn fill_merged(&self, rows: &mut Frame) {
        for (trained, current) in &self.merged {
            rows.copy_column(current, trained);
        }
    }

    /// Returns the rows with each renamed signal under its trained name.
    pub(crate) fn for_model<'a>(&self, rows: &'a Frame) -> Cow<'a, Frame> {
        if self.renamed.is_empty() {
            return Cow::Borrowed(rows);
        }
        // Copy from the original rows, because one signal's current name may be another's trained
        // name.
        let mut renamed_rows = rows.clone();
        for (trained, current) in &self.renamed {
            renamed_rows.copy_column_from(rows, current, trained);
        }
        Cow::Owned(renamed_rows)
    }

    /// Gives the signals in a model's forecast their current names.
    pub(crate) fn for_user(&self, mut forecast: Forecast) -> Forecast {
        for signal in &mut forecast.signals {
            self.set_current_name(&mut signal.signal);
        }
        for sensor in &mut forecast.sensors {
            self.set_current_name(&mut sensor.signal);
        }
        forecast
    }
}
