//! The portfolio: a TOML file of farms with their turbines, signals and policies, and applying it
//! to the services.

mod file;

use std::{collections::BTreeSet, path::Path};

use anyhow::{Context, Result};
use async_recursion::async_recursion as compiled_once;
use rotorwatch_domain::{
    AuditEntry, Farm, FarmId, FarmPlan, Reporting, Role, SignalName, near_match,
};

use crate::{Remote, recipes::TrainingSetup};

/// The farms of a portfolio file.
pub struct Portfolio {
    farms: Vec<PortfolioFarm>,
}

struct PortfolioFarm {
    plan: FarmPlan,
    /// The plan's recipe, with the simulations that must be uploaded for it.
    setup: TrainingSetup,
}

/// What applying a portfolio changed, or in a dry run would change.
pub struct Applied {
    pub changes: Vec<AuditEntry>,
    /// The stored farms that the file does not have. They are left as they are.
    pub unlisted_farms: Vec<FarmId>,
}

impl Portfolio {
    pub fn read(path: &Path) -> Result<Self> {
        let file_name = || path.display().to_string();
        let text = std::fs::read_to_string(path).with_context(file_name)?;
        let folder = path.parent().unwrap_or(path);
        let farms = file::parse(&text, folder).with_context(file_name)?;
        Ok(Self { farms })
    }

    /// Makes the stored farms match the file. Each setting that will have no effect gets a note.
    #[compiled_once(?Send)]
    pub async fn apply(self, remote: &Remote, dry_run: bool) -> Result<Applied> {
        let stored_farms = remote.registry.farms().await?;
        for PortfolioFarm { plan, .. } in &self.farms {
            if let Some(stored) = stored_farms.iter().find(|stored| stored.id == plan.id) {
                for note in notes_on_unused_settings(&plan.policy.reporting(), stored) {
                    remote.observer.note(&note);
                }
            }
        }
        let unlisted_farms = stored_farms
            .into_iter()
            .map(|stored| stored.id)
            .filter(|id| self.farms.iter().all(|farm| farm.plan.id != *id))
            .collect();

        if !dry_run {
            for farm in &self.farms {
                farm.setup.upload_simulations(remote).await?;
            }
        }
        let plans = self.farms.into_iter().map(|farm| farm.plan).collect();
        Ok(Applied {
            changes: remote.registry.apply(plans, dry_run).await?,
            unlisted_farms,
        })
    }
}

/// Reads from a portfolio file how one farm's alarms are worded and valued. If the file has only
/// one farm, its name does not matter.
pub fn read_reporting(path: &Path, farm: &FarmId) -> Result<Reporting> {
    let farms = Portfolio::read(path)?.farms;
    let mut plans = farms.iter().map(|listed| &listed.plan);
    let plan = plans
        .find(|plan| plan.id == *farm || farms.len() == 1)
        .with_context(|| {
            format!(
                "{} has no farm {:?}; name one of its farms with --farm",
                path.display(),
                farm.as_str()
            )
        })?;
    Ok(plan.policy.reporting())
}

/// A note for each display name or trip limit that will have no effect. A farm that has no signals
/// yet gets none.
pub(crate) fn notes_on_unused_settings(reporting: &Reporting, farm: &Farm) -> Vec<String> {
    if farm.signals.is_empty() {
        return Vec::new();
    }
    let signals = farm.signals.iter();
    let farm_signals: Vec<&str> = signals.map(|signal| signal.name.as_str()).collect();
    let configured_signals: BTreeSet<&SignalName> = reporting
        .display_names
        .keys()
        .chain(reporting.trip_limits.keys())
        .collect();

    let mut notes = Vec::new();
    for name in configured_signals {
        let signal = farm.signal(name);
        let is_monitored_temperature =
            signal.role == Some(Role::Temperature) && signal.component.is_some();

        if !farm_signals.contains(&name.as_str()) {
            let hint = match near_match(name.as_str(), farm_signals.iter().copied()) {
                Some(similar) => format!(" Is it {similar:?}?"),
                None => String::new(),
            };
            notes.push(format!(
                "farm {} has no signal {:?} to name or to limit.{hint}",
                farm.id,
                name.as_str()
            ));
        } else if reporting.trip_limits.contains_key(name) && !is_monitored_temperature {
            notes.push(format!(
                "farm {}: the trip limit of {:?} is unused, as that is no monitored temperature.",
                farm.id,
                name.as_str()
            ));
        }
    }
    notes
}
