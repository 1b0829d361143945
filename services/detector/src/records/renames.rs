//! Applies new turbine names to stored alarms and verdicts.

use rotorwatch_domain::{Alarm, TurbineId};

use super::verdicts::TimedVerdict;

/// The names that have changed since the last pass.
#[derive(Clone, Default)]
pub(crate) struct Renames {
    /// Whether any signal or turbine has been renamed.
    pub(crate) any: bool,
    /// The old and the new name of each renamed turbine, in the order of the renames.
    pub(crate) turbines: Vec<(TurbineId, TurbineId)>,
    /// The renames in `turbines` in which the models moved to the new name. This leaves out a merge
    /// of two turbines that both had models.
    pub(crate) turbines_with_models: Vec<(TurbineId, TurbineId)>,
}

fn apply_in_order(renames: &[(TurbineId, TurbineId)], turbine: &mut TurbineId) {
    for (old, new) in renames {
        if turbine == old {
            *turbine = new.clone();
        }
    }
}

impl Renames {
    pub(crate) fn apply(&self, turbine: &mut TurbineId) {
        apply_in_order(&self.turbines, turbine);
    }

    /// A verdict follows only the renames that moved the models whose alarm it judged. So it still
    /// matches the alarm if a merge is undone.
    pub(crate) fn apply_to_verdict(&self, verdict: &mut TimedVerdict) {
        apply_in_order(&self.turbines_with_models, &mut verdict.turbine);
    }

    pub(crate) fn apply_to_alarm(&self, alarm: &mut Alarm) {
        self.apply(&mut alarm.turbine);
        for affected in &mut alarm.affected {
            self.apply(&mut affected.turbine);
        }
    }
}
