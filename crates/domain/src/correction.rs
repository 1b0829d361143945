//! Corrections to a farm's history. Stored rows are never rewritten: each read applies the corrections in order.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::{
    Farm, Period, Reporting, SignalName, Span, Timestamp, TurbineId, Version, text::first_few,
};

/// Rows or values that are taken out.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Withdrawal {
    /// Empty means all turbines.
    pub turbines: Vec<TurbineId>,
    /// Empty means whole rows.
    pub signals: Vec<SignalName>,
    pub period: Period,
    /// A segment's sequence number. Only segments with lower numbers are affected, so rows that are sent afterwards count.
    pub below: u64,
}

/// The old name goes on standing for the new one, also in rows that are sent afterwards.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Rename<Name> {
    pub from: Name,
    pub to: Name,
    /// Whether `to` had a history already.
    pub merged: bool,
    /// Whether a turbine's models went with it.
    pub models_moved: bool,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Edit {
    Withdrawal(Withdrawal),
    SignalRename(Rename<SignalName>),
    TurbineRename(Rename<TurbineId>),
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Correction {
    /// Counts from 1 in each farm.
    pub number: u32,
    pub at: Timestamp,
    pub by: String,
    pub note: String,
    pub undone: bool,
    pub edit: Edit,
}

/// All of a farm's corrections, oldest first, those that were undone included.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Corrections(pub Vec<Correction>);

impl Corrections {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Grows with each correction that is made or undone.
    pub fn revision(&self) -> usize {
        self.0.len() + self.0.iter().filter(|correction| correction.undone).count()
    }

    /// The edits that have not been undone, oldest first.
    pub fn standing(&self) -> impl Iterator<Item = &Edit> {
        self.0
            .iter()
            .filter(|correction| !correction.undone)
            .map(|correction| &correction.edit)
    }

    /// Whether a signal or a turbine has ever been renamed or merged, even if that was undone.
    pub fn has_had_renames(&self) -> bool {
        self.0
            .iter()
            .any(|correction| !matches!(correction.edit, Edit::Withdrawal(_)))
    }

    /// The name that a turbine has now.
    pub fn turbine(&self, name: &TurbineId) -> TurbineId {
        let present = self.standing().fold(name, |name, edit| match edit {
            Edit::TurbineRename(rename) if rename.from == *name => &rename.to,
            _ => name,
        });
        present.clone()
    }

    /// The name that a signal has now.
    pub fn signal(&self, name: &SignalName) -> SignalName {
        let present = self.standing().fold(name, |name, edit| match edit {
            Edit::SignalRename(rename) if rename.from == *name => &rename.to,
            _ => name,
        });
        present.clone()
    }

    /// The numbers of the standing corrections that have given a signal a new name, oldest first.
    pub fn signal_renames(&self) -> Vec<u32> {
        let renames = self.0.iter().filter(|correction| {
            !correction.undone
                && matches!(&correction.edit, Edit::SignalRename(rename) if !rename.merged)
        });
        renames.map(|correction| correction.number).collect()
    }

    /// The present name of a signal that a model knows as `name`. `renames` are the numbers of the renames that stood
    /// when the model was trained. For example, if "a" was renamed to "b" before the training, and that has been undone
    /// since, the model's "b" is now "a".
    pub fn present_name_of_trained_signal<'a>(
        &'a self,
        mut name: &'a SignalName,
        renames: &[u32],
    ) -> SignalName {
        let undone = self
            .0
            .iter()
            .filter(|correction| correction.undone && renames.contains(&correction.number));
        for correction in undone.rev() {
            if let Edit::SignalRename(rename) = &correction.edit
                && rename.to == *name
            {
                name = &rename.from;
            }
        }
        self.signal(name)
    }

    /// The withdrawals that bear on what was stored under these names, whatever they were called by then. With no
    /// signal, it gives those that take out whole rows.
    pub fn withdrawals_of<'a>(
        &'a self,
        mut turbine: &'a TurbineId,
        mut signal: Option<&'a SignalName>,
    ) -> Vec<&'a Withdrawal> {
        let mut found = Vec::new();
        for edit in self.standing() {
            match edit {
                Edit::TurbineRename(rename) if rename.from == *turbine => turbine = &rename.to,
                Edit::SignalRename(rename) if signal == Some(&rename.from) => {
                    signal = Some(&rename.to)
                }
                Edit::Withdrawal(withdrawal) => {
                    let has_turbine =
                        withdrawal.turbines.is_empty() || withdrawal.turbines.contains(turbine);
                    let has_signal = withdrawal.signals.is_empty()
                        || signal.is_some_and(|signal| withdrawal.signals.contains(signal));
                    found.extend((has_turbine && has_signal).then_some(withdrawal));
                }
                Edit::TurbineRename(_) | Edit::SignalRename(_) => {}
            }
        }
        found
    }
}

impl Withdrawal {
    /// Whether it takes out a row of this time that was stored under this sequence number.
    pub fn takes(&self, time: Timestamp, sequence: u64) -> bool {
        sequence < self.below && self.period.contains(time)
    }
}

impl<Name: fmt::Display> Rename<Name> {
    fn describe(&self, noun: &str) -> String {
        let verb = if self.merged {
            "merged into"
        } else {
            "renamed to"
        };
        format!("{noun} {} {verb} {}", self.from, self.to)
    }
}

impl fmt::Display for Edit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::SignalRename(rename) => f.write_str(&rename.describe("signal")),
            Self::TurbineRename(rename) => f.write_str(&rename.describe("turbine")),
            Self::Withdrawal(Withdrawal {
                turbines,
                signals,
                period,
                ..
            }) => {
                let what = if signals.is_empty() {
                    "rows".to_owned()
                } else {
                    first_few(signals)
                };
                let whose = if turbines.is_empty() {
                    "all turbines".to_owned()
                } else {
                    first_few(turbines)
                };
                let last_row = period.until - Span::ROW;
                write!(
                    f,
                    "{what} of {whose} withdrawn, from {} to {}",
                    period.from.minute(),
                    last_row.minute()
                )
            }
        }
    }
}

/// A turbine, as the detector needs to know it.
#[derive(Clone, Debug, PartialEq)]
pub struct PlannedTurbine {
    pub id: TurbineId,
    /// Its live version, and the end of that version's training rows.
    pub live: Option<(Version, Timestamp)>,
    pub retired: bool,
}

/// All that the registry knows that bears on a farm's monitoring, but for the events themselves.
#[derive(Clone, Debug, PartialEq)]
pub struct MonitoringPlan {
    pub farm: Farm,
    pub silent_hours: u32,
    /// With the signals under their present names.
    pub reporting: Reporting,
    /// Counts the changes to the farm's logged failures and repairs.
    pub logbook_revision: u64,
    /// In the order of their names.
    pub turbines: Vec<PlannedTurbine>,
    pub corrections: Corrections,
    /// Counts the changes to the farm's events.
    pub event_revision: u64,
    /// The period in which events have changed since the revision that the caller gave.
    pub changed_events: Option<Period>,
}

impl MonitoringPlan {
    pub fn is_retired(&self, turbine: &TurbineId) -> bool {
        self.turbines
            .iter()
            .any(|planned| planned.retired && planned.id == *turbine)
    }
}
