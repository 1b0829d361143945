//! The values of a recipe's inputs.

use rotorwatch_domain::{Condition, Derived, Role, Span, Timestamp, stats};
use serde::{Deserialize, Serialize};

use crate::{FilteredRows, Input, TrainingTurbine, wakes::Wakes};

/// The number of wind speed bins, each 1 m/s wide.
const WIND_BINS: usize = 26;

fn wind_bin(wind: f32) -> usize {
    (wind as usize).min(WIND_BINS - 1)
}

/// Computes a recipe's inputs from one turbine's filtered rows.
#[derive(Clone, Serialize, Deserialize)]
pub struct Inputs {
    /// Each input, with its median in each wind speed bin. The median replaces a missing value.
    inputs: Vec<(Input, [f32; WIND_BINS])>,
    wakes: Wakes,
}

/// The inputs of the rows in which the turbine produces and the wind speed is known.
pub struct InputRows {
    /// The indices of those rows.
    pub rows: Vec<usize>,
    /// Whether each row shows normal operation.
    pub normal: Vec<bool>,
    /// The values in row-major order, in the standard units.
    pub values: Vec<f32>,
}

impl Inputs {
    /// Returns one `Inputs` for each turbine. The medians are taken over all the turbines.
    pub fn learn(inputs: &[Input], turbines: &[TrainingTurbine]) -> Vec<Self> {
        let inputs: Vec<_> = inputs
            .iter()
            .map(|input| (input.clone(), medians_by_wind(input, turbines)))
            .collect();
        turbines
            .iter()
            .map(|turbine| Self {
                inputs: inputs.clone(),
                wakes: turbine.wakes.clone(),
            })
            .collect()
    }

    pub fn width(&self) -> usize {
        self.inputs.len()
    }

    /// Computes the inputs of the given rows. `last_normal` is the time of the last normal row
    /// before them, and is updated for the next call.
    pub fn read(&self, filtered: &FilteredRows, last_normal: &mut Option<Timestamp>) -> InputRows {
        let columns: Vec<Vec<f32>> = self
            .inputs
            .iter()
            .map(|(input, _)| input_values(input, &self.wakes, filtered))
            .collect();
        let mut input_rows = InputRows {
            rows: Vec::new(),
            normal: Vec::new(),
            values: Vec::new(),
        };
        for (row, &time) in filtered.times.iter().enumerate() {
            let wind = filtered.input(Role::WindSpeed, row);
            if !filtered.running[row] || wind.is_nan() {
                continue;
            }

            let follows_normal_row = *last_normal == Some(time - Span::ROW);
            for ((input, medians), values) in self.inputs.iter().zip(&columns) {
                input_rows.values.push(match input {
                    Input::Derived(Derived::MissingData) => f32::from(!follows_normal_row),
                    _ if values[row].is_nan() => medians[wind_bin(wind)],
                    _ => values[row],
                });
            }

            let is_normal = filtered.conditions[row] == Condition::Normal;
            if is_normal {
                *last_normal = Some(time);
            }
            input_rows.rows.push(row);
            input_rows.normal.push(is_normal);
        }
        input_rows
    }
}

/// An input's median over the normal rows in each wind speed bin. An empty bin takes the median
/// of the nearest bin that has one, or 0 if none has.
fn medians_by_wind(input: &Input, turbines: &[TrainingTurbine]) -> [f32; WIND_BINS] {
    let mut bins = vec![Vec::new(); WIND_BINS];
    for TrainingTurbine { rows, wakes, .. } in turbines {
        for (row, value) in input_values(input, wakes, rows).into_iter().enumerate() {
            if rows.conditions[row] == Condition::Normal {
                bins[wind_bin(rows.input(Role::WindSpeed, row))].push(value);
            }
        }
    }

    let medians: Vec<f32> = bins.into_iter().map(stats::median).collect();
    std::array::from_fn(|bin| {
        let nearest_filled = (0..WIND_BINS)
            .filter(|&other| !medians[other].is_nan())
            .min_by_key(|other| other.abs_diff(bin));
        nearest_filled.map_or(0.0, |nearest| medians[nearest])
    })
}

/// An input's value in each row, or NaN where it is not known.
fn input_values(input: &Input, wakes: &Wakes, rows: &FilteredRows) -> Vec<f32> {
    let signal_values = input.signal().and_then(|signal| rows.values(&signal.name));
    let wake = |row: usize| wakes.at(rows.input(Role::WindDirection, row));
    let value = |row: usize| match input {
        Input::Derived(Derived::CorrectedWind) => rows.effective_wind[row],
        Input::Derived(Derived::RowSpacing) => wake(row).spacing,
        Input::Derived(Derived::WakeAngle) => wake(row).angle,
        Input::Derived(Derived::TurbinesUpstream) => wake(row).turbines_upstream,
        _ => signal_values.map_or(f32::NAN, |values| input.of(values[row])),
    };
    (0..rows.times.len()).map(value).collect()
}
