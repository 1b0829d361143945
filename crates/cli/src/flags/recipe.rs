//! The flags that say what to train.

use std::path::PathBuf;

use anyhow::Result;
use rotorwatch_domain::{Filter, Policy};
use rotorwatch_workflows::recipes::{RecipeChanges, RecipeChoice, TrainingSetup};

#[derive(clap::Args)]
#[command(next_help_heading = "What to train")]
pub(crate) struct RecipeFlags {
    /// A whole set-up: a name from `rotorwatch recipes list`, or a TOML file
    #[arg(long, value_name = "NAME|FILE")]
    recipe: Option<String>,
    /// The model family: default, pmlp, lpmlp, bnn, sparse-gp, gp, tree, forest, knn, mlp, cnn,
    /// lstm, narx, sim-ann or sim-autoencoder
    #[arg(long, value_name = "NAME")]
    model: Option<String>,
    /// The detector: default, cusum, mahalanobis, p-value or limits
    #[arg(long, value_name = "NAME")]
    detector: Option<String>,
    #[command(flatten)]
    changes: RecipeChangeFlags,
}

impl RecipeFlags {
    pub(crate) fn setup(&self) -> Result<TrainingSetup> {
        self.choice().setup(&self.changes.changes())
    }

    /// The set-up for a stored farm, whose policy gives what the flags leave out.
    pub(crate) fn setup_for_policy(&self, policy: &Policy) -> Result<TrainingSetup> {
        let changes = self.changes.changes();
        self.choice().setup_for_policy(&changes, policy)
    }

    fn choice(&self) -> RecipeChoice {
        RecipeChoice {
            recipe: self.recipe.clone(),
            model: self.model.clone(),
            detector: self.detector.clone(),
        }
    }
}

/// The flags that apply to any recipe.
#[derive(clap::Args)]
pub(crate) struct RecipeChangeFlags {
    /// Change one key of the recipe, such as model.epochs=20; may be repeated
    #[arg(long, value_name = "KEY=VALUE")]
    set: Vec<String>,
    /// Add a filter: outage, curtailment, continuity or cluster; may be repeated
    #[arg(long, value_name = "NAME", value_delimiter = ',')]
    filter: Vec<Filter>,
    /// Remove a filter; may be repeated
    #[arg(long, value_name = "NAME", value_delimiter = ',')]
    no_filter: Vec<Filter>,
    /// A CSV file of your simulations, to pretrain on
    #[arg(long, value_name = "FILE")]
    simulations: Option<PathBuf>,
    /// The random seed. The same seed and rows give the same models [default: the farm's, or 0]
    #[arg(long, value_name = "N")]
    seed: Option<u64>,
}

impl RecipeChangeFlags {
    pub(crate) fn changes(&self) -> RecipeChanges {
        RecipeChanges {
            assignments: self.set.clone(),
            added_filters: self.filter.clone(),
            removed_filters: self.no_filter.clone(),
            simulations: self.simulations.clone(),
            seed: self.seed,
        }
    }
}
