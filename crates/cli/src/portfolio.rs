//! The portfolio file: farms, their turbines, signals and policies, in TOML.

use std::{
    collections::{BTreeMap, BTreeSet},
    path::Path,
};

use anyhow::{Context, Result, bail, ensure};
use rotorwatch_domain::{
    Asset, Cost, Farm, FarmId, FarmPlan, Policy, Recipe, Reporting, Role, Signal, SignalName,
    Turbine, near_match, read_toml,
};
use rotorwatch_scada::{Dataset, Mapping, Options};
use serde::{Deserialize, de::DeserializeOwned};
use toml::{Table, Value};

use crate::choice::{self, Chosen};

const FORMAT: u32 = 1;
/// The keys that a farm can set to `false`, to do without what the defaults give.
const OPTIONAL: [&str; 7] = [
    "energy_price",
    "costs",
    "retrain",
    "pretrain",
    "start_from",
    "mapping",
    "simulations",
];

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct File {
    #[serde(rename = "format")]
    _format: Option<u32>,
    /// What every farm has, unless it says otherwise.
    #[serde(default)]
    defaults: Table,
    #[serde(default)]
    farms: BTreeMap<String, Table>,
}

/// Each farm, with its recipe and what that needs.
pub(crate) fn read(path: &Path) -> Result<Vec<(FarmPlan, Chosen)>> {
    let text = std::fs::read_to_string(path).with_context(|| path.display().to_string())?;
    parse(&text, path.parent().unwrap_or(path)).with_context(|| path.display().to_string())
}

/// The files that it names are looked for from `folder`.
fn parse(text: &str, folder: &Path) -> Result<Vec<(FarmPlan, Chosen)>> {
    if let Some(format) = read_toml::<Table>(text)?
        .get("format")
        .filter(|format| **format != Value::from(FORMAT))
    {
        bail!("it has format {format}, and this Rotorwatch reads up to {FORMAT}");
    }
    let File {
        defaults, farms, ..
    } = read_toml(text)?;
    ensure!(
        !farms.is_empty(),
        "it names no farm; add a table like [farms.north]"
    );
    ensure!(
        !defaults.contains_key("turbines"),
        "defaults: turbines belong to a farm"
    );
    let plans = farms.into_iter().map(|(name, own)| {
        let mut keys = defaults.clone();
        keys.extend(own);
        keys.retain(|key, value| !(OPTIONAL.contains(&key) && *value == Value::from(false)));
        plan(&name, keys, folder).with_context(|| format!("farm {name}"))
    });
    plans.collect()
}

fn convert<T: DeserializeOwned>(value: Value) -> Result<T> {
    value.try_into().map_err(|error: toml::de::Error| {
        anyhow::anyhow!(error.to_string().trim().replace('\n', " "))
    })
}

fn take<T: DeserializeOwned>(keys: &mut Table, key: &'static str) -> Result<Option<T>> {
    keys.remove(key).map(convert).transpose().context(key)
}

fn plan(name: &str, mut keys: Table, folder: &Path) -> Result<(FarmPlan, Chosen)> {
    let recipe = match keys.remove("recipe") {
        None => Recipe::default(),
        Some(Value::String(name)) => choice::recipe_in(folder, &name)?,
        Some(table) => Recipe::from_table(convert(table).context("recipe")?).context("recipe")?,
    };
    let simulations = take::<String>(&mut keys, "simulations")?.map(|file| folder.join(file));
    let alarm_budget = take(&mut keys, "alarm_budget")?
        .map_or(Ok(Farm::DEFAULT_ALARM_BUDGET), Farm::check_alarm_budget)?;
    let signals = signals(&mut keys, folder)?;
    let turbines = take::<BTreeMap<String, Asset>>(&mut keys, "turbines")?.unwrap_or_default();
    let turbines = turbines.into_iter().map(|(name, asset)| {
        Ok(Turbine {
            id: name.parse()?,
            asset,
        })
    });
    let turbines = turbines.collect::<Result<_>>().context("turbines")?;
    let costs = costs(&mut keys, folder).context("costs")?;
    let policy = Policy {
        costs,
        ..convert(keys.into())?
    };
    policy.check()?;
    let chosen = Chosen::new(recipe, policy.seed, simulations.as_deref())?;
    let policy = Policy {
        recipe: chosen.recipe.clone(),
        ..policy
    };
    Ok((
        FarmPlan {
            id: name.parse()?,
            signals,
            turbines,
            alarm_budget,
            policy,
        },
        chosen,
    ))
}

/// The cost table, from a file or written in place.
fn costs(keys: &mut Table, folder: &Path) -> Result<Vec<Cost>> {
    let path = match keys.remove("costs") {
        None => return Ok(Vec::new()),
        Some(Value::String(file)) => folder.join(file),
        Some(in_place) => return convert(in_place),
    };
    let costs = Dataset::read(std::slice::from_ref(&path), &Options::default(), &|_, _| ())?
        .summary()
        .costs
        .clone();
    ensure!(
        !costs.is_empty(),
        "{} needs columns of component, replacement, repair and inspection",
        path.display()
    );
    Ok(costs)
}

