//! The text of a warning's alarm.

use rotorwatch_domain::{Affected, Alarm, FarmId, Timestamp, TurbineId, Zone, first_few};

use crate::records::{
    overview::Overview,
    warnings::{Cause, Warning},
};

/// Sets the summary and the affected turbines of a warning's alarm. An alarm on a single turbine
/// lists no affected turbines.
pub(super) fn describe(alarm: &mut Alarm, warning: &Warning, overview: &Overview) {
    alarm.summary = summary(warning, &alarm.farm, overview.turbines.len());
    alarm.plain_summary.clear();
    alarm.affected = if warning.turbines.len() > 1 {
        warning.turbines.values().cloned().collect()
    } else {
        Vec::new()
    };
}

/// A summary names the turbines that are still affected, or all that were once the warning has
/// ended.
fn summary(warning: &Warning, farm: &FarmId, farm_turbine_count: usize) -> String {
    let mut named: Vec<&Affected> = warning.still_affected().collect();
    if named.is_empty() {
        named = warning.turbines.values().collect();
    }
    let count = named.len();
    let who = if count > 1 && count == farm_turbine_count {
        format!("All {count} turbines of {farm}")
    } else {
        let turbines: Vec<&TurbineId> = named.iter().map(|affected| &affected.turbine).collect();
        first_few(&turbines)
    };
    let since = named
        .iter()
        .map(|affected| affected.since)
        .max()
        .unwrap_or(Timestamp::MIN);

    let detail = &warning.detail;
    match warning.cause {
        Cause::Silent => format!(
            "{who}: no fresh rows since {}, so nothing is being watched there. Check the link and \
             the logger. A turbine that is out of service can be retired.",
            Zone::default().in_words(since)
        ),
        Cause::NoModel => format!(
            "{who}: not monitored, as rows come but there is no model. Train one; or if the name \
             is a typo, merge it into the right turbine."
        ),
        Cause::Fallback => format!(
            "{who}: the live model cannot be used: {detail}. The next model that goes live \
             replaces it."
        ),
        Cause::UnusableModel => format!(
            "{who}: not monitored, as the model cannot be used and no earlier one is sound: \
             {detail}. The rows since are monitored when a new model goes live."
        ),
        Cause::ModelAhead => format!(
            "{who}: not monitored, as the model was trained on rows up to {detail}, which is in \
             the future. Train a new one."
        ),
        Cause::Stalled => format!(
            "{who}: not monitored, as monitoring keeps failing: {detail}. The rows are kept, and \
             are monitored when it works again."
        ),
    }
}
