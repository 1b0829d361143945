//! Regression trees for several targets at once (Breiman et al. 1984, De'ath 2002), and forests of
//! them.

use rand::{RngExt, SeedableRng};
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use crate::{
    Estimates, Examples, Matrix, Regressor, Report, Result, Rng, regressor::report_progress,
};

// Each node is one row of a matrix: three columns that describe its split, and then the mean of
// each target. A node's first child is in the next row.

/// The column with the index of the input that the node splits on.
const SPLIT_INPUT: usize = 0;
/// The column with the threshold. A value at or below it goes to the first child.
const THRESHOLD: usize = 1;
/// The column with the number of rows from the node to its second child. It is 0 in a leaf.
const SECOND_CHILD_OFFSET: usize = 2;
/// The number of columns before the targets' means.
const SPLIT_COLUMNS: usize = 3;

/// The limits on a tree's growth.
#[derive(Clone, Copy)]
pub struct Growth {
    /// The largest number of splits from the root to a leaf.
    pub depth: usize,
    /// A node with fewer rows than this is not split.
    pub least_split: usize,
    /// No split leaves a child with fewer rows than this.
    pub least_leaf: usize,
}

/// One or more regression trees. The prediction is the mean of the trees' predictions.
#[derive(Clone, Serialize, Deserialize)]
pub struct Forest {
    /// The nodes of all trees, one tree after another.
    nodes: Matrix,
    /// The row of `nodes` at which each tree starts.
    roots: Vec<usize>,
}

impl Forest {
    /// Grows a single tree on all training rows.
    pub fn tree(examples: &Examples, growth: Growth) -> Self {
        let weights = vec![1.0; examples.held.len()];
        let tree = grow(examples, &sort_by_each_input(examples), &weights, growth);
        Self::from_trees(vec![tree])
    }

    /// Grows `trees` trees, each on a bootstrap sample of the training rows.
    pub fn bagged(
        examples: &Examples,
        growth: Growth,
        trees: usize,
        rng: &mut Rng,
        report: Report,
    ) -> Result<Self> {
        let rows = examples.training_rows();
        let sorted_rows = sort_by_each_input(examples);
        let seeds: Vec<u64> = (0..trees).map(|_| rng.random()).collect();

        let grown = seeds.into_par_iter().enumerate().map(|(index, seed)| {
            // A row's weight is the number of times that it is drawn.
            let mut rng = Rng::seed_from_u64(seed);
            let mut weights = vec![0.0; examples.held.len()];
            for _ in 0..rows.len() {
                let drawn_row = rows[rng.random_range(0..rows.len())];
                weights[drawn_row] += 1.0;
            }
            report_progress(report, index as f32 / trees as f32, f32::NAN)?;
            Ok(grow(examples, &sorted_rows, &weights, growth))
        });
        Ok(Self::from_trees(grown.collect::<Result<_>>()?))
    }

    fn from_trees(trees: Vec<Matrix>) -> Self {
        let mut forest = Self {
            nodes: trees[0].select_rows(&[]),
            roots: Vec::new(),
        };
        for tree in &trees {
            forest.roots.push(forest.nodes.rows());
            forest.nodes.extend(tree);
        }
        forest
    }

    /// The targets' means in the leaf that `inputs` reaches from `root`.
    #[inline]
    fn leaf_means(&self, root: usize, inputs: &[f32]) -> &[f32] {
        let mut index = root;
        let mut node = self.nodes.row(root);
        while node[SECOND_CHILD_OFFSET] >= 1.0 {
            let goes_to_first_child = inputs[node[SPLIT_INPUT] as usize] <= node[THRESHOLD];
            index += if goes_to_first_child {
                1
            } else {
                node[SECOND_CHILD_OFFSET] as usize
            };
            node = self.nodes.row(index);
        }
        &node[SPLIT_COLUMNS..]
    }
}

/// For each input, the training rows sorted by that input's value.
fn sort_by_each_input(examples: &Examples) -> Vec<Vec<usize>> {
    (0..examples.inputs.columns())
        .map(|input| examples.training_rows_sorted_by(input))
        .collect()
}

/// Grows one tree on the rows that have a weight above zero, and returns its nodes.
fn grow(
    examples: &Examples,
    sorted_rows: &[Vec<usize>],
    weights: &[f64],
    growth: Growth,
) -> Matrix {
    let is_drawn = |row: &usize| weights[*row] > 0.0;
    let drawn_rows = sorted_rows
        .iter()
        .map(|rows| rows.iter().copied().filter(is_drawn).collect())
        .collect();

    let mut builder = TreeBuilder {
        examples,
        weights,
        growth,
        nodes: Vec::new(),
    };
    builder.add_subtree(drawn_rows, 0);
    Matrix::new(SPLIT_COLUMNS + examples.targets.columns(), builder.nodes)
}

struct TreeBuilder<'a> {
    examples: &'a Examples,
    /// The weight of each row of `examples`.
    weights: &'a [f64],
    growth: Growth,
    nodes: Vec<f32>,
}

/// The total weight of some rows, and the weighted sum of each of their targets.
struct Sums {
    weight: f64,
    targets: Vec<f64>,
}

