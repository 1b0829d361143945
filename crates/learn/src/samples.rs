//! Test data from formulas, so that other libraries can be given the very same numbers.

use std::ops::ControlFlow;

use crate::{Estimates, Examples, Matrix, Regressor};

/// A progress callback that never stops the fit.
pub(crate) fn ignore_progress(_: crate::Step) -> ControlFlow<()> {
    ControlFlow::Continue(())
}

/// A matrix whose i-th value, counting row after row, is `sin(seed + 0.7 i²)`.
pub(crate) fn pseudo_random(rows: usize, columns: usize, seed: usize) -> Matrix {
    Matrix::from_fn(rows, columns, |row, column| {
        (seed as f64 + 0.7 * ((row * columns + column) as f64).powi(2)).sin() as f32
    })
}

/// Two inputs, `pseudo_random(rows, 2, 1)`. The targets are `sin 3a + b` and `ab`, plus a tenth of
/// row `7i mod rows` of `pseudo_random(rows, 2, 2)`.
pub(crate) fn examples(rows: usize, targets: usize) -> Examples {
    let inputs = pseudo_random(rows, 2, 1);
    let noise = pseudo_random(rows, 2, 2);
    let targets = Matrix::from_fn(rows, targets, |row, column| {
        let [a, b] = [0, 1].map(|input| inputs.row(row)[input]);
        [(3.0 * a).sin() + b, a * b][column] + 0.1 * noise.row((row * 7) % rows)[column]
    });
    Examples {
        inputs,
        targets,
        held: vec![false; rows],
    }
}

/// The regressor's estimates for the three points `pseudo_random(3, 2, 5)`.
pub(crate) fn predict_test_points(regressor: &impl Regressor) -> Estimates {
    regressor.predict(&pseudo_random(3, 2, 5), &[true; 3], &mut Vec::new())
}

#[track_caller]
pub(crate) fn assert_near(values: &[f32], expected: &[f32], tolerance: f32) {
    let near = values.len() == expected.len()
        && values
            .iter()
            .zip(expected)
            .all(|(a, b)| (a - b).abs() < tolerance);
    assert!(near, "{values:?} is not {expected:?}");
}
