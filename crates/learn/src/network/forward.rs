//! The serving path. Values lie by row, then by step, then by channel.

use super::{LEAST_STD, Layer, NORM_EPSILON, Network, Shape};
use crate::{
    Dense, Estimates, Matrix,
    curves::{sigmoid, softplus, tanh},
};

/// Rows that go through all layers together, so that their activations stay in the cache.
const BLOCK: usize = 64;

#[derive(Clone)]
struct Activations {
    shape: Shape,
    values: Vec<f32>,
}

impl Network {
    fn start(&self, windows: &[f32], width: usize) -> Activations {
        Activations {
            shape: Shape { steps: self.window, channels: width / self.window },
            values: windows.to_vec(),
        }
    }

    /// Each row of `windows` holds one window's rows, the oldest first.
    pub(super) fn forward(&self, windows: &Matrix) -> Estimates {
        let (mut outputs, mut targets) = (vec![Vec::new(); self.heads.len()], 1);
        // An empty block still tells how many targets there are.
        let blocks = windows.values().chunks(BLOCK * windows.columns()).chain([&[][..]]);
        for block in blocks {
            let trunk = through(&self.trunk, self.start(block, windows.columns()));
            for (head, outputs) in self.heads.iter().zip(&mut outputs) {
                let last = through(head, trunk.clone());
                targets = last.shape.channels;
                outputs.extend(last.values);
            }
        }
        let stds = outputs.get(1).map(|raw| raw.iter().map(|&raw| softplus(raw) + LEAST_STD).collect());
        Estimates {
            means: Matrix::new(targets, outputs.swap_remove(0)),
            stds: stds.map(|stds| Matrix::new(targets, stds)),
        }
    }

    /// Sets the moments that each normalisation serves with to those of its inputs on these windows.
    pub(super) fn measure_moments(&mut self, windows: &Matrix) {
        let mut current = self.start(windows.values(), windows.columns());
        for layer in &mut self.trunk {
            if let Layer::Norm { moments, .. } = layer {
                let channels = current.shape.channels;
                let mean = |channel: usize, of: &dyn Fn(f64) -> f64| {
                    let values = current.values.iter().skip(channel).step_by(channels);
                    values.map(|&value| of(value.into())).sum::<f64>() * channels as f64
                        / current.values.len() as f64
                };
                *moments = Matrix::from_fn(2, channels, |row, channel| {
                    let centre = mean(channel, &|value| value);
                    (if row == 0 { centre } else { mean(channel, &|value| (value - centre).powi(2)) }) as f32
                });
            }
            current = through(std::slice::from_ref(layer), current);
        }
    }
}

fn through(layers: &[Layer], mut current: Activations) -> Activations {
    pulp::Arch::new().dispatch(
        #[inline(always)]
        || {
            for layer in layers {
                let shape = layer.shape(current.shape).unwrap_or(current.shape);
                current = Activations { values: apply(layer, current, shape), shape };
            }
            current
        },
    )
}

#[inline(always)]
fn apply(layer: &Layer, Activations { shape, mut values }: Activations, after: Shape) -> Vec<f32> {
    let (Shape { steps, channels }, mut outputs) = (shape, Vec::new());
    match layer {
        Layer::Dense(dense) | Layer::Uncertain { dense, .. } => dense.apply(&values, &mut outputs),
        Layer::Relu => {
            for value in &mut values {
                *value = value.max(0.0);
            }
            outputs = values;
        }
        Layer::Norm { scale, shift, moments } => {
            let factors = scale
                .values()
                .iter()
                .zip(moments.row(1))
                .map(|(scale, variance)| scale / (variance + NORM_EPSILON).sqrt());
            let factors: Vec<f32> = factors.collect();
            for step in values.chunks_exact_mut(channels) {
                for (((value, mean), factor), shift) in
                    step.iter_mut().zip(moments.row(0)).zip(&factors).zip(shift.values())
                {
                    *value = (*value - mean) * factor + shift;
                }
            }
            outputs = values;
        }
        Layer::Convolution(dense) => {
            let mut spans = Vec::new();
            for row in values.chunks_exact(steps * channels) {
                row.windows(dense.inputs()).step_by(channels).for_each(|span| spans.extend_from_slice(span));
            }
            dense.apply(&spans, &mut outputs);
        }
        Layer::Pool => {
            for pair in values.chunks_exact(steps * channels).flat_map(|row| row.chunks_exact(2 * channels)) {
                outputs.extend(pair.iter().zip(&pair[channels..]).map(|(a, b)| a.max(*b)));
            }
        }
        Layer::Flatten => outputs = values,
        Layer::Lstm(dense) => outputs = recur(dense, &values, shape, after.channels),
        Layer::LastStep => {
            outputs
                .extend(values.chunks_exact(steps * channels).flat_map(|row| &row[(steps - 1) * channels..]));
        }
    }
    outputs
}

#[inline(always)]
fn recur(dense: &Dense, values: &[f32], Shape { steps, channels }: Shape, units: usize) -> Vec<f32> {
    let rows = values.len() / (steps * channels);
    let (mut cells, mut last) = (vec![0.0; rows * units], vec![0.0; rows * units]);
    let (mut outputs, mut joined, mut gates) = (vec![0.0; rows * steps * units], Vec::new(), Vec::new());
    for step in 0..steps {
        joined.clear();
        for (row, last) in values.chunks_exact(steps * channels).zip(last.chunks_exact(units)) {
            joined.extend_from_slice(&row[step * channels..][..channels]);
            joined.extend_from_slice(last);
        }
        dense.apply(&joined, &mut gates);
        for row in 0..rows {
            let gate = |index: usize| &gates[(4 * row + index) * units..][..units];
            let [input, forget, output, candidate] = [gate(0), gate(1), gate(2), gate(3)];
            let (cells, last) = (&mut cells[row * units..][..units], &mut last[row * units..][..units]);
            for unit in 0..units {
                cells[unit] =
                    sigmoid(forget[unit]) * cells[unit] + sigmoid(input[unit]) * tanh(candidate[unit]);
                last[unit] = sigmoid(output[unit]) * tanh(cells[unit]);
            }
            outputs[(row * steps + step) * units..][..units].copy_from_slice(last);
        }
    }
    outputs
}
