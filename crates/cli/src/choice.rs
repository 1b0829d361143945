//! The flags that say what to train.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use rotorwatch_domain::{FarmId, Filter, JobSpec, Period, Policy, Recipe};
use rotorwatch_simulate::Database;
use rotorwatch_store::checksum;

use crate::remote::Remote;

const MODELS: &str = "default, pmlp, lpmlp, bnn, sparse-gp, gp, tree, forest, knn, mlp, cnn, lstm, narx, sim-ann or sim-autoencoder";

#[derive(clap::Args)]
#[command(next_help_heading = "What to train")]
pub(crate) struct Choice {
    /// A whole set-up: a name from `rotorwatch recipes list`, or a TOML file
    #[arg(long, value_name = "NAME|FILE")]
    recipe: Option<String>,
    #[arg(long, value_name = "NAME", help = format!("The model family: {MODELS}"))]
    model: Option<String>,
    /// The detector: default, cusum, mahalanobis, p-value or limits
    #[arg(long, value_name = "NAME")]
    detector: Option<String>,
    #[command(flatten)]
    changes: Changes,
}

/// The flags that apply to any recipe.
#[derive(clap::Args)]
pub(crate) struct Changes {
    /// Change one key of the recipe, such as model.epochs=20; may be repeated
    #[arg(long, value_name = "KEY=VALUE")]
    set: Vec<String>,
    /// Apply a filter as well: outage, curtailment, continuity or cluster; may be repeated
    #[arg(long, value_name = "NAME", value_delimiter = ',')]
    filter: Vec<Filter>,
    /// Do without a filter; may be repeated
    #[arg(long, value_name = "NAME", value_delimiter = ',')]
    no_filter: Vec<Filter>,
    /// Your own simulations to pretrain on, as CSV
    #[arg(long, value_name = "FILE")]
    simulations: Option<PathBuf>,
    /// The same seed and rows give the same models [default: the farm's, or 0]
    #[arg(long, value_name = "N")]
    seed: Option<u64>,
}

/// A recipe that a trainer can follow, with all that it needs.
pub(crate) struct Chosen {
    pub(crate) recipe: Recipe,
    seed: u64,
    simulations: Option<Vec<u8>>,
}

/// A built-in recipe, or the one in a file, which is called after the file unless it names itself.
pub(crate) fn recipe(name: &str) -> Result<Recipe> {
    recipe_in(Path::new(""), name)
}

/// The same, with a file looked for from `folder`.
pub(crate) fn recipe_in(folder: &Path, name: &str) -> Result<Recipe> {
    let path = &folder.join(name);
    let built_in = Recipe::named(name);
    if built_in.is_ok() || !(path.exists() || path.extension().is_some()) {
        return Ok(built_in?);
    }
    let text = std::fs::read_to_string(path).with_context(|| path.display().to_string())?;
    let mut table: toml::Table =
        rotorwatch_domain::read_toml(&text).map_err(|error| error.in_file(path))?;
    table.entry("name").or_insert(
        path.file_stem()
            .unwrap_or_default()
            .to_string_lossy()
            .as_ref()
            .into(),
    );
    Ok(Recipe::from_table(table).map_err(|error| error.in_file(path))?)
}

/// A recipe with another model or detector. A model with no recipe brings its paper's inputs and targets.
pub(crate) fn combine(
    name: Option<&str>,
    model: Option<&str>,
    detector: Option<&str>,
) -> Result<Recipe> {
    let recipe = match (name.map(recipe).transpose()?, model) {
        (Some(recipe), Some(model)) if !recipe.inputs.is_empty() => {
            recipe.with_method("model", model)?
        }
        (Some(recipe), Some(model)) => Recipe {
            inputs: Recipe::of_model(model)?.inputs,
            ..recipe.with_method("model", model)?
        },
        (Some(recipe), None) => recipe,
        (None, model) => model.map_or_else(|| Ok(Recipe::default()), Recipe::of_model)?,
    };
    Ok(detector.map_or(Ok(recipe.clone()), |detector| {
        recipe.with_method("detector", detector)
    })?)
}

impl Choice {
    pub(crate) fn choose(&self) -> Result<Chosen> {
        self.changes.apply(combine(
            self.recipe.as_deref(),
            self.model.as_deref(),
            self.detector.as_deref(),
        )?)
    }

    /// With a farm's own recipe and seed, where no other is named.
    pub(crate) fn choose_over(&self, policy: &Policy) -> Result<Chosen> {
        let chosen = match (self.recipe.as_ref().or(self.model.as_ref()), &self.detector) {
            (Some(_), _) => self.choose(),
            (None, Some(detector)) => self
                .changes
                .apply(policy.recipe.with_method("detector", detector)?),
            (None, None) => self.changes.apply(policy.recipe.clone()),
        };
        Ok(self.changes.with_seed_or(chosen?, policy.seed))
    }
}

impl Changes {
    /// With the seed of the flags, or else this one.
    pub(crate) fn with_seed_or(&self, chosen: Chosen, default_seed: u64) -> Chosen {
        Chosen {
            seed: self.seed.unwrap_or(default_seed),
            ..chosen
        }
    }

    pub(crate) fn apply(&self, mut recipe: Recipe) -> Result<Chosen> {
        for change in &self.set {
            let (key, value) = change
                .split_once('=')
                .with_context(|| format!("--set {change}: write it as KEY=VALUE"))?;
            recipe = recipe
                .set(key, value)
                .with_context(|| format!("--set {change}"))?;
        }
        let chosen = |filter: &Filter| {
            (recipe.filters.contains(filter) || self.filter.contains(filter))
                && !self.no_filter.contains(filter)
        };
        recipe.filters = Filter::ALL.iter().copied().filter(chosen).collect();
        Chosen::new(recipe, self.seed.unwrap_or(0), self.simulations.as_deref())
    }
}

fn read_simulations(path: &Path) -> Result<Vec<u8>> {
    let bytes = std::fs::read(path).with_context(|| path.display().to_string())?;
    Database::from_csv(&bytes).map_err(|error| error.in_file(path))?;
    Ok(bytes)
}

impl Chosen {
    pub(crate) fn new(mut recipe: Recipe, seed: u64, simulations: Option<&Path>) -> Result<Self> {
        let simulations = simulations.map(read_simulations).transpose()?;
        recipe.simulations = simulations.as_deref().map(checksum).or(recipe.simulations);
        rotorwatch_trainer::check_recipe(&recipe)?;
        Ok(Self {
            recipe,
            seed,
            simulations,
        })
    }

    pub(crate) async fn send_simulations(&self, remote: &Remote) -> Result<()> {
        if let Some(file) = &self.simulations {
            remote.registry.put_artifact(file).await?;
        }
        Ok(())
    }

    /// The job that trains it, once any simulations are with the registry.
    pub(crate) async fn job(
        &self,
        remote: &Remote,
        farm: &FarmId,
        period: Period,
    ) -> Result<JobSpec> {
        self.send_simulations(remote).await?;
        Ok(JobSpec {
            period,
            seed: self.seed,
            ..JobSpec::new(farm.clone(), self.recipe.clone())
        })
    }
}
