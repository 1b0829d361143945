//! Withdrawing rows, and undoing any correction.

use rotorwatch_domain::{Corrections, Edit, Error, FarmId, Result, Withdrawal, counted};
use rotorwatch_store::Writer;

use super::renames;
use crate::records::{audit::Author, corrections, farms};

/// Records a withdrawal of `value_count` values, and returns the correction's number.
pub(crate) fn withdraw(
    records: &mut Writer,
    author: &mut Author,
    farm: &FarmId,
    withdrawal: Withdrawal,
    value_count: u64,
    note: String,
) -> Result<u32> {
    farms::require(records, farm)?;
    let edit = Edit::Withdrawal(withdrawal);
    let effects = [counted(value_count, "value")];
    corrections::add(records, author, farm, edit, &effects, note)
}

/// Undoes a correction, unless a later one depends on it. Undoing it again changes nothing.
pub(crate) fn undo(
    records: &mut Writer,
    author: &mut Author,
    farm: &FarmId,
    number: u32,
) -> Result<()> {
    farms::require(records, farm)?;
    let Corrections(history) = corrections::of_farm(records, farm)?;
    let Some(correction) = history
        .iter()
        .find(|correction| correction.number == number)
    else {
        return Err(Error::not_found(format!(
            "farm {farm} has no correction {number}; \
             `rotorwatch corrections list` shows those there are"
        )));
    };
    if correction.undone {
        return Ok(());
    }

    let last_dependent = history.iter().rfind(|later| {
        later.number > number && !later.undone && depends_on(&later.edit, &correction.edit)
    });
    if let Some(dependent) = last_dependent {
        return Err(Error::precondition(format!(
            "correction {} ({}) rests on correction {number}; undo it first",
            dependent.number, dependent.edit
        )));
    }

    match &correction.edit {
        Edit::Withdrawal(_) => {}
        Edit::SignalRename(rename) => renames::undo_signal_rename(records, farm, number, rename)?,
        Edit::TurbineRename(rename) => renames::undo_turbine_rename(records, farm, number, rename)?,
    }
    corrections::mark_undone(records, author, farm, correction)
}

/// Whether `later` uses the name that `earlier` renamed something to. If so, `later` would mean
/// something else once `earlier` is undone.
fn depends_on(later: &Edit, earlier: &Edit) -> bool {
    match (earlier, later) {
        (Edit::TurbineRename(first), Edit::TurbineRename(second)) => {
            [&second.from, &second.to].contains(&&first.to)
        }
        (Edit::SignalRename(first), Edit::SignalRename(second)) => {
            [&second.from, &second.to].contains(&&first.to)
        }
        (Edit::TurbineRename(first), Edit::Withdrawal(withdrawal)) => {
            withdrawal.turbines.contains(&first.to)
        }
        (Edit::SignalRename(first), Edit::Withdrawal(withdrawal)) => {
            withdrawal.signals.contains(&first.to)
        }
        _ => false,
    }
}
