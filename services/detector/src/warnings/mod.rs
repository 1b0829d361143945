//! Warnings that something is not being watched: a silent feed, a turbine with no usable model, or monitoring that has
//! stalled. They are raised outside the monitor, so a replay neither makes nor withdraws them.

mod problems;
mod update;

use std::{collections::BTreeMap, time::Duration};

use rotorwatch_domain::{
    Affected, Alarm, AlarmId, AlarmKind, Component, FarmId, Result, Span, Timestamp, TurbineId,
    Zone, first_few,
};
use rotorwatch_store::{Key, Table, Writer};
use serde::{Deserialize, Serialize};

use self::problems::{Cause, Problem};
pub(crate) use self::update::update;
use crate::{Detector, alarms, farm::FarmHandle, monitoring::Renames, overview::Overview};

/// Each farm's active warnings.
const WARNINGS: Table<Vec<Warning>> = Table::new("warning");
/// Turbines whose trouble began this close together have one warning.
const COMMON_CAUSE: Span = Span::hours(6);
const CHECK_EVERY: Duration = Duration::from_secs(30);

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Warning {
    alarm: AlarmId,
    cause: Cause,
    detail: String,
    turbines: BTreeMap<TurbineId, Affected>,
}

pub(crate) fn key(farm: &FarmId) -> Key<Vec<Warning>> {
    WARNINGS.key().name(farm)
}

/// Whether this module raised an alarm. The monitor has an alarm of its own on `data_feed`, for a gap in the rows. That
/// one always lists a contributing signal, and this module's alarms never do.
pub(crate) fn is_warning_of_blindness(alarm: &Alarm) -> bool {
    let is_silence = alarm.component == Component::data_feed() && alarm.contributions.is_empty();
    is_silence || alarm.kind == AlarmKind::NotMonitored
}

impl Warning {
    fn still_affected(&self) -> impl Iterator<Item = &Affected> {
        self.turbines
            .values()
            .filter(|affected| affected.until.is_none())
    }

    fn covers(&self, problem: &Problem) -> bool {
        self.cause == problem.cause
            && self
                .still_affected()
                .any(|affected| affected.turbine == problem.turbine)
    }

    /// Whether a new problem looks like more of this warning's cause.
    fn shares_cause(&self, problem: &Problem) -> bool {
        let began_together = self.still_affected().any(|affected| {
            affected.since.max(problem.since) - affected.since.min(problem.since) <= COMMON_CAUSE
        });
        self.cause == problem.cause
            && self.detail == problem.detail
            && began_together
            && !self.turbines.contains_key(&problem.turbine)
    }

    fn sentence(&self, farm: &FarmId, turbine_count: usize) -> String {
        let named: Vec<&Affected> = match self.still_affected().count() {
            0 => self.turbines.values().collect(),
            _ => self.still_affected().collect(),
        };
        let who = match named.len() {
            count if count > 1 && count == turbine_count => {
                format!("All {count} turbines of {farm}")
            }
            _ => first_few(&Vec::from_iter(
                named.iter().map(|affected| &affected.turbine),
            )),
        };
        let since = named
            .iter()
            .map(|affected| affected.since)
            .max()
            .unwrap_or(Timestamp::MIN);
        let detail = &self.detail;
        match self.cause {
            Cause::Silent => format!(
                "{who}: no fresh rows since {}, so nothing is being watched there. Check the link and the logger. A turbine that is out of service can be retired.",
                Zone::default().in_words(since)
            ),
            Cause::NoModel => format!(
                "{who}: not monitored, as rows come but there is no model. Train one; or if the name is a typo, merge it into the right turbine."
            ),
            Cause::Fallback => {
                format!(
                    "{who}: the live model cannot be used: {detail}. The next model that goes live replaces it."
                )
            }
            Cause::UnusableModel => format!(
                "{who}: not monitored, as the model cannot be used and no earlier one is sound: {detail}. The rows since are monitored when a new model goes live."
            ),
            Cause::ModelAhead => format!(
                "{who}: not monitored, as the model was trained on rows up to {detail}, which is in the future. Train a new one."
            ),
            Cause::Stalled => format!(
                "{who}: not monitored, as monitoring keeps failing: {detail}. The rows are kept, and are monitored when it works again."
            ),
        }
    }
}

/// Gives the turbines in the active warnings their new names. A warning of a missing model keeps the old name, which was
/// most likely a typo, so that the next update withdraws it.
pub(crate) fn rename(records: &mut Writer, farm: &FarmId, renames: &Renames) -> Result<()> {
    let mut warnings = records.get(&key(farm))?.unwrap_or_default();
    for warning in warnings
        .iter_mut()
        .filter(|warning| warning.cause != Cause::NoModel)
    {
        for mut affected in std::mem::take(&mut warning.turbines).into_values() {
            renames.apply(&mut affected.turbine);
            warning.turbines.insert(affected.turbine.clone(), affected);
        }
        if let Some(mut alarm) = alarms::get(records, warning.alarm)? {
            renames.apply_to_alarm(&mut alarm);
            describe(&mut alarm, warning, &Overview::read(records, farm)?);
            alarms::save(records, &[alarm], &[])?;
        }
    }
    records.put(key(farm), &warnings)
}

fn describe(alarm: &mut Alarm, warning: &Warning, overview: &Overview) {
    alarm.summary = warning.sentence(&alarm.farm, overview.turbines.len());
    alarm.plain_summary.clear();
    alarm.affected = warning
        .turbines
        .values()
        .filter(|_| warning.turbines.len() > 1)
        .cloned()
        .collect();
}

impl Detector {
    /// Brings a farm's warnings up to date without a pass. `stall` is why its passes fail, if that is to be reported.
    pub(crate) async fn check_warnings(
        &self,
        farm: &FarmHandle,
        stall: Option<String>,
    ) -> Result<()> {
        let stay = farm.stay().await?;
        let id = farm.id.clone();
        let committing = self.commit(move |records| {
            let _stay = stay;
            let mut overview = Overview::read(records, &id)?;
            if stall.is_some() && overview.stall.is_none() {
                overview.stall = stall;
                records.put(Overview::key(&id), &overview)?;
            }
            update(records, &id, &overview, Timestamp::now())
        });
        self.counts.add_steps(&committing.await?);
        Ok(())
    }

    /// A feed that has stopped wakes no worker, so every farm is looked at by the clock.
    pub(crate) async fn watch_feeds(self) {
        loop {
            tokio::time::sleep(CHECK_EVERY).await;
            for farm in self.own_farms().await {
                if let Err(error) = self.check_warnings(&farm, None).await {
                    tracing::warn!(farm = %farm.id, %error, "cannot check the feed; will try again");
                }
            }
        }
    }
}
