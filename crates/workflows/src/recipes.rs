//! Choosing what to train: a recipe, the changes to it, and its seed.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use async_recursion::async_recursion as compiled_once;
use rotorwatch_domain::{FarmId, Filter, JobSpec, Period, Policy, Recipe, read_toml};
use rotorwatch_simulate::Database;
use rotorwatch_store::checksum;

use crate::Remote;

/// The seed when neither the user nor a farm's policy gives one.
pub const DEFAULT_SEED: u64 = 0;

/// Loads the built-in recipe of this name, or else the recipe in the file at this path.
pub fn load(name: &str) -> Result<Recipe> {
    load_relative_to(Path::new(""), name)
}

/// Like [`load`], with a path taken as relative to `folder`. A recipe from a file is named after
/// the file, unless it has a `name` key.
pub(crate) fn load_relative_to(folder: &Path, name: &str) -> Result<Recipe> {
    let path = &folder.join(name);
    let looks_like_file = || path.exists() || path.extension().is_some();
    match Recipe::named(name) {
        Ok(built_in) => return Ok(built_in),
        Err(error) if !looks_like_file() => return Err(error.into()),
        Err(_) => {}
    }

    let text = std::fs::read_to_string(path).with_context(|| path.display().to_string())?;
    let mut table: toml::Table = read_toml(&text).map_err(|error| error.in_file(path))?;
    let file_stem = path.file_stem().unwrap_or_default().to_string_lossy();
    table.entry("name").or_insert(file_stem.as_ref().into());
    Ok(Recipe::from_table(table).map_err(|error| error.in_file(path))?)
}

/// The names that select a recipe. With none, it is the default recipe.
#[derive(Clone, Default)]
pub struct RecipeChoice {
    /// A built-in recipe's name, or a file's path.
    pub recipe: Option<String>,
    /// A model family, in place of the recipe's. Without a recipe, the family brings its paper's
    /// inputs and targets.
    pub model: Option<String>,
    /// A detector, in place of the recipe's.
    pub detector: Option<String>,
}

impl RecipeChoice {
    /// The set-up for a farm that has no policy.
    pub fn setup(&self, changes: &RecipeChanges) -> Result<TrainingSetup> {
        self.setup_with_default_seed(changes, DEFAULT_SEED)
    }

    /// The set-up for a stored farm. Its policy gives the recipe and the seed, unless others are
    /// chosen.
    pub fn setup_for_policy(
        &self,
        changes: &RecipeChanges,
        policy: &Policy,
    ) -> Result<TrainingSetup> {
        if self.recipe.is_some() || self.model.is_some() {
            return self.setup_with_default_seed(changes, policy.seed);
        }
        let recipe = self.with_chosen_detector(policy.recipe.clone())?;
        changes.apply(recipe, policy.seed)
    }

    pub(crate) fn setup_with_default_seed(
        &self,
        changes: &RecipeChanges,
        default_seed: u64,
    ) -> Result<TrainingSetup> {
        let recipe = self.with_chosen_detector(self.recipe_with_chosen_model()?)?;
        changes.apply(recipe, default_seed)
    }

    fn recipe_with_chosen_model(&self) -> Result<Recipe> {
        let recipe = self.recipe.as_deref().map(load).transpose()?;
        Ok(match (recipe, self.model.as_deref()) {
            (None, None) => Recipe::default(),
            (None, Some(model)) => Recipe::of_model(model)?,
            (Some(recipe), None) => recipe,
            (Some(recipe), Some(model)) if recipe.inputs.is_empty() => Recipe {
                inputs: Recipe::of_model(model)?.inputs,
                ..recipe.with_method("model", model)?
            },
            (Some(recipe), Some(model)) => recipe.with_method("model", model)?,
        })
    }

    fn with_chosen_detector(&self, recipe: Recipe) -> Result<Recipe> {
        match &self.detector {
            Some(detector) => Ok(recipe.with_method("detector", detector)?),
            None => Ok(recipe),
        }
    }
}

/// Changes that can be made to any recipe.
pub struct RecipeChanges {
    /// Each is written `KEY=VALUE`, such as `model.epochs=20`.
    pub assignments: Vec<String>,
    pub added_filters: Vec<Filter>,
    /// A filter that is both added and removed is removed.
    pub removed_filters: Vec<Filter>,
    /// A CSV file of the user's simulations, to pretrain on.
    pub simulations: Option<PathBuf>,
    pub seed: Option<u64>,
}

impl RecipeChanges {
    fn apply(&self, mut recipe: Recipe, default_seed: u64) -> Result<TrainingSetup> {
        for assignment in &self.assignments {
            let (key, value) = assignment
                .split_once('=')
                .with_context(|| format!("--set {assignment}: write it as KEY=VALUE"))?;
            recipe = recipe
                .set(key, value)
                .with_context(|| format!("--set {assignment}"))?;
        }

        recipe.filters = Filter::ALL
            .iter()
            .copied()
            .filter(|filter| recipe.filters.contains(filter) || self.added_filters.contains(filter))
            .filter(|filter| !self.removed_filters.contains(filter))
            .collect();

        let seed = self.seed.unwrap_or(default_seed);
        TrainingSetup::new(recipe, seed, self.simulations.as_deref())
    }
}

/// A recipe that a trainer is known to accept, with its seed and any simulations that it needs.
pub struct TrainingSetup {
    pub recipe: Recipe,
    seed: u64,
    simulations_csv: Option<Vec<u8>>,
}

impl TrainingSetup {
    pub(crate) fn new(mut recipe: Recipe, seed: u64, simulations: Option<&Path>) -> Result<Self> {
        let simulations_csv = simulations.map(read_simulations).transpose()?;
        if let Some(csv) = &simulations_csv {
            recipe.simulations = Some(checksum(csv));
        }
        rotorwatch_trainer::check_recipe(&recipe)?;
        Ok(Self {
            recipe,
            seed,
            simulations_csv,
        })
    }

    pub(crate) async fn upload_simulations(&self, remote: &Remote) -> Result<()> {
        if let Some(csv) = &self.simulations_csv {
            remote.registry.put_artifact(csv).await?;
        }
        Ok(())
    }

    /// Uploads any simulations, and returns the spec of a job that trains this set-up on `period`.
    #[compiled_once(?Send)]
    pub async fn prepare_job(
        &self,
        remote: &Remote,
        farm: &FarmId,
        period: Period,
    ) -> Result<JobSpec> {
        self.upload_simulations(remote).await?;
        Ok(JobSpec {
            period,
            seed: self.seed,
            ..JobSpec::new(farm.clone(), self.recipe.clone())
        })
    }
}

/// Reads a file of simulations, and checks that it can be parsed.
fn read_simulations(path: &Path) -> Result<Vec<u8>> {
    let csv = std::fs::read(path).with_context(|| path.display().to_string())?;
    Database::from_csv(&csv).map_err(|error| error.in_file(path))?;
    Ok(csv)
}
