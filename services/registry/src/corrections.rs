//! Each farm's list of withdrawals and renames. The detector and the trainers read the farm's rows through it.

use rotorwatch_domain::{
    Correction, Corrections, Deed, Edit, Error, FarmId, Result, TurbineId, Withdrawal, counted,
};
use rotorwatch_store::{Reader, Table, Writer};

use crate::{audit::Author, farms, renames};

/// By farm and number.
const CORRECTIONS: Table<Correction> = Table::new("correction");
/// Every read of a farm's rows goes through all of its corrections.
const MOST_CORRECTIONS: usize = 2000;
const LONGEST_NOTE: usize = 2000;

pub(crate) fn of_farm(records: &Reader, farm: &FarmId) -> Result<Corrections> {
    records
        .scan(&CORRECTIONS.key().name(farm))
        .collect::<Result<_>>()
        .map(Corrections)
}

/// An audit entry's detail, followed by the caller's note.
pub(crate) fn with_note(detail: &str, note: &str) -> Result<String> {
    if note.len() > LONGEST_NOTE {
        return Err(Error::invalid(format!(
            "a note is at most {LONGEST_NOTE} bytes long"
        )));
    }
    Ok(if note.is_empty() {
        detail.to_owned()
    } else {
        format!("{detail}: {note}")
    })
}

/// The turbine that an edit is about, if it is about one.
fn turbine_of(edit: &Edit) -> Option<&TurbineId> {
    match edit {
        Edit::Withdrawal(withdrawal) if withdrawal.turbines.len() == 1 => {
            withdrawal.turbines.first()
        }
        Edit::TurbineRename(rename) => Some(&rename.to),
        Edit::Withdrawal(_) | Edit::SignalRename(_) => None,
    }
}

/// Adds a correction, and gives its number. `effects` says what else it does, for the audit log.
pub(crate) fn add(
    records: &mut Writer,
    by: &mut Author,
    farm: &FarmId,
    edit: Edit,
    effects: &[String],
    note: String,
) -> Result<u32> {
    let count = of_farm(records, farm)?.0.len();
    if count >= MOST_CORRECTIONS {
        return Err(Error::precondition(format!(
            "farm {farm} has {MOST_CORRECTIONS} corrections, which is the limit; send right values over wrong ones instead"
        )));
    }
    let number = count as u32 + 1;
    let deed = match edit {
        Edit::Withdrawal(_) => Deed::WithdrawRows,
        Edit::SignalRename(_) => Deed::RenameSignal,
        Edit::TurbineRename(_) => Deed::RenameTurbine,
    };
    let effects: String = effects.iter().map(|effect| format!("; {effect}")).collect();
    let detail = with_note(&format!("{edit}{effects} (correction {number})"), &note)?;
    by.did(records, deed, farm, turbine_of(&edit), detail)?;
    let correction = Correction {
        number,
        at: by.now,
        by: by.name.clone(),
        note,
        undone: false,
        edit,
    };
    records.put(
        CORRECTIONS.key().name(farm).number(number.into()),
        &correction,
    )?;
    Ok(number)
}

pub(crate) fn withdraw(
    records: &mut Writer,
    by: &mut Author,
    farm: &FarmId,
    withdrawal: Withdrawal,
    values: u64,
    note: String,
) -> Result<u32> {
    farms::require(records, farm)?;
    add(
        records,
        by,
        farm,
        Edit::Withdrawal(withdrawal),
        &[counted(values, "value")],
        note,
    )
}

/// Whether `later` names what `rename` has renamed, and so would mean something else without it.
fn rests_on(later: &Edit, rename: &Edit) -> bool {
    match (rename, later) {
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

pub(crate) fn undo(
    records: &mut Writer,
    by: &mut Author,
    farm: &FarmId,
    number: u32,
) -> Result<()> {
    farms::require(records, farm)?;
    let corrections = of_farm(records, farm)?;
    let Some(correction) = corrections
        .0
        .iter()
        .find(|correction| correction.number == number)
    else {
        return Err(Error::not_found(format!(
            "farm {farm} has no correction {number}; `rotorwatch corrections list` shows those there are"
        )));
    };
    if correction.undone {
        return Ok(());
    }
    let mut later = corrections
        .0
        .iter()
        .filter(|later| later.number > number && !later.undone);
    if let Some(later) = later.rfind(|later| rests_on(&later.edit, &correction.edit)) {
        return Err(Error::precondition(format!(
            "correction {} ({}) rests on correction {number}; undo it first",
            later.number, later.edit
        )));
    }
    match &correction.edit {
        Edit::Withdrawal(_) => {}
        Edit::SignalRename(rename) => renames::undo_signal(records, farm, number, rename)?,
        Edit::TurbineRename(rename) => renames::undo_turbine(records, farm, number, rename)?,
    }
    let detail = format!("correction {number}: {}", correction.edit);
    by.did(
        records,
        Deed::UndoCorrection,
        farm,
        turbine_of(&correction.edit),
        detail,
    )?;
    records.put(
        CORRECTIONS.key().name(farm).number(number.into()),
        &Correction {
            undone: true,
            ..correction.clone()
        },
    )
}

pub(crate) fn forget(records: &mut Writer, farm: &FarmId) -> Result<()> {
    records.delete_all(&CORRECTIONS.key().name(farm)).map(drop)
}
