//! Recipes: a model's inputs, targets, filters, split, family and detector, written as TOML.
//!
//! A recipe is built in layers. It starts from a base recipe, and overrides some of its keys.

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

/// The version of the recipe file format.
const FORMAT: i64 = 1;
const MAX_TEXT_BYTES: usize = 64 << 10;
const MAX_NAME_BYTES: usize = 200;
/// The built-in recipes. Order matters: a base must come before the recipes that extend it, and the
/// first recipe that uses a model or a detector gives that method's default settings.
const FILES: [&str; 6] = [
    include_str!("../../recipes/default.toml"),
    include_str!("../../recipes/fiocchi.toml"),
    include_str!("../../recipes/meyer.toml"),
    include_str!("../../recipes/pandit.toml"),
    include_str!("../../recipes/schroeder.toml"),
    include_str!("../../recipes/bangalore.toml"),
];

static BUILT_IN: LazyLock<Vec<Recipe>> = LazyLock::new(load_built_in);

fn load_built_in() -> Vec<Recipe> {
    let mut recipes: Vec<Recipe> = Vec::new();
    for file in FILES {
        let entries: Table = file.parse().expect("a built-in file is TOML");
        for (name, entry) in entries {
            let mut changes: Table = entry.try_into().expect("a built-in recipe is a table");
            changes.insert("name".into(), name.into());
            let base = match changes.remove("base") {
                Some(base_name) => find_by_name(&recipes, base_name.as_str().unwrap_or_default())
                    .expect("a built-in base is known")
                    .table(),
                None => Table::new(),
            };
            let recipe = Recipe::layered(base, changes, &[]).expect("a built-in recipe is sound");
            recipes.push(recipe);
        }
    }
    recipes
}

vocabulary! {
    /// How the validation rows are chosen from the training rows.
    HoldOut, "way to hold out" {
        /// Whole days, spread over the period.
        Blocks = "blocks",
        /// Rows drawn at random.
        Shuffled = "shuffled",
    }
}

/// How rows are divided between training, validation and evaluation.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Split {
    /// The share of the days that an evaluation trains on, unless it is given a date.
    pub train: Option<f64>,
    /// The share of the training rows that is held out for validation.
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
    /// Empty for a model that chooses its inputs itself.
    #[serde(default)]
    pub inputs: Vec<Pick>,
    /// Empty means every signal that the farm monitors.
    #[serde(default)]
    pub targets: Vec<Pick>,
    /// Whether each target gets a separate model.
    #[serde(default)]
    pub single_target: bool,
    pub filters: Vec<Filter>,
    /// The checksum of a stored file of simulations that the user supplied.
    pub simulations: Option<Checksum>,
    #[serde(default)]
    pub split: Split,
    pub model: Method,
    pub detector: Method,
}

fn find_by_name<'a>(recipes: &'a [Recipe], name: &str) -> Result<&'a Recipe> {
    let recipe = recipes.iter().find(|recipe| recipe.name == name);
    recipe.ok_or_else(|| {
        Error::invalid(format!(
            "unknown recipe {name:?}; `rotorwatch recipes list` shows those there are"
        ))
    })
}

/// The first recipe that uses the method `name`. `part` is "model" or "detector".
fn find_by_method<'a>(recipes: &'a [Recipe], part: &str, name: &str) -> Result<&'a Recipe> {
    let method_name = |recipe: &'a Recipe| match part {
        "model" => recipe.model.name.as_str(),
        _ => recipe.detector.name.as_str(),
    };
    if let Some(recipe) = recipes.iter().find(|recipe| method_name(recipe) == name) {
        return Ok(recipe);
    }

    let mut valid_names: Vec<&str> = recipes.iter().map(method_name).collect();
    valid_names.sort_unstable();
    valid_names.dedup();
    Err(Error::invalid(format!(
        "unknown {part} {name:?}; use one of {}",
        valid_names.join(", ")
    )))
}

/// A method's settings in the first of `recipes` that uses it. Empty if there are no recipes, as
/// when the built-in ones are being loaded.
fn default_settings(recipes: &[Recipe], part: &str, name: &str) -> Result<Table> {
    if recipes.is_empty() {
        return Ok(Table::new());
    }
    let settings = find_by_method(recipes, part, name)?.table().remove(part);
    Ok(settings
        .and_then(|settings| settings.try_into().ok())
        .unwrap_or_default())
}