/// How a portfolio file has one farm's alarms worded and valued. The only farm of a file stands for any.
pub(crate) fn reporting(path: &Path, farm: &FarmId) -> Result<Reporting> {
    let plans = read(path)?;
    let found = plans
        .iter()
        .map(|(plan, _)| plan)
        .find(|plan| plan.id == *farm || plans.len() == 1);
    let plan = found.with_context(|| {
        format!(
            "{} has no farm {:?}; name one of its farms with --farm",
            path.display(),
            farm.as_str()
        )
    })?;
    Ok(plan.policy.reporting())
}

/// A note for each display name or trip limit that will have no effect. A farm that has no signals yet gets none.
pub(crate) fn unused_settings(reporting: &Reporting, farm: &Farm) -> Vec<String> {
    if farm.signals.is_empty() {
        return Vec::new();
    }
    let mut notes = Vec::new();
    let names: Vec<&str> = farm
        .signals
        .iter()
        .map(|signal| signal.name.as_str())
        .collect();
    let named: BTreeSet<&SignalName> = reporting
        .display_names
        .keys()
        .chain(reporting.trip_limits.keys())
        .collect();
    for name in named {
        let signal = farm.signal(name);
        let is_monitored_temperature =
            signal.role == Some(Role::Temperature) && signal.component.is_some();
        if !names.contains(&name.as_str()) {
            let near = near_match(name.as_str(), names.iter().copied());
            let hint = near
                .map(|near| format!(" Is it {near:?}?"))
                .unwrap_or_default();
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

/// Those of the mapping file, and over them those written in place.
fn signals(keys: &mut Table, folder: &Path) -> Result<Vec<Signal>> {
    let mut mapping = take::<String>(keys, "mapping")?
        .map(|file| Mapping::read(&folder.join(file)))
        .transpose()?
        .unwrap_or_default();
    if let Some(own) = keys.remove("signals") {
        mapping.extend(convert(
            Table::from_iter([("signals".to_owned(), own)]).into(),
        )?);
    }
    mapping.signals().context("signals")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_farm_has_the_defaults_unless_it_says_otherwise() {
        let text = "[defaults]\nretrain = '0 3 1 * *'\nalarm_budget = 1\n[farms.a]\n[farms.b]\nretrain = false\nrecipe = { base = 'meyer-knn', model.neighbours = 3 }\nsignals.x = { role = 'power' }\nturbines.T1.rated_power_kw = 2050";
        let [(a, _), (b, _)] = &parse(text, Path::new("")).unwrap()[..] else {
            panic!()
        };
        assert_eq!(
            (
                a.policy.retrain.is_some(),
                b.policy.retrain.is_some(),
                b.alarm_budget
            ),
            (true, false, 1.0)
        );
        assert_eq!(
            (
                a.policy.recipe.model.name.as_str(),
                b.policy.recipe.model.name.as_str()
            ),
            ("default", "knn")
        );
        assert!(b.signals[0].is(Role::Power) && b.turbines[0].asset.rated_power_kw == Some(2050.0));
    }

    #[test]
    fn mistakes_are_named_with_their_place() {
        let cases = [
            ("format = 2\n[other]", "format 2"),
            ("[defaults]", "no farm"),
            ("[farms.a]\nretrain = ", "line 2"),
            (
                "[farms.a]\nretrian = '0 3 1 * *'",
                "farm a: unknown field `retrian`",
            ),
            ("[farms.a]\nretrain = 'monthly'", "is not a cron expression"),
            ("[farms.a]\ntimezone = 'Mars'", "farm a: unknown time zone"),
            ("[farms.a]\ngate_days = 0", "gate_days is 0"),
            (
                "[farms.a]\nturbines.T1.rated = 1",
                "farm a: turbines: unknown field `rated`",
            ),
            ("[farms.a]\nsignals.x.role = 'colour'", "colour"),
            ("[farms.a]\nenergy_price = -5", "energy_price is -5"),
            (
                "[farms.a]\ncosts = 'absent.csv'",
                "farm a: costs: absent.csv",
            ),
            (
                "[farms.a]\ntrip_limits.oil = nan",
                "the trip limit of \"oil\" is NaN",
            ),
            ("[farms.a]\nmapping = 'absent.toml'", "absent.toml"),
            ("[farms.a]\nrecipe = { model.epoch = 3 }", "epoch"),
        ];
        for (text, cause) in cases {
            let error = crate::output::one_line(&parse(text, Path::new("")).err().unwrap());
            assert!(error.contains(cause), "{error}");
        }
    }
}
