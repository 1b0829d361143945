//! The stored monthly losses. The monitor counts them, and each pass copies here the months that it has touched.

use std::collections::BTreeMap;

use async_stream::try_stream;
use futures::Stream;
use rotorwatch_domain::{
    Corrections, FarmId, Losses, MonthlyLosses, Result, Span, Timestamp, TurbineId,
};
use rotorwatch_rpc::Selection;
use rotorwatch_store::{Key, Reader, Table, Writer};

use crate::Detector;

/// By farm and month.
const LOSSES: Table<MonthlyLosses> = Table::new("losses");
/// A month's start plus this lies in the next month.
const LONGEST_MONTH: Span = Span::days(31);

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

/// The first and the last month that are stored.
fn stored_months(records: &Reader, farm: &FarmId) -> Result<Option<(Timestamp, Timestamp)>> {
    let first = records.scan(&key(farm)).next().transpose()?;
    let last = records.scan(&key(farm)).next_back().transpose()?;
    Ok(first
        .zip(last)
        .map(|(first, last)| (first.month, last.month)))
}

/// A month whose rows have expired is not counted again after a rename, so it may hold former names.
fn select(stored: MonthlyLosses, wanted: &[TurbineId], corrections: &Corrections) -> MonthlyLosses {
    let mut turbines = BTreeMap::<TurbineId, Losses>::new();
    for (turbine, losses) in stored.turbines {
        let turbine = corrections.turbine(&turbine);
        if wanted.is_empty() || wanted.contains(&turbine) {
            *turbines.entry(turbine).or_default() += losses;
        }
    }
    MonthlyLosses::new(stored.month, turbines)
}

impl Detector {
    /// Oldest month first, and one in memory at a time.
    pub(crate) fn monthly_losses(
        self,
        selection: Selection,
        totals_only: bool,
    ) -> impl Stream<Item = Result<MonthlyLosses>> + Send {
        try_stream! {
            let corrections = self.progress(&selection.farm).await?.corrections;
            let farm = selection.farm.clone();
            if let Some((first, last)) = self.records.read(move |records| stored_months(records, &farm)).await? {
                let mut month = first.max(selection.period.from.month_start());
                while month <= last && month < selection.period.until {
                    let month_key = key(&selection.farm).time(month);
                    let stored = self.records.read(move |records| records.get(&month_key)).await?;
                    let selected = stored.map(|stored| select(stored, &selection.turbines, &corrections));
                    if let Some(mut losses) = selected.filter(|losses| !losses.turbines.is_empty()) {
                        if totals_only {
                            losses.turbines.clear();
                        }
                        yield losses;
                    }
                    month = (month + LONGEST_MONTH).month_start();
                }
            }
        }
    }
}
