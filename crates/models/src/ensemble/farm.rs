//! The farm's pretrained model. Each turbine's model is fine-tuned from it, in the same run or in a
//! later one.

use rotorwatch_domain::{Result, Signal, Span, Timestamp, TurbineId};
use serde::{Deserialize, Serialize};

use super::{Head, MEMBERS, Target, TrainingRanges, load_members, save_members};
use crate::{Parent, Weights};

/// Residuals stay correlated for days, so rows are held out in blocks of this length.
const MAX_BLOCK: Span = Span::days(14);
/// In a short period, the blocks are shortened until each fold has this many, but not below an
/// hour.
const BLOCKS_PER_FOLD: i64 = 3;

/// Divides time into blocks, and deals them out in turn to one fold for each member. A member never
/// trains on its fold.
///
/// Fine-tuning uses the folds of its farm model. Otherwise a member would have seen its held-out
/// rows in pretraining.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(super) struct Folds {
    /// The start of the first block.
    first: Timestamp,
    block: Span,
}

impl Folds {
    /// The folds for a training period from `first` to `last`.
    pub(super) fn over(first: Timestamp, last: Timestamp) -> Self {
        let blocks = BLOCKS_PER_FOLD * MEMBERS as i64;
        let block = Span::seconds((last - first).as_seconds() / blocks);
        Self {
            first,
            block: block.clamp(Span::HOUR, MAX_BLOCK),
        }
    }

    /// The fold that `time` is in, which is the index of the member that holds it out.
    pub(super) fn fold_at(self, time: Timestamp) -> usize {
        let block_number = (time - self.first).per(self.block).floor() as i64;
        block_number.rem_euclid(MEMBERS as i64) as usize
    }
}

#[derive(Serialize, Deserialize)]
pub(super) struct FarmModel {
    /// Each turbine, and whether it had enough rows to show how it differs from the others. The
    /// networks have a one-hot input for each, in this order.
    pub(super) turbines: Vec<(TurbineId, bool)>,
    pub(super) folds: Folds,
    #[serde(rename = "familiar")]
    pub(super) training_ranges: TrainingRanges,
    pub(super) heads: Vec<Head>,
    /// Whether the model was pretrained on another farm. Its turbines are then different ones, even
    /// if they have the same names.
    #[serde(skip)]
    pub(super) is_from_other_farm: bool,
}

/// What a target must share with an output of a farm model, besides its role and its unit.
#[derive(Clone, Copy)]
enum MatchBy {
    Name,
    Component,
}

impl MatchBy {
    fn matches(self, output: &Signal, target: &Signal) -> bool {
        let shares_key = match self {
            Self::Name => output.name == target.name,
            Self::Component => output.component == target.component,
        };
        output.role == target.role && output.unit == target.unit && shares_key
    }

    /// Gives `target` the first matching output that is still free. Returns whether there was one.
    fn assign(self, outputs: &mut [&mut Target], target: &Signal) -> bool {
        for output in outputs {
            if !output.present && self.matches(&output.signal, target) {
                output.signal = target.clone();
                output.present = true;
                return true;
            }
        }
        false
    }
}

impl FarmModel {
    pub(super) fn weights(&self) -> Result<Weights> {
        let mut weights = Weights::new(self)?;
        save_members(&self.heads, &mut weights);
        Ok(weights)
    }

    /// Loads a parent and assigns its outputs to `targets`, first by name and then by component.
    /// Returns `None` if a target gets no output.
    pub(super) fn from_parent(parent: &Parent, targets: &[Signal]) -> Result<Option<Self>> {
        let mut model = Self {
            is_from_other_farm: !parent.own,
            ..parent.weights.description()?
        };
        load_members(&mut model.heads, parent.weights, model.turbines.len())?;

        let mut outputs: Vec<&mut Target> = model
            .heads
            .iter_mut()
            .flat_map(|head| &mut head.targets)
            .collect();
        for output in &mut outputs {
            output.present = false;
        }
        let mut unmatched: Vec<&Signal> = targets.iter().collect();
        for match_by in [MatchBy::Name, MatchBy::Component] {
            unmatched.retain(|target| !match_by.assign(&mut outputs, target));
        }
        Ok(unmatched.is_empty().then_some(model))
    }

    /// The values of the one-hot inputs for a turbine.
    ///
    /// The model knows the turbines that had enough rows, or all its turbines if none had. A
    /// turbine that it does not know gets the average of those that it does.
    pub(super) fn turbine_inputs(&self, id: &TurbineId) -> Vec<f32> {
        let none_had_enough = self.turbines.iter().all(|(_, had_enough)| !had_enough);
        let is_known = |(_, had_enough): &(TurbineId, bool)| *had_enough || none_had_enough;
        let is_this_turbine = |turbine @ (turbine_id, _): &(TurbineId, bool)| {
            turbine_id == id && !self.is_from_other_farm && is_known(turbine)
        };
        let selected: Vec<bool> = if self.turbines.iter().any(is_this_turbine) {
            self.turbines.iter().map(is_this_turbine).collect()
        } else {
            self.turbines.iter().map(is_known).collect()
        };

        let share = 1.0 / selected.iter().filter(|&&is_selected| is_selected).count() as f32;
        selected
            .into_iter()
            .map(|is_selected| if is_selected { share } else { 0.0 })
            .collect()
    }
}
