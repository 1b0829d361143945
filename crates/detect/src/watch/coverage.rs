//! Counts which of a turbine's producing rows reached each component's charts, and why the others
//! did not.

use rotorwatch_domain::{Condition, GapReason, RecentRows, Span, Timestamp};

use super::{ChartLayout, Watch};
use crate::{Limits, alarms::incidents::Check, rows::Rows};

/// What the per-row checks did with a row.
pub(crate) struct CheckedRow {
    /// The indices of the targets whose values were added to the default charts.
    pub(super) charted: Vec<usize>,
    /// Whether the model was still recovering from a gap in its inputs.
    pub(super) is_settling: bool,
}

/// Why a row in this condition reaches no chart. `None` for a normal row.
fn reason_for(condition: Condition) -> Option<GapReason> {
    match condition {
        Condition::Normal => None,
        Condition::Missing | Condition::Impossible | Condition::Frozen => Some(GapReason::BadInput),
        Condition::Curtailed => Some(GapReason::Curtailed),
        Condition::Settling => Some(GapReason::Settling),
        Condition::LoggedStop | Condition::LoggedStandby | Condition::LoggedWarning => {
            Some(GapReason::Logged)
        }
        _ => Some(GapReason::Unfamiliar),
    }
}

impl Watch {
    /// Counts the missing rows before the one at `now`. If the export omits the rows of stops, a
    /// gap counts as a stop unless it is long enough to be reported as silence.
    pub(super) fn count_missing_rows(&mut self, now: Timestamp, limits: &Limits) {
        let since = self.next_row();
        if !limits.has_stop_rows && now - since < limits.silent_after {
            return;
        }
        let mut time = since.max(RecentRows::start(now + Span::ROW));
        while time + Span::ROW <= now {
            self.recent_rows.count(time, Some(GapReason::NoRows));
            time = time + Span::ROW;
        }
    }

    /// Counts a row as charted, or as a gap with its reason. A stop is not counted.
    pub(crate) fn count_charted(
        &mut self,
        rows: &Rows,
        row: usize,
        checked: &CheckedRow,
        layouts: &[ChartLayout],
    ) {
        let now = rows.time(row);
        let condition = rows.condition(row);
        if condition == Condition::Stopped {
            return;
        }

        // A wrong thermometer makes every component's expected values wrong.
        let is_paused = self.incidents.holds(&Check::Thermometer);
        let turbine_gap = reason_for(condition).or(is_paused.then_some(GapReason::Paused));
        self.recent_rows.count(now, turbine_gap);
        if turbine_gap.is_some() {
            return;
        }

        for layout in layouts.iter().filter(|layout| !layout.targets.is_empty()) {
            if let Some(reason) = self.component_gap(rows, row, checked, &layout.targets) {
                self.recent_rows
                    .count_component_gap(now, &layout.component, reason);
            }
        }
    }

    /// Why none of a component's `targets` was charted, using the first target's reason. `None` if
    /// any was charted.
    fn component_gap(
        &self,
        rows: &Rows,
        row: usize,
        checked: &CheckedRow,
        targets: &[usize],
    ) -> Option<GapReason> {
        let mut first_reason = None;
        for &target in targets {
            let reason = self.target_gap(rows, row, checked, target)?;
            first_reason.get_or_insert(reason);
        }
        first_reason
    }

    /// Why a target's value on a normal row was not charted. `None` if it was charted.
    fn target_gap(
        &self,
        rows: &Rows,
        row: usize,
        checked: &CheckedRow,
        index: usize,
    ) -> Option<GapReason> {
        let target = &rows.limits.targets[index];
        if !checked.charted.contains(&index) {
            return match rows.residual(index, row) {
                Some(_) if target.rule.is_some() => None,
                Some(_) if checked.is_settling && !target.is_power() => Some(GapReason::Settling),
                _ => Some(GapReason::BadSensor),
            };
        }
        if self.drift.signals[index].baseline.is_learning() {
            return Some(GapReason::LearningBaseline);
        }
        (target.is_power() && self.is_off_the_wind(rows.limits)).then_some(GapReason::Paused)
    }
}