impl TreeBuilder<'_> {
    fn sums(&self, rows: &[usize]) -> Sums {
        let mut sums = Sums {
            weight: 0.0,
            targets: vec![0.0; self.examples.targets.columns()],
        };
        for &row in rows {
            self.add_row(&mut sums, row);
        }
        sums
    }

    fn add_row(&self, sums: &mut Sums, row: usize) {
        sums.weight += self.weights[row];
        for (sum, &target) in sums.targets.iter_mut().zip(self.examples.targets.row(row)) {
            *sum += self.weights[row] * f64::from(target);
        }
    }

    /// Appends a node and all its descendants. `sorted_rows` holds the node's rows once for each
    /// input, sorted by that input.
    fn add_subtree(&mut self, sorted_rows: Vec<Vec<usize>>, depth: usize) {
        let node_start = self.nodes.len();
        let total = self.sums(&sorted_rows[0]);
        let means = total.targets.iter().map(|sum| (sum / total.weight) as f32);
        self.nodes.extend([0.0; SPLIT_COLUMNS]);
        self.nodes.extend(means);

        if depth == self.growth.depth || sorted_rows[0].len() < self.growth.least_split {
            return;
        }
        let Some((input, threshold)) = self.best_split(&sorted_rows, &total) else {
            return;
        };
        let is_low = |row: &usize| self.examples.inputs.row(*row)[input] <= threshold;
        let (low_rows, high_rows) = sorted_rows
            .into_iter()
            .map(|rows| rows.into_iter().partition(is_low))
            .unzip();

        self.add_subtree(low_rows, depth + 1);
        let node_width = SPLIT_COLUMNS + total.targets.len();
        let second_child_offset = (self.nodes.len() - node_start) / node_width;
        let node = &mut self.nodes[node_start..];
        node[SPLIT_INPUT] = input as f32;
        node[THRESHOLD] = threshold;
        node[SECOND_CHILD_OFFSET] = second_child_offset as f32;
        self.add_subtree(high_rows, depth + 1);
    }

    /// The input and the threshold that leave the least squared error, summed over the targets.
    fn best_split(&self, sorted_rows: &[Vec<usize>], total: &Sums) -> Option<(usize, f32)> {
        let mut best_split = None;
        let mut most_explained = f64::NEG_INFINITY;
        for (input, rows) in sorted_rows.iter().enumerate() {
            let mut low = self.sums(&[]);
            for (index, pair) in rows.windows(2).enumerate() {
                self.add_row(&mut low, pair[0]);
                let value = self.examples.inputs.row(pair[0])[input];
                let next_value = self.examples.inputs.row(pair[1])[input];
                let smaller_child_rows = (index + 1).min(rows.len() - index - 1);
                if value == next_value || smaller_child_rows < self.growth.least_leaf {
                    continue;
                }

                let explained = explained_squares(&low, total);
                if explained > most_explained {
                    // The midpoint of two adjacent floats can round up to the larger one.
                    let midpoint = value.midpoint(next_value);
                    let threshold = if midpoint < next_value {
                        midpoint
                    } else {
                        value
                    };
                    best_split = Some((input, threshold));
                    most_explained = explained;
                }
            }
        }
        best_split
    }
}

/// The part of the targets' sum of squares that is explained by splitting `low` off from `total`.
#[inline]
fn explained_squares(low: &Sums, total: &Sums) -> f64 {
    let mut low_squares = 0.0;
    let mut high_squares = 0.0;
    for (low_sum, total_sum) in low.targets.iter().zip(&total.targets) {
        low_squares += low_sum * low_sum;
        high_squares += (total_sum - low_sum).powi(2);
    }
    low_squares / low.weight + high_squares / (total.weight - low.weight)
}

impl Regressor for Forest {
    fn fits(&self, inputs: usize, targets: usize) -> bool {
        let node_count = self.nodes.rows();
        let is_valid = |(index, node): (usize, &[f32])| {
            (node[SPLIT_INPUT] as usize) < inputs
                && (node[SECOND_CHILD_OFFSET] as usize) < node_count - index
        };
        self.nodes.columns() == SPLIT_COLUMNS + targets
            && self.nodes.iter_rows().enumerate().all(is_valid)
            && self
                .roots
                .iter()
                .max()
                .is_some_and(|&root| root < node_count)
    }

    fn predict(&self, inputs: &Matrix, _: &[bool], _: &mut Vec<f32>) -> Estimates {
        let targets = self.nodes.columns() - SPLIT_COLUMNS;
        let mut sums = vec![0.0; inputs.rows() * targets];
        for &root in &self.roots {
            for (row, row_sums) in inputs.iter_rows().zip(sums.chunks_exact_mut(targets)) {
                for (sum, mean) in row_sums.iter_mut().zip(self.leaf_means(root, row)) {
                    *sum += mean;
                }
            }
        }

        for sum in &mut sums {
            *sum /= self.roots.len() as f32;
        }
        Estimates {
            means: Matrix::new(targets, sums),
            stds: None,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::samples::*;

    const GROWTH: Growth = Growth {
        depth: 5,
        least_split: 30,
        least_leaf: 8,
    };

    #[test]
    fn a_tree_matches_scikit_learn() {
        // DecisionTreeRegressor(max_depth=5, min_samples_split=30, min_samples_leaf=8)
        assert_near(
            predict_test_points(&Forest::tree(&examples(400, 2), GROWTH))
                .means
                .values(),
            &[-0.97297, 0.76254, -0.57992, -0.80481, -0.99266, 0.08413],
            1e-5,
        );
    }

    #[test]
    fn a_forest_matches_scikit_learn_within_the_noise_of_its_draws() {
        // RandomForestRegressor with the same growth and 20,000 trees.
        let forest = Forest::bagged(
            &examples(400, 2),
            GROWTH,
            2000,
            &mut Rng::seed_from_u64(1),
            &ignore_progress,
        )
        .unwrap();
        assert_near(
            predict_test_points(&forest).means.values(),
            &[-1.06336, 0.60164, -0.53747, -0.75504, -1.17515, 0.26707],
            0.015,
        );
        assert!(forest.fits(2, 2) && !forest.fits(1, 2) && !forest.fits(2, 1));
    }
}
