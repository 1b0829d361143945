//! The monthly energy losses. The monitor counts them, and each pass stores the months that it has
//! changed.

use rotorwatch_domain::{FarmId, MonthlyLosses, Result, Span, Timestamp};
use rotorwatch_store::{Key, Reader, Table, Writer};

/// Keyed by farm and month.
const LOSSES: Table<MonthlyLosses> = Table::new("losses");
const LONGEST_MONTH: Span = Span::days(31);

/// The start of the month after the one that starts at `month_start`.
pub(crate) fn next_month(month_start: Timestamp) -> Timestamp {
    (month_start + LONGEST_MONTH).month_start()
}

pub(crate) fn key(farm: &FarmId) -> Key<MonthlyLosses> {
    LOSSES.key().name(farm)
}

/// Replaces the stored months from `first_month` on.
pub(crate) fn replace(
    records: &mut Writer,
    farm: &FarmId,
    first_month: Timestamp,
    months: &[MonthlyLosses],
) -> Result<()> {
    for stored in records.scan(&key(farm)).rev() {
        let month = stored?.month;
        if month < first_month {
            break;
        }
        records.delete(key(farm).time(month));
    }
    months
        .iter()
        .try_for_each(|losses| records.put(key(farm).time(losses.month), losses))
}

/// The starts of the first and the last stored month, or `None` if no month is stored.
pub(crate) fn stored_months(
    records: &Reader,
    farm: &FarmId,
) -> Result<Option<(Timestamp, Timestamp)>> {
    let first = records.scan(&key(farm)).next().transpose()?;
    let last = records.scan(&key(farm)).next_back().transpose()?;
    Ok(first
        .zip(last)
        .map(|(first, last)| (first.month, last.month)))
}
