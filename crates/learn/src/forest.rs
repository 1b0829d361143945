//! Regression trees for several targets at once (Breiman et al. 1984, De'ath 2002), and forests of them.

use rand::{RngExt, SeedableRng};
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use crate::{Estimates, Examples, Matrix, Regressor, Report, Result, Rng, regressor::tell};

/// A node's row holds its input, its threshold and how far on its second child is, and then the targets' means.
/// The first child follows its parent. A leaf has 0 for that distance.
const HEAD: usize = 3;

/// When a tree stops growing.
#[derive(Clone, Copy)]
pub struct Growth {
    pub depth: usize,
    /// The fewest rows that are split, and that a leaf has.
    pub least_split: usize,
    pub least_leaf: usize,
}

/// The mean of its trees.
#[derive(Clone, Serialize, Deserialize)]
pub struct Forest {
    nodes: Matrix,
    roots: Vec<usize>,
}

impl Forest {
    /// One tree, on all rows.
    pub fn tree(examples: &Examples, growth: Growth) -> Self {
        let weights = vec![1.0; examples.held.len()];
        Self::of(vec![grow(examples, &orders(examples), &weights, growth)])
    }

    /// So many trees, each on rows that are drawn with replacement.
    pub fn bagged(
        examples: &Examples,
        growth: Growth,
        trees: usize,
        rng: &mut Rng,
        report: Report,
    ) -> Result<Self> {
        let rows = examples.training();
        let orders = orders(examples);
        let seeds: Vec<u64> = (0..trees).map(|_| rng.random()).collect();
        let grown = seeds.into_par_iter().enumerate().map(|(index, seed)| {
            let mut rng = Rng::seed_from_u64(seed);
            let mut weights = vec![0.0; examples.held.len()];
            rows.iter()
                .for_each(|_| weights[rows[rng.random_range(0..rows.len())]] += 1.0);
            tell(report, index as f32 / trees as f32, f32::NAN)?;
            Ok(grow(examples, &orders, &weights, growth))
        });
        Ok(Self::of(grown.collect::<Result<_>>()?))
    }

    fn of(trees: Vec<Matrix>) -> Self {
        let mut forest = Self {
            nodes: trees[0].of_rows(&[]),
            roots: Vec::new(),
        };
        for tree in &trees {
            forest.roots.push(forest.nodes.rows());
            forest.nodes.extend(tree);
        }
        forest
    }
}

/// For each input, the training rows in its order.
fn orders(examples: &Examples) -> Vec<Vec<usize>> {
    let order = |input: usize| {
        let mut rows = examples.training();
        rows.sort_by(|&a, &b| {
            examples.inputs.row(a)[input].total_cmp(&examples.inputs.row(b)[input])
        });
        rows
    };
    (0..examples.inputs.columns()).map(order).collect()
}

fn grow(examples: &Examples, orders: &[Vec<usize>], weights: &[f64], growth: Growth) -> Matrix {
    let drawn = |order: &Vec<usize>| {
        order
            .iter()
            .copied()
            .filter(|&row| weights[row] > 0.0)
            .collect()
    };
    let mut grower = Grower {
        examples,
        weights,
        growth,
        nodes: Vec::new(),
    };
    grower.add(orders.iter().map(drawn).collect(), 0);
    Matrix::new(HEAD + examples.targets.columns(), grower.nodes)
}

struct Grower<'a> {
    examples: &'a Examples,
    weights: &'a [f64],
    growth: Growth,
    nodes: Vec<f32>,
}

/// Weighted sums of rows' targets.
struct Sums {
    weight: f64,
    targets: Vec<f64>,
}

