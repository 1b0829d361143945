use burn::tensor::{Tensor, backend::Backend};
use serde::{Deserialize, Serialize};

/// Both have the decays that their authors suggest.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Optimiser {
    Adam,
    Adadelta,
}

const EPSILON: f32 = 1e-7;

/// What an optimiser remembers of one parameter.
pub(super) struct Moments<B: Backend>([Tensor<B, 2>; 2]);

impl<B: Backend> Moments<B> {
    pub(super) fn new(like: &Tensor<B, 2>) -> Self {
        Self([like.zeros_like(), like.zeros_like()])
    }

    /// What to take from the parameter at this step, counting from 1.
    pub(super) fn change(
        &mut self,
        optimiser: Optimiser,
        gradient: Tensor<B, 2>,
        rate: f32,
        step: usize,
    ) -> Tensor<B, 2> {
        let blend = |old: &mut Tensor<B, 2>, new: Tensor<B, 2>, decay: f32| {
            old.inplace(|old| old * decay + new * (1.0 - decay))
        };
        let ([first, second], square) = (&mut self.0, gradient.clone() * gradient.clone());
        match optimiser {
            Optimiser::Adam => {
                // A dead unit's gradient is zero. This trace keeps its moments from becoming subnormal, and slow.
                blend(first, gradient + 1e-20, 0.9);
                blend(second, square + 1e-30, 0.999);
                let filled = |decay: f32| 1.0 - libm::powf(decay, step as f32);
                let root = filled(0.999).sqrt();
                first.clone() / (second.clone().sqrt() + EPSILON * root) * (rate * root / filled(0.9))
            }
            Optimiser::Adadelta => {
                blend(second, square + 1e-30, 0.95);
                let change = gradient * ((first.clone() + EPSILON) / (second.clone() + EPSILON)).sqrt();
                blend(first, change.clone() * change.clone() + 1e-30, 0.95);
                change * rate
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use burn::backend::Flex;

    use super::*;
    use crate::samples::assert_near;

    #[test]
    fn three_steps_down_a_parabola_match_pytorch() {
        // torch.optim.Adam(lr=0.1, eps=1e-7) and Adadelta(lr=100, rho=0.95, eps=1e-7), on x² from 1.
        for (optimiser, rate, expected) in
            [(Optimiser::Adam, 0.1, 0.70159), (Optimiser::Adadelta, 100.0, 0.60811)]
        {
            let mut x = Tensor::<Flex, 2>::ones([1, 1], &Default::default());
            let mut moments = Moments::new(&x);
            for step in 1..=3 {
                x = x.clone() - moments.change(optimiser, x * 2.0, rate, step);
            }
            assert_near(&[x.into_scalar()], &[expected], 1e-4);
        }
    }
}
