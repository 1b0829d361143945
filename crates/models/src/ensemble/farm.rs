//! The farm's model, which each turbine's is fine-tuned from, then or at any later retraining.

use rotorwatch_domain::{Result, Signal, Span, Timestamp, TurbineId};
use serde::{Deserialize, Serialize};

use super::{Familiar, Head, MEMBERS, load_members, save_members};
use crate::{Parent, Weights};

/// Residuals stay alike for days, so members are blinded in blocks this long, or shorter if the period is short.
const BLOCK: Span = Span::days(14);

/// Which member is blind to which times. Fine-tuning keeps to its farm model's, or no residual would be honest.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(super) struct Folds {
    first: Timestamp,
    block: Span,
}

impl Folds {
    pub(super) fn over(first: Timestamp, last: Timestamp) -> Self {
        Self {
            first,
            block: Span::seconds((last - first).as_seconds() / (3 * MEMBERS as i64))
                .clamp(Span::HOUR, BLOCK),
        }
    }

    pub(super) fn of(self, time: Timestamp) -> usize {
        ((time - self.first).per(self.block).floor() as i64).rem_euclid(MEMBERS as i64) as usize
    }
}

#[derive(Serialize, Deserialize)]
pub(super) struct FarmModel {
    /// Each has an input of its own. With it, whether it had the rows to show how it differs.
    pub(super) turbines: Vec<(TurbineId, bool)>,
    pub(super) folds: Folds,
    pub(super) familiar: Familiar,
    pub(super) heads: Vec<Head>,
    /// Whether it is another farm's, whose turbines are not ours whatever they are called.
    #[serde(skip)]
    pub(super) foreign: bool,
}

impl FarmModel {
    pub(super) fn weights(&self) -> Result<Weights> {
        let mut weights = Weights::new(self)?;
        save_members(&self.heads, &mut weights);
        Ok(weights)
    }

    /// With its outputs named after `targets`: by name, or else by meaning. Absent if one of them has no output.
    pub(super) fn reuse(parent: &Parent, targets: &[Signal]) -> Result<Option<Self>> {
        let mut model = Self {
            foreign: !parent.own,
            ..parent.weights.description()?
        };
        load_members(&mut model.heads, parent.weights, model.turbines.len())?;
        let mut outputs: Vec<_> = model
            .heads
            .iter_mut()
            .flat_map(|head| &mut head.targets)
            .collect();
        outputs.iter_mut().for_each(|output| output.present = false);
        let mut unmatched: Vec<&Signal> = targets.iter().collect();
        for by_name in [true, false] {
            unmatched.retain(|&target| {
                let fits = |own: &Signal| {
                    (own.role, &own.unit) == (target.role, &target.unit)
                        && if by_name {
                            own.name == target.name
                        } else {
                            own.component == target.component
                        }
                };
                let output = outputs
                    .iter_mut()
                    .find(|output| !output.present && fits(&output.signal));
                output
                    .map(|output| (output.signal, output.present) = (target.clone(), true))
                    .is_none()
            });
        }
        Ok(unmatched.is_empty().then_some(model))
    }

    /// The inputs that stand for a turbine. One that it does not know is the average of those that it does.
    pub(super) fn identity(&self, id: &TurbineId) -> Vec<f32> {
        let none_known = self.turbines.iter().all(|(_, known)| !known);
        let is_own =
            |(own, known): &(TurbineId, bool)| own == id && !self.foreign && (*known || none_known);
        let marks: Vec<bool> = match self.turbines.iter().any(is_own) {
            true => self.turbines.iter().map(is_own).collect(),
            false => self
                .turbines
                .iter()
                .map(|(_, known)| *known || none_known)
                .collect(),
        };
        let share = 1.0 / marks.iter().filter(|&&mark| mark).count() as f32;
        marks
            .into_iter()
            .map(|mark| if mark { share } else { 0.0 })
            .collect()
    }
}
