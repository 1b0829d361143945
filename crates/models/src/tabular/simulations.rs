//! Examples for pretraining, from the user's simulations or from the built-in engineering model.

use rotorwatch_domain::{Derived, Result, Statistic, stats};
use rotorwatch_prepare::{Input, TrainingSet};
use rotorwatch_simulate::Database;

use super::turbine_rows::RawExamples;
use crate::Task;

/// One simulated row in this many is held out for validation.
const HOLD_OUT_EVERY: usize = 50;

/// The inputs and targets of `set`, from the task's simulations. If the task has none, `points`
/// rows are simulated, and a note says so.
pub(super) fn examples(
    task: &Task,
    set: &TrainingSet,
    points: usize,
    notes: &mut Vec<String>,
) -> Result<RawExamples> {
    let database = match task.simulations {
        Some(file) => Database::from_csv(file).map_err(|error| error.at("the simulations"))?,
        None => simulate_median_turbine(set, points, task.seed, notes),
    };

    let target_columns: Vec<Input> = set.targets.iter().cloned().map(Input::Value).collect();
    let targets = read_columns(&database, &target_columns)?;
    let inputs = read_columns(&database, &set.inputs)?;
    let rows = targets.len() / set.targets.len();
    let held = (0..rows).map(|row| row % HOLD_OUT_EVERY == 0).collect();
    Ok(RawExamples {
        inputs,
        targets,
        held,
    })
}

/// Simulates a turbine with the farm's median rated power and rotor diameter.
fn simulate_median_turbine(
    set: &TrainingSet,
    points: usize,
    seed: u64,
    notes: &mut Vec<String>,
) -> Database {
    let ratings = set.turbines.iter().map(|turbine| turbine.screen.rated_kw());
    let rated_kw = f64::from(stats::median(ratings));
    let diameters = set
        .turbines
        .iter()
        .map(|turbine| turbine.rotor_diameter_m as f32);
    let diameter_m = f64::from(stats::median(diameters));

    notes.push(format!(
        "Pretrained on {points} simulations of a {rated_kw:.0} kW turbine with a \
         {diameter_m:.0} m rotor. They come from an engineering model, not an aeroelastic code."
    ));
    Database::monte_carlo(rated_kw, diameter_m, points, seed)
}

/// The simulated values of `inputs`, row after row.
fn read_columns(database: &Database, inputs: &[Input]) -> Result<Vec<f32>> {
    let columns = inputs
        .iter()
        .map(|input| database.column(&column_name(input)))
        .collect::<Result<Vec<_>>>()?;
    let rows = columns.first().map_or(0, |column| column.len());

    let mut values = Vec::with_capacity(rows * inputs.len());
    for row in 0..rows {
        for (input, column) in inputs.iter().zip(&columns) {
            values.push(input.of(column[row]));
        }
    }
    Ok(values)
}

/// The name of the simulations' column that an input or a target comes from.
fn column_name(input: &Input) -> String {
    match input {
        Input::Derived(Derived::CorrectedWind) => "wind_speed".to_owned(),
        Input::Derived(derived) => derived.to_string(),
        Input::Value(signal) | Input::Sine(signal) | Input::Cosine(signal) => {
            match (signal.role, signal.statistic) {
                (None, _) => signal.name.as_str().to_lowercase(),
                (Some(role), Statistic::Mean) => role.to_string(),
                (Some(role), statistic) => format!("{role}_{statistic}"),
            }
        }
    }
}
