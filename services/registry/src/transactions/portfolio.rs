//! Applying a portfolio: the planned signals, turbines and policy of many farms at once.

use std::collections::HashSet;

use rotorwatch_domain::{Deed, Error, FarmPlan, Policy, Result};
use rotorwatch_store::Writer;

use super::schedules;
use crate::records::{
    audit::{Author, differences},
    farms, policies, turbines,
};

/// A portfolio's size is limited because it is applied in one write, which is held in memory.
const MAX_FARMS: usize = 20_000;

pub(crate) fn apply(records: &mut Writer, author: &mut Author, plans: Vec<FarmPlan>) -> Result<()> {
    if plans.len() > MAX_FARMS {
        return Err(Error::invalid(format!(
            "one portfolio has at most {MAX_FARMS} farms; apply it in parts"
        )));
    }
    let mut planned_farms = HashSet::new();
    for plan in &plans {
        if !planned_farms.insert(plan.id.clone()) {
            return Err(Error::invalid(format!(
                "farm {} is in the portfolio twice",
                plan.id
            )));
        }
    }

    for plan in plans {
        let context = format!("farm {}", plan.id);
        if let Some(source_farm) = &plan.policy.start_from
            && !planned_farms.contains(source_farm)
        {
            farms::require(records, source_farm)
                .map_err(|error| error.at("start_from").at(&context))?;
        }
        apply_plan(records, author, plan).map_err(|error| error.at(context))?;
    }
    Ok(())
}

fn apply_plan(records: &mut Writer, author: &mut Author, plan: FarmPlan) -> Result<()> {
    let farm = plan.id;
    let alarm_budget = Some(plan.alarm_budget);
    farms::put(records, author, farm.clone(), &plan.signals, alarm_budget)?;
    turbines::put(records, author, &farm, plan.turbines)?;

    let old_policy = policies::get(records, &farm)?;
    if old_policy == plan.policy {
        return Ok(());
    }
    for change in describe_changes(&old_policy, &plan.policy) {
        author.log(records, Deed::ChangeFarm, &farm, None, change)?;
    }
    schedules::reschedule(records, &farm, &old_policy, &plan.policy, author.now)?;
    policies::save(records, &farm, &plan.policy)
}

/// One line of the audit log for each change to a policy.
fn describe_changes(old: &Policy, new: &Policy) -> Vec<String> {
    let mut changes = differences(old, new);
    // A switch to another recipe is one line with the two names, not a line for each setting.
    if old.recipe.name != new.recipe.name {
        changes.retain(|change| !change.starts_with("recipe."));
        changes.push(format!("recipe: {} → {}", old.recipe.name, new.recipe.name));
    }
    changes
}
