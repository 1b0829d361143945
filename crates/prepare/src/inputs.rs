//! The values of a recipe's inputs.

use rotorwatch_domain::{Condition, Derived, Role, Span, Timestamp, stats};
use serde::{Deserialize, Serialize};

use crate::{Input, Screened, TrainingTurbine, wakes::Wakes};

/// Of one m/s each.
const WIND_BINS: usize = 26;

fn bin(wind: f32) -> usize {
    (wind as usize).min(WIND_BINS - 1)
}

/// One turbine's way from screened rows to inputs.
#[derive(Clone, Serialize, Deserialize)]
pub struct Inputs {
    /// Each with its median in each bin of the wind, which stands in where it is missing.
    inputs: Vec<(Input, [f32; WIND_BINS])>,
    wakes: Wakes,
}

/// The rows in which the turbine produces and the wind is known.
pub struct InputRows {
    /// Which rows they are.
    pub rows: Vec<usize>,
    /// Whether each shows normal operation.
    pub normal: Vec<bool>,
    /// Row after row, in the standard units.
    pub values: Vec<f32>,
}

impl Inputs {
    /// For each of the turbines. What stands in for a missing value is learnt from them all.
    pub fn learn(inputs: &[Input], turbines: &[TrainingTurbine]) -> Vec<Self> {
        let with_medians = inputs.iter().map(|input| {
            let mut bins = vec![Vec::new(); WIND_BINS];
            for TrainingTurbine { rows, wakes, .. } in turbines {
                let values = measured(input, wakes, rows);
                for row in
                    (0..values.len()).filter(|&row| rows.conditions[row] == Condition::Normal)
                {
                    bins[bin(rows.input(Role::WindSpeed, row))].push(values[row]);
                }
            }
            let medians: Vec<f32> = bins.into_iter().map(stats::median).collect();
            let nearest = |own: usize| {
                (0..WIND_BINS)
                    .filter(|&bin| !medians[bin].is_nan())
                    .min_by_key(|bin| bin.abs_diff(own))
            };
            (
                input.clone(),
                std::array::from_fn(|own| nearest(own).map_or(0.0, |bin| medians[bin])),
            )
        });
        let inputs: Vec<_> = with_medians.collect();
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

    /// `last_normal` is the time of the last normal row before these, and is moved on.
    pub fn read(&self, screened: &Screened, last_normal: &mut Option<Timestamp>) -> InputRows {
        let columns: Vec<Vec<f32>> = self
            .inputs
            .iter()
            .map(|(input, _)| measured(input, &self.wakes, screened))
            .collect();
        let mut read = InputRows {
            rows: Vec::new(),
            normal: Vec::new(),
            values: Vec::new(),
        };
        for (row, &time) in screened.times.iter().enumerate() {
            let wind = screened.input(Role::WindSpeed, row);
            if !screened.running[row] || wind.is_nan() {
                continue;
            }
            let follows = *last_normal == Some(time - Span::ROW);
            read.values.extend(self.inputs.iter().zip(&columns).map(
                |((input, medians), values)| match input {
                    Input::Derived(Derived::MissingData) => f32::from(!follows),
                    _ if values[row].is_nan() => medians[bin(wind)],
                    _ => values[row],
                },
            ));
            let normal = screened.conditions[row] == Condition::Normal;
            *last_normal = normal.then_some(time).or(*last_normal);
            read.rows.push(row);
            read.normal.push(normal);
        }
        read
    }
}

/// NaN where it is not known.
fn measured(input: &Input, wakes: &Wakes, rows: &Screened) -> Vec<f32> {
    let own = input.signal().and_then(|signal| rows.values(&signal.name));
    let wake = |row: usize| wakes.at(rows.input(Role::WindDirection, row));
    let value = |row: usize| match input {
        Input::Derived(Derived::CorrectedWind) => rows.effective_wind[row],
        Input::Derived(Derived::RowSpacing) => wake(row)[0],
        Input::Derived(Derived::WakeAngle) => wake(row)[1],
        Input::Derived(Derived::TurbinesUpstream) => wake(row)[2],
        _ => own.map_or(f32::NAN, |values| input.of(values[row])),
    };
    (0..rows.times.len()).map(value).collect()
}
