//! Parsing the portfolio file.

use std::{collections::BTreeMap, path::Path};

use anyhow::{Context, Result, anyhow, bail, ensure};
use rotorwatch_domain::{Asset, Cost, Farm, FarmPlan, Policy, Recipe, Signal, Turbine, read_toml};
use rotorwatch_scada::{Dataset, Mapping, Options};
use serde::{Deserialize, de::DeserializeOwned};
use toml::{Table, Value};

use super::PortfolioFarm;
use crate::recipes::{self, TrainingSetup};

const FORMAT: u32 = 1;

/// The keys that a farm can set to `false`, to do without what the defaults give.
const OPTIONAL_KEYS: [&str; 7] = [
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
    /// The keys that apply to every farm that does not set them itself.
    #[serde(default)]
    defaults: Table,
    #[serde(default)]
    farms: BTreeMap<String, Table>,
}

/// Parses a portfolio. The paths in it are relative to `folder`.
pub(super) fn parse(text: &str, folder: &Path) -> Result<Vec<PortfolioFarm>> {
    // The format is checked first, since a file of a later format may have unknown keys.
    if let Some(format) = read_toml::<Table>(text)?.get("format")
        && *format != Value::from(FORMAT)
    {
        bail!("it has format {format}, and this Rotorwatch reads up to {FORMAT}");
    }

    let file: File = read_toml(text)?;
    ensure!(
        !file.farms.is_empty(),
        "it names no farm; add a table like [farms.north]"
    );
    ensure!(
        !file.defaults.contains_key("turbines"),
        "defaults: turbines belong to a farm"
    );

    let mut farms = Vec::new();
    for (name, farm_keys) in file.farms {
        let mut keys = file.defaults.clone();
        keys.extend(farm_keys);
        keys.retain(|key, value| !is_switched_off(key, value));
        farms.push(parse_farm(&name, keys, folder).with_context(|| format!("farm {name}"))?);
    }
    Ok(farms)
}

fn is_switched_off(key: &str, value: &Value) -> bool {
    OPTIONAL_KEYS.contains(&key) && *value == Value::Boolean(false)
}

/// Takes out of `keys` those that need special treatment. The remaining keys are the policy's.
fn parse_farm(name: &str, mut keys: Table, folder: &Path) -> Result<PortfolioFarm> {
    let recipe = take_recipe(&mut keys, folder)?;
    let simulations = take::<String>(&mut keys, "simulations")?.map(|file| folder.join(file));
    let alarm_budget = match take(&mut keys, "alarm_budget")? {
        Some(budget) => Farm::check_alarm_budget(budget)?,
        None => Farm::DEFAULT_ALARM_BUDGET,
    };
    let signals = take_signals(&mut keys, folder)?;
    let turbines = take_turbines(&mut keys)?;
    let costs = take_costs(&mut keys, folder).context("costs")?;

    let mut policy = Policy {
        costs,
        ..deserialize(keys.into())?
    };
    policy.check()?;
    let setup = TrainingSetup::new(recipe, policy.seed, simulations.as_deref())?;
    policy.recipe = setup.recipe.clone();

    let plan = FarmPlan {
        id: name.parse()?,
        signals,
        turbines,
        alarm_budget,
        policy,
    };
    Ok(PortfolioFarm { plan, setup })
}

/// Deserialises a value, with any error on one line.
fn deserialize<T: DeserializeOwned>(value: Value) -> Result<T> {
    value
        .try_into()
        .map_err(|error: toml::de::Error| anyhow!(error.to_string().trim().replace('\n', " ")))
}

/// Removes a key, and deserialises its value.
fn take<T: DeserializeOwned>(keys: &mut Table, key: &'static str) -> Result<Option<T>> {
    keys.remove(key).map(deserialize).transpose().context(key)
}

/// The recipe: a name, a file or an inline table.
fn take_recipe(keys: &mut Table, folder: &Path) -> Result<Recipe> {
    match keys.remove("recipe") {
        None => Ok(Recipe::default()),
        Some(Value::String(name)) => recipes::load_relative_to(folder, &name),
        Some(inline) => {
            let table = deserialize(inline).context("recipe")?;
            Recipe::from_table(table).context("recipe")
        }
    }
}

/// The signals of the mapping file, overridden by those that are written inline.
fn take_signals(keys: &mut Table, folder: &Path) -> Result<Vec<Signal>> {
    let mut mapping = match take::<String>(keys, "mapping")? {
        Some(file) => Mapping::read(&folder.join(file))?,
        None => Mapping::default(),
    };
    if let Some(inline_signals) = keys.remove("signals") {
        let inline_mapping = Table::from_iter([("signals".to_owned(), inline_signals)]);
        mapping.extend(deserialize(inline_mapping.into())?);
    }
    mapping.signals().context("signals")
}

fn take_turbines(keys: &mut Table) -> Result<Vec<Turbine>> {
    let assets: BTreeMap<String, Asset> = take(keys, "turbines")?.unwrap_or_default();
    let mut turbines = Vec::new();
    for (name, asset) in assets {
        let id = name.parse().context("turbines")?;
        turbines.push(Turbine { id, asset });
    }
    Ok(turbines)
}

/// The cost table: a file, or written inline.
fn take_costs(keys: &mut Table, folder: &Path) -> Result<Vec<Cost>> {
    let path = match keys.remove("costs") {
        None => return Ok(Vec::new()),
        Some(Value::String(file)) => folder.join(file),
        Some(inline) => return deserialize(inline),
    };

    let ignore_progress = |_, _| ();
    let paths = std::slice::from_ref(&path);
    let dataset = Dataset::read(paths, &Options::default(), &ignore_progress)?;
    let costs = dataset.summary().costs.clone();
    ensure!(
        !costs.is_empty(),
        "{} needs columns of component, replacement, repair and inspection",
        path.display()
    );
    Ok(costs)
}

#[cfg(test)]
mod tests {
    use rotorwatch_domain::Role;

    use super::*;

    #[test]
    fn a_farm_has_the_defaults_unless_it_says_otherwise() {
        let text = "
            [defaults]
            retrain = '0 3 1 * *'
            alarm_budget = 1

            [farms.a]

            [farms.b]
            retrain = false
            recipe = { base = 'meyer-knn', model.neighbours = 3 }
            signals.x = { role = 'power' }
            turbines.T1.rated_power_kw = 2050
        ";
        let farms = parse(text, Path::new("")).unwrap();
        assert_eq!(farms.len(), 2);

        let with_defaults = &farms[0].plan;
        assert!(with_defaults.policy.retrain.is_some());
        assert_eq!(with_defaults.policy.recipe.model.name, "default");

        let customised = &farms[1].plan;
        assert!(customised.policy.retrain.is_none());
        assert_eq!(customised.alarm_budget, 1.0);
        assert_eq!(customised.policy.recipe.model.name, "knn");
        assert!(customised.signals[0].is(Role::Power));
        assert_eq!(customised.turbines[0].asset.rated_power_kw, Some(2050.0));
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
            let error = crate::error_line(&parse(text, Path::new("")).err().unwrap());
            assert!(error.contains(cause), "{error}");
        }
    }
}
