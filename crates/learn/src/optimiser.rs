//! Optimisers, as burn's `SimpleOptimizer`s. Adam comes from burn. Adadelta is written here,
//! because burn has none.

use burn::{
    optim::{AdamConfig, LearningRate, SimpleOptimizer},
    record::Record,
    tensor::{Tensor, backend::Backend},
};
use serde::{Deserialize, Serialize};

/// Keras's default epsilon. The papers' networks were built with Keras.
const EPSILON: f32 = 1e-7;

/// The choice of optimiser. Each uses the decay rates that its authors suggest.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Optimiser {
    Adam,
    Adadelta,
}

pub(crate) fn adam<B: Backend>() -> impl SimpleOptimizer<B> {
    WithoutSubnormals(AdamConfig::new().with_epsilon(EPSILON).build())
}

pub(crate) fn adadelta<B: Backend>() -> impl SimpleOptimizer<B> {
    WithoutSubnormals(Adadelta)
}

/// Wraps an optimiser, and adds a constant to each gradient that is too small to move a weight.
///
/// A dead unit's gradient is zero, so its moments would otherwise decay to subnormal numbers, on
/// which a CPU is slow.
#[derive(Clone)]
struct WithoutSubnormals<O>(O);

impl<B: Backend, O: SimpleOptimizer<B>> SimpleOptimizer<B> for WithoutSubnormals<O> {
    type State<const D: usize> = O::State<D>;

    fn step<const D: usize>(
        &self,
        rate: LearningRate,
        parameter: Tensor<B, D>,
        gradient: Tensor<B, D>,
        state: Option<Self::State<D>>,
    ) -> (Tensor<B, D>, Option<Self::State<D>>) {
        const GRADIENT_OFFSET: f32 = 1e-16;
        self.0
            .step(rate, parameter, gradient + GRADIENT_OFFSET, state)
    }

    fn to_device<const D: usize>(state: Self::State<D>, device: &B::Device) -> Self::State<D> {
        O::to_device(state, device)
    }
}

/// The Adadelta optimiser of Zeiler 2012.
#[derive(Clone)]
struct Adadelta;

/// The exponential moving averages that Adadelta keeps for one parameter.
#[derive(Clone, Record)]
struct AdadeltaState<B: Backend, const D: usize> {
    squared_gradient: Tensor<B, D>,
    squared_change: Tensor<B, D>,
}

impl<B: Backend> SimpleOptimizer<B> for Adadelta {
    type State<const D: usize> = AdadeltaState<B, D>;

    fn step<const D: usize>(
        &self,
        rate: LearningRate,
        parameter: Tensor<B, D>,
        gradient: Tensor<B, D>,
        state: Option<Self::State<D>>,
    ) -> (Tensor<B, D>, Option<Self::State<D>>) {
        const DECAY: f32 = 0.95;
        let add_square = |mean: Tensor<B, D>, value: &Tensor<B, D>| {
            mean * DECAY + value.clone() * value.clone() * (1.0 - DECAY)
        };
        let state = state.unwrap_or_else(|| AdadeltaState {
            squared_gradient: gradient.zeros_like(),
            squared_change: gradient.zeros_like(),
        });

        let squared_gradient = add_square(state.squared_gradient, &gradient);
        let ratio = (state.squared_change.clone() + EPSILON) / (squared_gradient.clone() + EPSILON);
        let change = gradient * ratio.sqrt();
        let squared_change = add_square(state.squared_change, &change);

        let state = AdadeltaState {
            squared_gradient,
            squared_change,
        };
        (parameter - change * rate, Some(state))
    }

    fn to_device<const D: usize>(state: Self::State<D>, device: &B::Device) -> Self::State<D> {
        AdadeltaState {
            squared_gradient: state.squared_gradient.to_device(device),
            squared_change: state.squared_change.to_device(device),
        }
    }
}

#[cfg(test)]
mod tests {
    use burn::backend::Flex;

    use super::*;
    use crate::samples::assert_near;

    /// The value of x after three steps of minimising x², starting at 1.
    fn descend(optimiser: impl SimpleOptimizer<Flex>, rate: f64) -> f32 {
        let mut x = Tensor::<Flex, 1>::ones([1], &Default::default());
        let mut state = None;
        for _ in 0..3 {
            (x, state) = optimiser.step(rate, x.clone(), x * 2.0, state);
        }
        x.into_scalar()
    }

    #[test]
    fn three_steps_down_a_parabola_match_pytorch() {
        // torch.optim.Adam(lr=0.1, eps=1e-7) and Adadelta(lr=100, rho=0.95, eps=1e-7).
        assert_near(
            &[descend(adam(), 0.1), descend(adadelta(), 100.0)],
            &[0.70159, 0.60811],
            1e-4,
        );
    }
}
