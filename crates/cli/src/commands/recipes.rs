use anyhow::Result;
use rotorwatch_domain::Recipe;

use crate::{
    choice,
    output::{self, Format, say},
};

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
            Self::List { format } => format.list(
                Recipe::built_in(),
                ["recipe", "model", "detector", "about"],
                |recipe| {
                    [
                        &recipe.name,
                        &recipe.model.name,
                        &recipe.detector.name,
                        &recipe.about,
                    ]
                    .map(String::clone)
                },
            ),
            Self::Show { recipe, format } if format.json => output::json(&choice::recipe(&recipe)?),
            Self::Show { recipe, .. } => choice::recipe(&recipe)?
                .to_string()
                .lines()
                .try_for_each(say),
        }
    }
}
