//! Comparing several recipes on the same rows, split and faults: their set-ups, and the files of
//! results.

use std::path::Path;

use anyhow::{Context, Result};
use rotorwatch_domain::{EvaluationSpec, escape_formula};
use rotorwatch_report::Comparison;
use serde_json::{Map, Value};

use super::NamedSetup;
use crate::{
    recipes::{RecipeChanges, RecipeChoice},
    results::OutputFolder,
};

pub const TABLE_FILE: &str = "comparison.csv";
pub const PLOTS_FILE: &str = "comparison.html";

/// The model families that are compared if none is named. Each trains within a minute or so.
const DEFAULT_MODELS: [&str; 7] = ["default", "pmlp", "gp", "tree", "forest", "knn", "mlp"];

/// The methods to compare. Each model family and each recipe is tried with each detector.
pub struct Methods {
    pub models: Vec<String>,
    pub recipes: Vec<String>,
    /// With none, each recipe keeps its detector.
    pub detectors: Vec<String>,
}

impl Methods {
    /// A set-up for each combination, with the model families before the recipes.
    pub fn setups(&self, changes: &RecipeChanges, default_seed: u64) -> Result<Vec<NamedSetup>> {
        let detectors: Vec<Option<String>> = if self.detectors.is_empty() {
            vec![None]
        } else {
            self.detectors.iter().cloned().map(Some).collect()
        };

        let mut setups = Vec::new();
        for (base_name, mut choice) in self.choices_without_detector() {
            for detector in &detectors {
                choice.detector = detector.clone();
                let setup = choice
                    .setup_with_default_seed(changes, default_seed)
                    .with_context(|| base_name.to_owned())?;
                let name = match detector {
                    Some(detector) => format!("{base_name} + {detector}"),
                    None => base_name.to_owned(),
                };
                setups.push(NamedSetup { name, setup });
            }
        }
        EvaluationSpec::check_setup_count(setups.len())?;
        Ok(setups)
    }

    /// Each model family and recipe, with its name.
    fn choices_without_detector(&self) -> Vec<(&str, RecipeChoice)> {
        let models = if self.models.is_empty() && self.recipes.is_empty() {
            DEFAULT_MODELS.to_vec()
        } else {
            self.models.iter().map(String::as_str).collect()
        };

        let mut choices = Vec::new();
        for model in models {
            let choice = RecipeChoice {
                model: Some(model.to_owned()),
                ..RecipeChoice::default()
            };
            choices.push((model, choice));
        }
        for recipe in &self.recipes {
            let choice = RecipeChoice {
                recipe: Some(recipe.clone()),
                ..RecipeChoice::default()
            };
            choices.push((recipe, choice));
        }
        choices
    }
}

/// Writes the table and the plots, and moves them into the output folder.
pub fn write_files(comparison: &Comparison, folder: OutputFolder) -> Result<()> {
    write_table(comparison, &folder.staged(TABLE_FILE))?;
    std::fs::write(folder.staged(PLOTS_FILE), comparison.html())?;
    folder.publish()
}

/// Writes a CSV row for each set-up. The columns are its JSON fields, except for the arrays.
fn write_table(comparison: &Comparison, path: &Path) -> Result<()> {
    let mut file = csv::Writer::from_path(path)?;
    for (index, standing) in comparison.entrants.iter().enumerate() {
        let mut fields: Map<String, Value> =
            serde_json::from_value(serde_json::to_value(standing)?)?;
        fields.retain(|_, value| !value.is_array());

        if index == 0 {
            file.write_record(fields.keys())?;
        }
        file.write_record(fields.values().map(csv_cell))?;
    }
    Ok(file.flush()?)
}

fn csv_cell(value: &Value) -> String {
    match value {
        Value::String(text) => escape_formula(text).into_owned(),
        Value::Null => String::new(),
        other => other.to_string(),
    }
}
