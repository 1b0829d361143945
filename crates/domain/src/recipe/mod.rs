//! A whole set-up, as data: inputs, targets, filters, split, model and detector.

mod pick;
mod setting;

use std::{fmt, sync::LazyLock};

use serde::{Deserialize, Serialize};
use toml::{Table, Value};

pub use self::{
    pick::{Derived, Pick},
    setting::{Count, Method, Positive},
};
use crate::{Checksum, Error, Filter, Result};

const FORMAT: i64 = 1;
const LONGEST_TEXT: usize = 64 << 10;
const LONGEST_NAME: usize = 200;
/// A recipe's base stands before it. The first with a model or a detector gives that one's usual settings.
const FILES: [&str; 6] = [
    include_str!("../../recipes/default.toml"),
    include_str!("../../recipes/fiocchi.toml"),
    include_str!("../../recipes/meyer.toml"),
    include_str!("../../recipes/pandit.toml"),
    include_str!("../../recipes/schroeder.toml"),
    include_str!("../../recipes/bangalore.toml"),
];

static BUILT_IN: LazyLock<Vec<Recipe>> = LazyLock::new(|| {
    let mut known: Vec<Recipe> = Vec::new();
    for (name, own) in FILES
        .iter()
        .flat_map(|file| file.parse::<Table>().expect("a built-in file is TOML"))
    {
        let mut own: Table = own.try_into().expect("a built-in recipe is a table");
        own.insert("name".into(), name.into());
        let base = own
            .remove("base")
            .map(|base| named(&known, base.as_str().unwrap_or_default()));
        let base = base
            .transpose()
            .expect("a built-in base is known")
            .map(Recipe::table);
        known.push(
            Recipe::layered(base.unwrap_or_default(), own, &[])
                .expect("a built-in recipe is sound"),
        );
    }
    known
});

vocabulary! {
    /// Which training rows are kept back to validate on.
    HoldOut, "way to hold out" {
        /// Whole days, spread over the period.
        Blocks = "blocks",
        Shuffled = "shuffled",
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Split {
    /// The share of the days that a trial trains on, unless it is given a date.
    pub train: Option<f64>,
    /// The share of the training rows that is kept back.
    pub validation: f64,
    pub by: HoldOut,
}

impl Default for Split {
    fn default() -> Self {
        Self {
            train: None,
            validation: 0.25,
            by: HoldOut::Blocks,
        }
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Recipe {
    pub name: String,
    #[serde(default)]
    pub about: String,
    /// None for a model that chooses its own.
    #[serde(default)]
    pub inputs: Vec<Pick>,
    /// None stands for every signal that the farm monitors.
    #[serde(default)]
    pub targets: Vec<Pick>,
    /// Whether each target gets a model of its own.
    #[serde(default)]
    pub single_target: bool,
    pub filters: Vec<Filter>,
    /// The stored file of the user's own simulations.
    pub simulations: Option<Checksum>,
    #[serde(default)]
    pub split: Split,
    pub model: Method,
    pub detector: Method,
}

fn named<'a>(known: &'a [Recipe], name: &str) -> Result<&'a Recipe> {
    let found = known.iter().find(|recipe| recipe.name == name);
    found.ok_or_else(|| {
        Error::invalid(format!(
            "unknown recipe {name:?}; `rotorwatch recipes list` shows those there are"
        ))
    })
}

/// The first of `known` with this model or detector.
fn first_with<'a>(known: &'a [Recipe], part: &str, name: &str) -> Result<&'a Recipe> {
    let own = |recipe: &'a Recipe| {
        if part == "model" {
            recipe.model.name.as_str()
        } else {
            recipe.detector.name.as_str()
        }
    };
    known
        .iter()
        .find(|recipe| own(recipe) == name)
        .ok_or_else(|| {
            let mut names: Vec<&str> = known.iter().map(own).collect();
            names.sort_unstable();
            names.dedup();
            Error::invalid(format!(
                "unknown {part} {name:?}; use one of {}",
                names.join(", ")
            ))
        })
}

impl Default for Recipe {
    fn default() -> Self {
        BUILT_IN[0].clone()
    }
}

