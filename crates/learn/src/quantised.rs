//! Weights in 16 bits: whole multiples of a step, which is chosen from the largest weight.

/// The mask of an `f32`'s exponent.
const EXPONENT_BITS: u32 = 0x7f80_0000;

/// Values in 16 bits. Each value is its count times `step`.
#[derive(Clone, Debug, PartialEq)]
pub struct Quantised {
    pub counts: Box<[i16]>,
    pub step: f32,
}

/// The smallest power of two that, as the step, lets the largest value's count fit in an `i16`.
#[inline(always)]
fn step_of(values: &[f32]) -> f32 {
    /// The floor on the step, which values that are all zero need.
    const MIN_STEP: f32 = 1.0 / (1 << 30) as f32;
    let largest_exponent = values
        .iter()
        .map(|value| value.to_bits() & EXPONENT_BITS)
        .fold(0, u32::max);
    // This puts the largest count between 2^14 and 2^15.
    (f32::from_bits(largest_exponent) / (1 << 14) as f32).max(MIN_STEP)
}

/// Rounds to the nearest `i16`, with ties to even. Unlike a cast, this is vectorised.
#[inline(always)]
fn nearest_count(steps: f32) -> i16 {
    /// Floats of this size are whole numbers, so adding it leaves the rounded number in the lowest
    /// bits.
    const ROUNDER: f32 = (3 << 22) as f32;
    const MAX_COUNT: f32 = i16::MAX as f32;
    (steps.clamp(-MAX_COUNT, MAX_COUNT) + ROUNDER).to_bits() as i16
}

impl Quantised {
    /// Whether `number` is a valid step: a positive, normal power of two.
    pub fn is_step(number: f32) -> bool {
        number.is_normal() && number.to_bits() & EXPONENT_BITS == number.to_bits()
    }

    /// Rounds each value to the nearest multiple of the step.
    #[inline(always)]
    pub(crate) fn nearest(values: &[f32]) -> Self {
        let step = step_of(values);
        let inverse_step = step.recip();
        let mut counts: Box<[i16]> = vec![0; values.len()].into();
        for (count, value) in counts.iter_mut().zip(values) {
            *count = nearest_count(value * inverse_step);
        }
        Self { counts, step }
    }

    /// Returns `None` unless 16 bits hold these values exactly. They do for the weights of a
    /// [rounded](crate::smooth::Network::rounded) network.
    pub fn exactly(values: &[f32]) -> Option<Self> {
        pulp::Arch::new().dispatch(
            #[inline(always)]
            || {
                let nearest = Self::nearest(values);
                let mut changed_bits = 0;
                for (&count, value) in nearest.counts.iter().zip(values) {
                    changed_bits |= (f32::from(count) * nearest.step).to_bits() ^ value.to_bits();
                }
                (changed_bits == 0 && nearest.step.is_finite()).then_some(nearest)
            },
        )
    }

    pub fn to_floats(&self) -> Vec<f32> {
        self.counts
            .iter()
            .map(|&count| f32::from(count) * self.step)
            .collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_largest_value_keeps_15_bits() {
        let nearest = Quantised::nearest(&[3.999_99, -0.1, 1e-5, 2.0, -3.999_99]);
        assert_eq!(
            nearest,
            Quantised {
                counts: [32_767, -819, 0, 16_384, -32_767].into(),
                step: 1.0 / 8192.0
            }
        );
    }

    #[test]
    fn only_values_that_lose_nothing_are_held_exactly() {
        let values = [-1.5, 0.0, 0.25, 1.0 / 16_384.0];
        assert_eq!(Quantised::exactly(&values).unwrap().to_floats(), values);
        for misfit in [0.1, 1.0 / 32_768.0, -0.0, f32::NAN, f32::INFINITY] {
            assert_eq!(Quantised::exactly(&[-1.5, misfit]), None, "{misfit}");
        }
    }
}
