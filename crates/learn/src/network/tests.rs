use burn::{
    backend::{Autodiff, Flex},
    tensor::backend::Backend,
};
use rand::SeedableRng;

use super::{
    graph::{Arithmetic, LayerModule},
    *,
};
use crate::{
    Examples,
    samples::*,
    tensors::{download, upload},
};

fn rng() -> Rng {
    Rng::seed_from_u64(1)
}

/// Sets the network's n-th parameter matrix to half of `pseudo_random(rows, columns, n)`.
fn with_formula_weights(mut network: Network) -> Network {
    for (seed, matrix) in network.layers_mut().flat_map(Layer::parameters).enumerate() {
        let values = pseudo_random(matrix.rows(), matrix.columns(), seed);
        for (weight, value) in matrix.values_mut().iter_mut().zip(values.values()) {
            *weight = value / 2.0;
        }
    }
    network
}

struct BurnArithmetic;

impl<B: Backend> Arithmetic<B> for BurnArithmetic {}

/// The outputs of training and of serving for the three windows `pseudo_random(3, 2 * window, 5)`.
/// Each normalisation serves with the moments of that batch.
fn trained_and_served(network: Network) -> [Vec<f32>; 2] {
    let network = with_formula_weights(network);
    let device = Default::default();
    let windows = pseudo_random(3, 2 * network.window, 5);
    let mut module = network.to_module::<Autodiff<Flex>>(2, &device);
    for layer in &mut module.trunk {
        if let LayerModule::Norm(norm) = layer {
            norm.momentum = 1.0;
        }
    }
    let outputs = module.forward(
        upload(windows.values(), [3, network.window, 2], &device),
        &mut BurnArithmetic,
    );
    let trained = Estimates {
        means: download(outputs.means),
        stds: outputs.stds.map(download),
    };
    let served = Network::from_module(&module, network.window).forward(&windows);
    [trained, served].map(|Estimates { means, stds }| {
        [Some(means), stds]
            .iter()
            .flatten()
            .flat_map(Matrix::values)
            .copied()
            .collect()
    })
}

#[test]
fn every_layer_matches_pytorch_in_training_and_in_serving() {
    let cases = [
        (
            Builder::new(2, 1, &mut rng())
                .hidden(&[5, 4])
                .distributions(&[3], 1),
            vec![0.53741, 0.55155, 0.54653, 0.40504, 0.37955, 0.39154],
        ),
        (
            Builder::new(2, 1, &mut rng())
                .dense(5)
                .norm()
                .relu()
                .means(2),
            vec![-0.90882, -0.46649, -0.77602, -0.66389, -0.95966, -0.41674],
        ),
        (
            Builder::new(2, 9, &mut rng())
                .convolution(3, 3)
                .norm()
                .relu()
                .pool()
                .convolution(4, 2)
                .flatten()
                .means(2),
            vec![0.17400, -0.45732, 0.18703, -0.51856, 0.28049, -0.31485],
        ),
        (
            Builder::new(2, 4, &mut rng())
                .lstm(3)
                .norm()
                .lstm(2)
                .last_step()
                .means(2),
            vec![0.41172, 0.43046, 0.41539, 0.42464, 0.42131, 0.42868],
        ),
    ];
    for (network, expected) in cases {
        for outputs in trained_and_served(network.unwrap()) {
            assert_near(&outputs, &expected, 2e-5);
        }
    }
}

#[test]
fn a_window_too_short_for_its_layers_gives_no_network() {
    assert!(
        Builder::new(2, 6, &mut rng())
            .convolution(3, 5)
            .pool()
            .convolution(3, 2)
            .flatten()
            .means(1)
            .is_none()
    );
}

