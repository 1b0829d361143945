//! A *heat curve* is a linear model of one turbine's temperature from its load and the outdoor
//! temperature, fitted by least squares.
//!
//! The turbines' trained models cannot be compared point by point, because each saw different rows.
//! These curves can all be evaluated at the same load and in the same weather.

use rotorwatch_domain::{Role, Span, Timestamp};

use crate::rows::Rows;

/// The terms are a constant, the row's load, the short average of the load, the short average of
/// its square, the long average of the load, and the outdoor temperature.
const TERMS: usize = 6;
/// The half-lives of the short and the long exponential average.
const SHORT_HALF_LIFE: Span = Span::HOUR;
const LONG_HALF_LIFE: Span = Span::hours(4);
/// The outdoor temperature is divided by this, so that all terms have a similar size.
const AIR_UNIT: f32 = 10.0;
/// A small ridge penalty per row, which keeps the fit stable where two terms are correlated.
const RIDGE: f64 = 1e-4;

/// The inputs of a heat curve on one row. Loads are shares of rated power.
#[derive(Clone, Copy, Default)]
pub(super) struct Heating {
    row_load: f32,
    /// The short exponential average of the load.
    pub(super) load: f32,
    /// The short exponential average of the squared load.
    squared_load: f32,
    /// The long exponential average of the load.
    long_load: f32,
    /// The outdoor temperature in °C. Zero if the turbine has no thermometer.
    pub(super) air: f32,
}

impl Heating {
    /// The inputs after many hours at a constant load.
    pub(super) fn steady(load: f32, air: f32) -> Self {
        Self {
            row_load: load,
            load,
            squared_load: load * load,
            long_load: load,
            air,
        }
    }

    /// The inputs on each of a turbine's rows. A time without rows counts as zero load.
    pub(super) fn of(rows: &Rows) -> Vec<Self> {
        let has_thermometer = rows.limits.input(Role::AmbientTemperature).is_some();
        let mut heating = Self::default();
        let mut last_time = Timestamp::MIN;
        let mut by_row = Vec::with_capacity(rows.len());
        for row in 0..rows.len() {
            let elapsed = rows.time(row) - last_time;
            last_time = rows.time(row);
            let lagged = |average: f32, value: f32, half_life: Span| {
                let decay = |span: Span| libm::exp2f(-span.per(half_life) as f32);
                average * decay(elapsed) + value * (1.0 - decay(Span::ROW))
            };

            let load = rows.load(row);
            heating = Self {
                row_load: load,
                load: lagged(heating.load, load, SHORT_HALF_LIFE),
                squared_load: lagged(heating.squared_load, load * load, SHORT_HALF_LIFE),
                long_load: lagged(heating.long_load, load, LONG_HALF_LIFE),
                air: if has_thermometer {
                    rows.input(Role::AmbientTemperature, row)
                } else {
                    0.0
                },
            };
            by_row.push(heating);
        }
        by_row
    }

    fn terms(self) -> [f64; TERMS] {
        [
            1.0,
            self.row_load,
            self.load,
            self.squared_load,
            self.long_load,
            self.air / AIR_UNIT,
        ]
        .map(f64::from)
    }
}

/// The weight of each term.
pub(super) struct HeatCurve([f64; TERMS]);

impl HeatCurve {
    /// Fits the curve to each row's inputs and temperature. `None` if the rows do not determine it.
    pub(super) fn fit(rows: impl Iterator<Item = (Heating, f32)>) -> Option<Self> {
        // The normal equations, with their right-hand side as the last column.
        let mut equations = [[0.0; TERMS + 1]; TERMS];
        for (heating, temperature) in rows {
            let terms = heating.terms();
            for (index, equation) in equations.iter_mut().enumerate() {
                for (sum, term) in equation.iter_mut().zip(terms) {
                    *sum += terms[index] * term;
                }
                equation[TERMS] += terms[index] * f64::from(temperature);
                // The constant term is not penalised.
                if index > 0 {
                    equation[index] += RIDGE;
                }
            }
        }

        // The matrix is positive definite, so Gauss-Jordan elimination needs no pivoting.
        for pivot in 0..TERMS {
            let unit_equation = equations[pivot].map(|value| value / equations[pivot][pivot]);
            for equation in &mut equations {
                let factor = equation[pivot];
                for (value, unit) in equation.iter_mut().zip(unit_equation) {
                    *value -= factor * unit;
                }
            }
            equations[pivot] = unit_equation;
        }

        let weights = equations.map(|equation| equation[TERMS]);
        weights
            .iter()
            .all(|weight| weight.is_finite())
            .then_some(Self(weights))
    }

    pub(super) fn at(&self, heating: Heating) -> f32 {
        self.0
            .iter()
            .zip(heating.terms())
            .map(|(weight, term)| weight * term)
            .sum::<f64>() as f32
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_fit_recovers_the_function_that_made_the_rows() {
        let rows = (0..5000).map(|row| {
            let wave = |period: f32| 0.5 + 0.5 * (row as f32 / period).sin();
            let heating = Heating {
                row_load: wave(3.0),
                load: wave(7.0),
                squared_load: wave(7.0).powi(2),
                long_load: wave(31.0),
                air: 30.0 * wave(101.0),
            };
            let temperature = 20.0
                + 5.0 * heating.load
                + 25.0 * heating.squared_load
                + 10.0 * heating.long_load
                + 0.8 * heating.air;
            (heating, temperature)
        });
        // 20 + 5 × 0.8 + 25 × 0.64 + 10 × 0.8 + 0.8 × 15.
        assert!((HeatCurve::fit(rows).unwrap().at(Heating::steady(0.8, 15.0)) - 60.0).abs() < 0.05);
        assert!(HeatCurve::fit(std::iter::empty()).is_none());
    }
}
