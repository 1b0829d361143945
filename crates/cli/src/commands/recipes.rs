//! `rotorwatch recipes`: the built-in recipes.

use anyhow::Result;
use rotorwatch_domain::Recipe;
use rotorwatch_workflows::recipes;

use crate::output::{self, Format, say};

#[derive(clap::Subcommand)]
pub(super) enum Recipes {
    /// List the built-in recipes
    List {
        #[command(flatten)]
        format: Format,
    },
    /// Print a whole recipe, to copy and edit
    Show {
        /// A name from `rotorwatch recipes list`, or a TOML file
        #[arg(value_name = "NAME|FILE")]
        recipe: String,
        #[command(flatten)]
        format: Format,
    },
}

impl Recipes {
    pub(super) fn run(self) -> Result<()> {
        match self {
            Self::List { format } => {
                let header = ["recipe", "model", "detector", "about"];
                format.list(Recipe::built_in(), header, recipe_row)
            }
            Self::Show { recipe, format } => {
                let recipe = recipes::load(&recipe)?;
                if format.json {
                    output::json(&recipe)
                } else {
                    recipe.to_string().lines().try_for_each(say)
                }
            }
        }
    }
}

fn recipe_row(recipe: &Recipe) -> [String; 4] {
    [
        recipe.name.clone(),
        recipe.model.name.clone(),
        recipe.detector.name.clone(),
        recipe.about.clone(),
    ]
}