#[test]
fn it_learns_a_known_mean_and_deviation() {
    let mut rng = rng();
    let inputs = pseudo_random(6000, 1, 1);
    let truth = |x: f32| [x * x - 0.5, 0.2 + 0.1 * x];
    let targets = Matrix::from_fn(6000, 1, |row, _| {
        let [mean, std] = truth(inputs.row(row)[0]);
        mean + std * rng.sample::<f32, _>(rand_distr::StandardNormal)
    });
    let examples = Examples {
        inputs,
        targets,
        held: (0..6000).map(|row| row % 5 == 0).collect(),
    };
    let start = Builder::new(1, 1, &mut rng)
        .hidden(&[24, 16])
        .distributions(&[], 1)
        .unwrap();
    let network = start
        .fit(
            &examples,
            TrainingSettings::adam(60, 64, 0.003, Some(15)),
            &mut rng,
            &ignore_progress,
        )
        .unwrap();
    let estimates = network.forward(&Matrix::new(1, vec![-0.8, 0.0, 0.8]));
    assert_near(estimates.means.values(), &[0.14, -0.5, 0.14], 0.05);
    assert_near(estimates.stds.unwrap().values(), &[0.12, 0.2, 0.28], 0.03);
}

/// 64 rows whose input is ±1 and whose target is twice the input.
fn doubling_examples() -> Examples {
    let inputs = Matrix::from_fn(64, 1, |row, _| [1.0, -1.0][row % 2]);
    let targets = Matrix::from_fn(64, 1, |row, _| 2.0 * inputs.row(row)[0]);
    Examples {
        inputs,
        targets,
        held: vec![false; 64],
    }
}

#[test]
fn flipout_finds_the_posterior_of_a_linear_model_and_takes_it_as_the_next_prior() {
    // With unit noise, inputs of ±1 and targets of 2x, 64 rows add 64 to the prior's precision of 1
    // / 0.125².
    let examples = doubling_examples();
    let mut rng = rng();
    let mut network = Builder::new(1, 1, &mut rng)
        .uncertain(0.125)
        .means(1)
        .unwrap();
    for (precision, mean) in [(128.0_f32, 1.0), (192.0, 4.0 / 3.0)] {
        for rate in [0.02, 0.002] {
            network = network
                .fit(
                    &examples,
                    TrainingSettings::adam(1000, 64, rate, None),
                    &mut rng,
                    &ignore_progress,
                )
                .unwrap();
        }
        let Layer::Uncertain {
            dense, log_stds, ..
        } = &network.heads[0][0]
        else {
            panic!()
        };
        assert_near(
            &[dense.weights.values()[0], log_stds.values()[0]],
            &[mean, -0.5 * precision.ln()],
            0.06,
        );
        network = network.as_prior();
    }
}

#[test]
fn frozen_layers_stay_as_they_are() {
    let mut start = Builder::new(2, 1, &mut rng())
        .hidden(&[4, 4, 4])
        .means(1)
        .unwrap();
    let settings = TrainingSettings {
        frozen: 2,
        penalty: 0.1,
        ..TrainingSettings::adam(2, 16, 0.01, None)
    };
    let mut tuned = start
        .fit(&examples(100, 1), settings, &mut rng(), &ignore_progress)
        .unwrap();
    let pairs = start
        .layers_mut()
        .flat_map(Layer::parameters)
        .zip(tuned.layers_mut().flat_map(Layer::parameters));
    assert_eq!(
        pairs.map(|(a, b)| a == b).collect::<Vec<_>>(),
        [true, true, true, true, false, false, false, false]
    );
}

#[test]
fn a_penalty_gives_the_weight_of_ridge_regression() {
    // Inputs of ±1 and targets of 2x: a batch of 64 and a penalty of 192 leave 2 × 64 / (64 + 192).
    let examples = doubling_examples();
    let settings = TrainingSettings {
        penalty: 192.0,
        ..TrainingSettings::adam(400, 64, 0.02, None)
    };
    let start = Builder::new(1, 1, &mut rng()).means(1).unwrap();
    let network = start
        .fit(&examples, settings, &mut rng(), &ignore_progress)
        .unwrap();
    assert_near(
        network.forward(&Matrix::new(1, vec![1.0])).means.values(),
        &[0.5],
        0.01,
    );
}
