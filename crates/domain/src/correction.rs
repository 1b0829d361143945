//! Corrections to a farm's history. Stored rows are never rewritten: each read applies the
//! corrections in order.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::{Period, SignalName, Span, Timestamp, TurbineId, text::first_few};

/// Rows, or some signals' values, that are removed from the history.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Withdrawal {
    /// Empty means all turbines.
    pub turbines: Vec<TurbineId>,
    /// Empty means whole rows.
    pub signals: Vec<SignalName>,
    pub period: Period,
    /// The withdrawal applies only to segments whose sequence number is below this one. Rows that
    /// are sent later are therefore kept.
    pub below: u64,
}

/// A new name for a signal or a turbine. The old name remains an alias of the new one, also in rows
/// that are sent later.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Rename<Name> {
    pub from: Name,
    pub to: Name,
    /// Whether `to` already had a history, so that two histories were merged.
    pub merged: bool,
    /// For a turbine, whether its models moved to the new name.
    pub models_moved: bool,
}

/// What a correction does.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Edit {
    Withdrawal(Withdrawal),
    SignalRename(Rename<SignalName>),
    TurbineRename(Rename<TurbineId>),
}

/// An edit, with who made it, when and why.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Correction {
    /// The correction's number within its farm, counting from 1.
    pub number: u32,
    pub at: Timestamp,
    pub by: String,
    pub note: String,
    pub undone: bool,
    pub edit: Edit,
}

/// All of a farm's corrections, oldest first, including those that were undone.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Corrections(pub Vec<Correction>);

impl Corrections {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// A counter that grows each time a correction is made or undone.
    pub fn revision(&self) -> usize {
        self.0.len() + self.0.iter().filter(|correction| correction.undone).count()
    }

    /// The edits that have not been undone, oldest first.
    pub fn active_edits(&self) -> impl Iterator<Item = &Edit> {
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

    /// Follows the renames from `name` to the turbine's current name.
    pub fn current_turbine_name(&self, name: &TurbineId) -> TurbineId {
        let mut current_name = name;
        for edit in self.active_edits() {
            if let Edit::TurbineRename(rename) = edit
                && rename.from == *current_name
            {
                current_name = &rename.to;
            }
        }
        current_name.clone()
    }

    /// Follows the renames from `name` to the signal's current name.
    pub fn current_signal_name(&self, name: &SignalName) -> SignalName {
        let mut current_name = name;
        for edit in self.active_edits() {
            if let Edit::SignalRename(rename) = edit
                && rename.from == *current_name
            {
                current_name = &rename.to;
            }
        }
        current_name.clone()
    }

    /// The numbers of the corrections that renamed a signal, oldest first. Merges and undone
    /// corrections are left out.
    pub fn signal_renames(&self) -> Vec<u32> {
        let renames = self.0.iter().filter(|correction| {
            !correction.undone
                && matches!(&correction.edit, Edit::SignalRename(rename) if !rename.merged)
        });
        renames.map(|correction| correction.number).collect()
    }

    /// The current name of a signal that a model knows as `name`. `renames` are the numbers of the
    /// renames that were in effect when the model was trained.
    ///
    /// For example, if "a" was renamed to "b" before the training, and that rename has since been
    /// undone, the model's "b" is now "a".
    pub fn current_name_of_trained_signal<'a>(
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
        self.current_signal_name(name)
    }

    /// The withdrawals that apply to data stored under these names, following renames along the
    /// way. If `signal` is `None`, only withdrawals of whole rows are returned.
    pub fn withdrawals_of<'a>(
        &'a self,
        mut turbine: &'a TurbineId,
        mut signal: Option<&'a SignalName>,
    ) -> Vec<&'a Withdrawal> {
        let mut withdrawals = Vec::new();
        for edit in self.active_edits() {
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
                    if has_turbine && has_signal {
                        withdrawals.push(withdrawal);
                    }
                }
                Edit::TurbineRename(_) | Edit::SignalRename(_) => {}
            }
        }
        withdrawals
    }
}

impl Withdrawal {
    /// Whether the withdrawal applies to a row at `time` in the segment numbered `sequence`.
    pub fn applies_to(&self, time: Timestamp, sequence: u64) -> bool {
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
                    period.from.format_minute(),
                    last_row.format_minute()
                )
            }
        }
    }
}