/// Turns a TOML error into a one-line error about the input.
fn invalid_toml(error: toml::de::Error) -> Error {
    Error::invalid(error.to_string().trim().replace('\n', " "))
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
        find_by_name(&BUILT_IN, name).cloned()
    }

    /// The recipe for a model family: its paper's inputs, targets and filters, with the default
    /// detector and the default training period.
    pub fn of_model(name: &str) -> Result<Self> {
        let paper = find_by_method(&BUILT_IN, "model", name)?.clone();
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

    /// Parses a recipe from TOML. Missing keys come from its `base`. Without a base they come from
    /// its model's recipe, or else from the default recipe.
    pub fn parse(text: &str) -> Result<Self> {
        if text.len() > MAX_TEXT_BYTES {
            return Err(Error::invalid(format!(
                "a recipe is at most {MAX_TEXT_BYTES} bytes long"
            )));
        }
        Self::from_table(crate::read_toml(text)?)
    }

    pub fn from_table(mut table: Table) -> Result<Self> {
        if let Some(format) = table.remove("format")
            && format.as_integer() != Some(FORMAT)
        {
            return Err(Error::invalid(format!(
                "the recipe has format {format}, and this Rotorwatch reads up to {FORMAT}"
            )));
        }

        let base_name = table.remove("base");
        let model_name = table
            .get("model")
            .and_then(|model| model.get("name")?.as_str());
        let base = match (base_name, model_name) {
            (Some(base_name), _) => Self::named(base_name.as_str().unwrap_or_default())?,
            (None, Some(model_name)) => Self::of_model(model_name)?,
            (None, None) => Self::default(),
        };
        Self::layered(base.table(), table, &BUILT_IN)
    }

    /// This recipe with one key changed, such as `model.epochs`. A value that is not valid TOML is
    /// taken as a string.
    pub fn set(&self, key: &str, value: &str) -> Result<Self> {
        let table = format!("{key} = {value}")
            .parse()
            .or_else(|_| crate::read_toml(&format!("{key} = {}", Value::from(value))))?;
        Self::layered(self.table(), table, &BUILT_IN)
    }

    /// This recipe with another method at its default settings. `part` is "model" or "detector".
    /// Naming the current method changes nothing.
    pub fn with_method(&self, part: &str, name: &str) -> Result<Self> {
        self.set(&format!("{part}.name"), &Value::from(name).to_string())
    }

    fn table(&self) -> Table {
        Table::try_from(self).unwrap_or_default()
    }

    /// Applies `changes` to `base`. A table is merged key by key, and any other value is replaced.
    ///
    /// If a change names another model or detector, the old method's settings are dropped. The new
    /// method starts from its settings in `defaults`.
    fn layered(mut base: Table, changes: Table, defaults: &[Self]) -> Result<Self> {
        for (key, change) in changes {
            let Some(Value::Table(section)) = base.get_mut(&key) else {
                base.insert(key, change);
                continue;
            };
            let Value::Table(section_changes) = change else {
                base.insert(key, change);
                continue;
            };
            if let Some(new_name) = section_changes.get("name")
                && let Some(old_name) = section.get("name")
                && new_name != old_name
            {
                *section = default_settings(defaults, &key, new_name.as_str().unwrap_or_default())?;
            }
            section.extend(section_changes);
        }

        let recipe: Self = base.try_into().map_err(invalid_toml)?;
        recipe.check()?;
        Ok(recipe)
    }

    fn check(&self) -> Result<()> {
        for pick in self.inputs.iter().chain(&self.targets) {
            pick.check()?;
        }
        if self.name.trim().is_empty() || self.name.len() > MAX_NAME_BYTES {
            return Err(Error::invalid("a recipe's name is 1 to 200 bytes long"));
        }
        if self.targets.iter().any(|pick| pick.derived.is_some()) {
            return Err(Error::invalid("a target cannot be derived"));
        }
        if !(0.02..=0.5).contains(&self.split.validation) {
            return Err(Error::invalid("split.validation is 0.02 to 0.5"));
        }
        if let Some(share) = self.split.train
            && !(0.01..=0.99).contains(&share)
        {
            return Err(Error::invalid("split.train is 0.01 to 0.99"));
        }
        Ok(())
    }
}

/// Writes a complete recipe file, which [`Recipe::parse`] reads back.
impl fmt::Display for Recipe {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "format = {FORMAT}")?;
        // In TOML, the top-level keys must come before the first section.
        let (sections, top_level): (Table, Table) = self
            .table()
            .into_iter()
            .partition(|(_, value)| value.is_table());
        for (key, value) in top_level {
            match value {
                Value::Array(picks) if picks.iter().any(Value::is_table) => {
                    writeln!(f, "{key} = [")?;
                    for pick in picks {
                        writeln!(f, "    {pick},")?;
                    }
                    writeln!(f, "]")?;
                }
                _ => writeln!(f, "{key} = {value}")?,
            }
        }
        write!(f, "\n{sections}")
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
        assert_eq!(settings["epochs"], 3.into());
        assert_eq!(settings["batch"], 32.into());
        assert_eq!(edited.inputs.len(), 27);

        let other = edited.set("model.name", "knn").unwrap();
        assert_eq!(
            other.model.settings::<Table>().unwrap().to_string(),
            "neighbours = 45\n"
        );
        assert_eq!(other.inputs, edited.inputs);
        assert_eq!(other.detector.name, "cusum");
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
