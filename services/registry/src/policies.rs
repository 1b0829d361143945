//! Each farm's policy, and making a portfolio so.

use std::collections::HashSet;

use rotorwatch_domain::{Deed, Error, FarmId, FarmPlan, Policy, Result};
use rotorwatch_store::{Reader, Table, Writer};

use crate::{
    audit::{Author, differences},
    farms, scheduler,
};

/// By farm. One that has none has the default.
const POLICIES: Table<Policy> = Table::new("policy");
/// A portfolio is applied in one write, which is held in memory.
const MOST_FARMS: usize = 20_000;

pub(crate) fn get(records: &Reader, farm: &FarmId) -> Result<Policy> {
    farms::require(records, farm)?;
    Ok(records.get(&POLICIES.key().name(farm))?.unwrap_or_default())
}

pub(crate) fn apply(records: &mut Writer, by: &mut Author, plans: Vec<FarmPlan>) -> Result<()> {
    if plans.len() > MOST_FARMS {
        return Err(Error::invalid(format!(
            "one portfolio has at most {MOST_FARMS} farms; apply it in parts"
        )));
    }
    let mut named = HashSet::new();
    if let Some(twice) = plans.iter().find(|plan| !named.insert(plan.id.clone())) {
        return Err(Error::invalid(format!(
            "farm {} is in the portfolio twice",
            twice.id
        )));
    }
    for plan in plans {
        let place = format!("farm {}", plan.id);
        if let Some(other) = plan
            .policy
            .start_from
            .as_ref()
            .filter(|other| !named.contains(*other))
        {
            farms::require(records, other).map_err(|error| error.at("start_from").at(&place))?;
        }
        apply_one(records, by, plan).map_err(|error| error.at(place))?;
    }
    Ok(())
}

fn apply_one(records: &mut Writer, by: &mut Author, plan: FarmPlan) -> Result<()> {
    let FarmPlan {
        id,
        signals,
        turbines,
        alarm_budget,
        policy,
    } = plan;
    farms::put(records, by, id.clone(), &signals, Some(alarm_budget))?;
    farms::put_turbines(records, by, &id, turbines)?;
    let old = get(records, &id)?;
    if old == policy {
        return Ok(());
    }
    // Another recipe altogether is told by its name, not by each of its keys.
    let renamed = (old.recipe.name != policy.recipe.name)
        .then(|| format!("recipe: {} → {}", old.recipe.name, policy.recipe.name));
    let others = differences(&old, &policy)
        .into_iter()
        .filter(|change| renamed.is_none() || !change.starts_with("recipe."));
    others
        .chain(renamed.clone())
        .try_for_each(|change| by.did(records, Deed::ChangeFarm, &id, None, change))?;
    scheduler::reschedule(records, &id, &old, &policy, by.now)?;
    records.put(POLICIES.key().name(&id), &policy)
}

pub(crate) fn forget(records: &mut Writer, farm: &FarmId) {
    records.delete(POLICIES.key().name(farm));
}
