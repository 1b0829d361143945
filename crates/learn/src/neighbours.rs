//! The mean of the nearest training rows.

use std::collections::BinaryHeap;

use serde::{Deserialize, Serialize};

use crate::{Estimates, Examples, Matrix, Regressor};

#[derive(Clone, Serialize, Deserialize)]
pub struct Neighbours {
    count: usize,
    /// In the order of the first input, so that a search can stop early.
    inputs: Matrix,
    targets: Matrix,
}

impl Neighbours {
    pub fn new(examples: &Examples, count: usize) -> Self {
        let mut rows = examples.training();
        rows.sort_by(|&a, &b| examples.inputs.row(a)[0].total_cmp(&examples.inputs.row(b)[0]));
        Self {
            count: count.min(rows.len()),
            inputs: examples.inputs.of_rows(&rows),
            targets: examples.targets.of_rows(&rows),
        }
    }

    /// Their squared distances, as bits that sort alike, and their rows. `firsts` is the first input of every row.
    fn nearest(&self, point: &[f32], firsts: &[f32]) -> Vec<(u32, usize)> {
        let mut nearest = BinaryHeap::with_capacity(self.count + 1);
        // Says whether a row further on in the same direction could still be among them.
        let mut visit = |row: usize| {
            let distance: f32 = self
                .inputs
                .row(row)
                .iter()
                .zip(point)
                .map(|(a, b)| (a - b).powi(2))
                .sum();
            let candidate = (distance.to_bits(), row);
            if nearest.len() < self.count {
                nearest.push(candidate);
                return true;
            }
            nearest.peek_mut().is_some_and(|mut farthest| {
                if candidate < *farthest {
                    *farthest = candidate;
                    return true;
                }
                (firsts[row] - point[0]).powi(2).to_bits() <= farthest.0
            })
        };
        let middle = firsts.partition_point(|&first| first < point[0]);
        let mut below = (0..middle).rev();
        let mut above = middle..firsts.len();
        let mut down = true;
        let mut up = true;
        while down || up {
            down = down && below.next().is_some_and(&mut visit);
            up = up && above.next().is_some_and(&mut visit);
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
        let firsts: Vec<f32> = self.inputs.each_row().map(|row| row[0]).collect();
        let means = inputs.each_row().flat_map(|point| {
            let nearest = self.nearest(point, &firsts);
            (0..self.targets.columns()).map(move |target| {
                nearest
                    .iter()
                    .map(|&(_, row)| self.targets.row(row)[target])
                    .sum::<f32>()
                    / self.count as f32
            })
        });
        Estimates {
            means: Matrix::new(self.targets.columns(), means.collect()),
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
            ask(&Neighbours::new(&examples(400, 2), 11)).means.values(),
            &[-0.79428, 0.53903, -0.71342, -0.88968, -1.45851, 0.26784],
            1e-5,
        );
    }
}
