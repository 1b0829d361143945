//! Each farm's list of withdrawals and renames. The detector and the trainers apply the list
//! whenever they read the farm's rows.

use rotorwatch_domain::{Correction, Corrections, Deed, Edit, Error, FarmId, Result, TurbineId};
use rotorwatch_store::{Reader, Table, Writer};

use super::audit::{Author, with_note};

/// Keyed by farm and number.
const CORRECTIONS: Table<Correction> = Table::new("correction");
/// A farm's corrections are limited because every read of its rows goes through all of them.
const MAX_CORRECTIONS: usize = 2000;

pub(crate) fn of_farm(records: &Reader, farm: &FarmId) -> Result<Corrections> {
    records
        .scan(&CORRECTIONS.key().name(farm))
        .collect::<Result<_>>()
        .map(Corrections)
}

/// The turbine that an edit is about, or `None` if it is not about exactly one.
fn turbine_of(edit: &Edit) -> Option<&TurbineId> {
    match edit {
        Edit::Withdrawal(withdrawal) if withdrawal.turbines.len() == 1 => {
            withdrawal.turbines.first()
        }
        Edit::TurbineRename(rename) => Some(&rename.to),
        Edit::Withdrawal(_) | Edit::SignalRename(_) => None,
    }
}

/// Adds a correction and returns its number. `effects` tells the audit log what else changed.
pub(crate) fn add(
    records: &mut Writer,
    author: &mut Author,
    farm: &FarmId,
    edit: Edit,
    effects: &[String],
    note: String,
) -> Result<u32> {
    let count = of_farm(records, farm)?.0.len();
    if count >= MAX_CORRECTIONS {
        return Err(Error::precondition(format!(
            "farm {farm} has {MAX_CORRECTIONS} corrections, which is the limit; \
             send right values over wrong ones instead"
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
    author.log(records, deed, farm, turbine_of(&edit), detail)?;

    let correction = Correction {
        number,
        at: author.now,
        by: author.name.clone(),
        note,
        undone: false,
        edit,
    };
    save(records, farm, &correction)?;
    Ok(number)
}

pub(crate) fn mark_undone(
    records: &mut Writer,
    author: &mut Author,
    farm: &FarmId,
    correction: &Correction,
) -> Result<()> {
    let detail = format!("correction {}: {}", correction.number, correction.edit);
    let turbine = turbine_of(&correction.edit);
    author.log(records, Deed::UndoCorrection, farm, turbine, detail)?;

    let undone = Correction {
        undone: true,
        ..correction.clone()
    };
    save(records, farm, &undone)
}

fn save(records: &mut Writer, farm: &FarmId, correction: &Correction) -> Result<()> {
    let key = CORRECTIONS
        .key()
        .name(farm)
        .number(correction.number.into());
    records.put(key, correction)
}

pub(crate) fn delete_for_farm(records: &mut Writer, farm: &FarmId) -> Result<()> {
    records.delete_all(&CORRECTIONS.key().name(farm)).map(drop)
}
