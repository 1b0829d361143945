//! k-nearest-neighbour regression: the estimate is the mean target of the nearest training rows.

use std::collections::BinaryHeap;

use serde::{Deserialize, Serialize};

use crate::{Estimates, Examples, Matrix, Regressor};

#[derive(Clone, Serialize, Deserialize)]
pub struct Neighbours {
    /// The number of neighbours that are averaged.
    count: usize,
    /// The training rows' inputs, sorted by the first input so that a search can stop early.
    inputs: Matrix,
    targets: Matrix,
}

impl Neighbours {
    pub fn new(examples: &Examples, count: usize) -> Self {
        let rows = examples.training_rows_sorted_by(0);
        Self {
            count: count.min(rows.len()),
            inputs: examples.inputs.select_rows(&rows),
            targets: examples.targets.select_rows(&rows),
        }
    }

    /// The neighbours of `point`, nearest first, as pairs of a squared distance and a row.
    ///
    /// A distance is given as its bits, which sort in the same order. `first_inputs` holds the
    /// first input of every training row.
    fn nearest(&self, point: &[f32], first_inputs: &[f32]) -> Vec<(u32, usize)> {
        let mut nearest = BinaryHeap::with_capacity(self.count + 1);
        // Considers one row. Returns whether a later row in the same direction could be a
        // neighbour.
        let mut visit = |row: usize| {
            let coordinates = self.inputs.row(row).iter().zip(point);
            let distance: f32 = coordinates.map(|(a, b)| (a - b).powi(2)).sum();
            let candidate = (distance.to_bits(), row);
            if nearest.len() < self.count {
                nearest.push(candidate);
                return true;
            }

            let Some(mut farthest) = nearest.peek_mut() else {
                return false;
            };
            if candidate < *farthest {
                *farthest = candidate;
                return true;
            }
            let (farthest_distance, _) = *farthest;
            (first_inputs[row] - point[0]).powi(2).to_bits() <= farthest_distance
        };

        // Search outwards in both directions from the point's place among the first inputs.
        let middle = first_inputs.partition_point(|&first| first < point[0]);
        let mut rows_below = (0..middle).rev();
        let mut rows_above = middle..first_inputs.len();
        let mut searching_below = true;
        let mut searching_above = true;
        while searching_below || searching_above {
            searching_below = searching_below && rows_below.next().is_some_and(&mut visit);
            searching_above = searching_above && rows_above.next().is_some_and(&mut visit);
        }
        nearest.into_sorted_vec()
    }
}

impl Regressor for Neighbours {
    fn fits(&self, inputs: usize, targets: usize) -> bool {
        self.inputs.columns() == inputs
            && self.targets.shape() == [self.inputs.rows(), targets]
            && (1..=self.inputs.rows()).contains(&self.count)
    }

    fn predict(&self, inputs: &Matrix, _: &[bool], _: &mut Vec<f32>) -> Estimates {
        let first_inputs: Vec<f32> = self.inputs.iter_rows().map(|row| row[0]).collect();
        let mut means = Vec::with_capacity(inputs.rows() * self.targets.columns());
        for point in inputs.iter_rows() {
            let nearest = self.nearest(point, &first_inputs);
            for target in 0..self.targets.columns() {
                let values = nearest
                    .iter()
                    .map(|&(_, row)| self.targets.row(row)[target]);
                means.push(values.sum::<f32>() / self.count as f32);
            }
        }
        Estimates {
            means: Matrix::new(self.targets.columns(), means),
            stds: None,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::samples::*;

    #[test]
    fn it_matches_scikit_learn() {
        // KNeighborsRegressor(11)
        assert_near(
            predict_test_points(&Neighbours::new(&examples(400, 2), 11))
                .means
                .values(),
            &[-0.79428, 0.53903, -0.71342, -0.88968, -1.45851, 0.26784],
            1e-5,
        );
    }
}