impl Recipe {
    pub fn built_in() -> &'static [Self] {
        &BUILT_IN
    }

    pub fn named(name: &str) -> Result<Self> {
        named(&BUILT_IN, name).cloned()
    }

    /// A model with its paper's inputs, targets and filters, the default detector, and the usual training period.
    pub fn of_model(name: &str) -> Result<Self> {
        let paper = first_with(&BUILT_IN, "model", name)?.clone();
        let split = Split {
            train: None,
            ..paper.split
        };
        Ok(Self {
            name: name.to_owned(),
            about: String::new(),
            split,
            detector: Self::default().detector,
            ..paper
        })
    }

    /// Reads TOML. What it leaves out comes from its `base`, or else from its model's usual recipe.
    pub fn parse(text: &str) -> Result<Self> {
        if text.len() > LONGEST_TEXT {
            return Err(Error::invalid(format!(
                "a recipe is at most {LONGEST_TEXT} bytes long"
            )));
        }
        Self::from_table(crate::read_toml(text)?)
    }

    pub fn from_table(mut table: Table) -> Result<Self> {
        if let Some(format) = table
            .remove("format")
            .filter(|format| format.as_integer() != Some(FORMAT))
        {
            return Err(Error::invalid(format!(
                "the recipe has format {format}, and this Rotorwatch reads up to {FORMAT}"
            )));
        }
        let base = match (
            table.remove("base"),
            table
                .get("model")
                .and_then(|model| model.get("name")?.as_str()),
        ) {
            (Some(base), _) => Self::named(base.as_str().unwrap_or_default())?,
            (None, Some(model)) => Self::of_model(model)?,
            (None, None) => Self::default(),
        };
        Self::layered(base.table(), table, &BUILT_IN)
    }

    /// With one key changed, such as `model.epochs`. A value that is not TOML is taken as text.
    pub fn set(&self, key: &str, value: &str) -> Result<Self> {
        let table = format!("{key} = {value}")
            .parse()
            .or_else(|_| crate::read_toml(&format!("{key} = {}", Value::from(value))))?;
        Self::layered(self.table(), table, &BUILT_IN)
    }

    /// With another "model" or "detector", at its usual settings. Naming its own changes nothing.
    pub fn with_method(&self, part: &str, name: &str) -> Result<Self> {
        self.set(&format!("{part}.name"), &Value::from(name).to_string())
    }

    fn table(&self) -> Table {
        Table::try_from(self).unwrap_or_default()
    }

    /// `changes` over `base`. Another model or detector starts from its own settings in `known`, not the old one's.
    fn layered(mut base: Table, changes: Table, known: &[Self]) -> Result<Self> {
        for (key, change) in changes {
            let (Some(Value::Table(own)), Value::Table(inner)) = (base.get_mut(&key), &change)
            else {
                base.insert(key, change);
                continue;
            };
            if let Some(name) = inner
                .get("name")
                .filter(|&name| own.get("name").is_some_and(|old| old != name))
            {
                let usual = (!known.is_empty())
                    .then(|| first_with(known, &key, name.as_str().unwrap_or_default()));
                *own = usual
                    .transpose()?
                    .and_then(|usual| usual.table().remove(&key)?.try_into().ok())
                    .unwrap_or_default();
            }
            own.extend(inner.clone());
        }
        let recipe: Self = base.try_into().map_err(|error: toml::de::Error| {
            Error::invalid(error.to_string().trim().replace('\n', " "))
        })?;
        recipe.check().map(|()| recipe)
    }

    fn check(&self) -> Result<()> {
        self.inputs
            .iter()
            .chain(&self.targets)
            .try_for_each(Pick::check)?;
        let faults = [
            (
                self.name.trim().is_empty() || self.name.len() > LONGEST_NAME,
                "a recipe's name is 1 to 200 bytes long",
            ),
            (
                self.targets.iter().any(|pick| pick.derived.is_some()),
                "a target cannot be derived",
            ),
            (
                !(0.02..=0.5).contains(&self.split.validation),
                "split.validation is 0.02 to 0.5",
            ),
            (
                self.split
                    .train
                    .is_some_and(|share| !(0.01..=0.99).contains(&share)),
                "split.train is 0.01 to 0.99",
            ),
        ];
        faults
            .into_iter()
            .find(|(faulty, _)| *faulty)
            .map_or(Ok(()), |(_, rule)| Err(Error::invalid(rule)))
    }
}

/// As a whole file, which [`Recipe::parse`] reads back.
impl fmt::Display for Recipe {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "format = {FORMAT}")?;
        let (tables, plain): (Table, Table) = self
            .table()
            .into_iter()
            .partition(|(_, value)| value.is_table());
        for (key, value) in plain {
            match value
                .as_array()
                .filter(|items| items.iter().any(Value::is_table))
            {
                Some(picks) => writeln!(
                    f,
                    "{key} = [\n{}]",
                    picks
                        .iter()
                        .map(|pick| format!("    {pick},\n"))
                        .collect::<String>()
                )?,
                None => writeln!(f, "{key} = {value}")?,
            }
        }
        write!(f, "\n{tables}")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_built_in_recipe_can_be_copied_and_read_back() {
        for recipe in Recipe::built_in() {
            assert_eq!(
                &Recipe::parse(&recipe.to_string()).unwrap(),
                recipe,
                "{recipe}"
            );
        }
    }

    #[test]
    fn a_change_keeps_the_rest_unless_it_names_another_method() {
        let edited = Recipe::parse("base = 'fiocchi-pmlp'\n[model]\nepochs = 3").unwrap();
        let settings: Table = edited.model.settings().unwrap();
        assert_eq!(
            (&settings["epochs"], &settings["batch"], edited.inputs.len()),
            (&3.into(), &32.into(), 27)
        );
        let other = edited.set("model.name", "knn").unwrap();
        assert_eq!(
            other.model.settings::<Table>().unwrap().to_string(),
            "neighbours = 45\n"
        );
        assert_eq!(
            (other.inputs, other.detector.name.as_str()),
            (edited.inputs, "cusum")
        );
    }

    #[test]
    fn mistakes_are_named() {
        let cases = [
            ("filters = []\nname = ", "line 2"),
            ("base = 'nobody'", "unknown recipe"),
            ("detector.name = 'oracle'", "use one of cusum, default"),
            ("inputs = [{ role = 'colour' }]", "colour"),
            ("inputs = [{ count = 2 }]", "one of `role`"),
            ("targts = []", "targts"),
            ("split.validation = 1.0", "0.02 to 0.5"),
            ("format = 2", "format 2"),
        ];
        for (text, cause) in cases {
            let error = Recipe::parse(text).unwrap_err();
            assert!(error.message.contains(cause), "{error}");
        }
    }
}