impl Grower<'_> {
    fn sums(&self, rows: &[usize]) -> Sums {
        let mut sums = Sums {
            weight: 0.0,
            targets: vec![0.0; self.examples.targets.columns()],
        };
        rows.iter().for_each(|&row| self.count(&mut sums, row));
        sums
    }

    fn count(&self, sums: &mut Sums, row: usize) {
        sums.weight += self.weights[row];
        for (sum, &target) in sums.targets.iter_mut().zip(self.examples.targets.row(row)) {
            *sum += self.weights[row] * f64::from(target);
        }
    }

    /// Adds the node of these rows, and all below it.
    fn add(&mut self, orders: Vec<Vec<usize>>, depth: usize) {
        let at = self.nodes.len();
        let all = self.sums(&orders[0]);
        self.nodes.extend(
            [0.0; HEAD]
                .into_iter()
                .chain(all.targets.iter().map(|sum| (sum / all.weight) as f32)),
        );
        if depth == self.growth.depth || orders[0].len() < self.growth.least_split {
            return;
        }
        let Some((input, threshold)) = self.best_split(&orders, &all) else {
            return;
        };
        let is_low = |row: &usize| self.examples.inputs.row(*row)[input] <= threshold;
        let (low, high) = orders
            .into_iter()
            .map(|order| order.into_iter().partition(is_low))
            .unzip();
        self.add(low, depth + 1);
        let second = (self.nodes.len() - at) / (HEAD + all.targets.len());
        self.nodes[at..at + HEAD].copy_from_slice(&[input as f32, threshold, second as f32]);
        self.add(high, depth + 1);
    }

    /// The split that leaves the least squared error, summed over the targets.
    fn best_split(&self, orders: &[Vec<usize>], all: &Sums) -> Option<(usize, f32)> {
        let mut best = None;
        let mut highest = f64::NEG_INFINITY;
        for (input, order) in orders.iter().enumerate() {
            let mut low = self.sums(&[]);
            for (index, pair) in order.windows(2).enumerate() {
                self.count(&mut low, pair[0]);
                let [value, next] =
                    [pair[0], pair[1]].map(|row| self.examples.inputs.row(row)[input]);
                if value == next
                    || (index + 1).min(order.len() - index - 1) < self.growth.least_leaf
                {
                    continue;
                }
                let parts = low.targets.iter().zip(&all.targets);
                let (own, rest) = parts.fold((0.0, 0.0), |(own, rest), (low, all)| {
                    (own + low * low, rest + (all - low).powi(2))
                });
                let explained = own / low.weight + rest / (all.weight - low.weight);
                if explained > highest {
                    let middle = Some(value.midpoint(next)).filter(|&middle| middle < next);
                    (best, highest) = (Some((input, middle.unwrap_or(value))), explained);
                }
            }
        }
        best
    }
}

impl Regressor for Forest {
    fn fits(&self, inputs: usize, targets: usize) -> bool {
        let count = self.nodes.rows();
        let sound = |(at, node): (usize, &[f32])| {
            (node[0] as usize) < inputs && (node[2] as usize) < count - at
        };
        self.nodes.columns() == HEAD + targets
            && self.nodes.each_row().enumerate().all(sound)
            && self.roots.iter().max().is_some_and(|&root| root < count)
    }

    fn predict(&self, inputs: &Matrix, _: &[bool], _: &mut Vec<f32>) -> Estimates {
        let targets = self.nodes.columns() - HEAD;
        let mut sums = vec![0.0; inputs.rows() * targets];
        for &root in &self.roots {
            for (row, sums) in inputs.each_row().zip(sums.chunks_exact_mut(targets)) {
                let mut at = root;
                let mut node = self.nodes.row(root);
                while node[2] >= 1.0 {
                    at += if row[node[0] as usize] <= node[1] {
                        1
                    } else {
                        node[2] as usize
                    };
                    node = self.nodes.row(at);
                }
                sums.iter_mut()
                    .zip(&node[HEAD..])
                    .for_each(|(sum, mean)| *sum += mean);
            }
        }
        sums.iter_mut()
            .for_each(|sum| *sum /= self.roots.len() as f32);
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
            ask(&Forest::tree(&examples(400, 2), GROWTH)).means.values(),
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
            &go_on,
        )
        .unwrap();
        assert_near(
            ask(&forest).means.values(),
            &[-1.06336, 0.60164, -0.53747, -0.75504, -1.17515, 0.26707],
            0.015,
        );
        assert!(forest.fits(2, 2) && !forest.fits(1, 2) && !forest.fits(2, 1));
    }
}
