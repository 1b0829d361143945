//! Activation functions built from plain arithmetic, which vectorises and gives the same bits on
//! every processor.

/// `eˣ` with a relative error below 3e-7. The argument is clamped to ±80.
///
/// It writes `x` as `n ln 2 + remainder`, and multiplies the remainder's Taylor series by `2ⁿ`.
#[inline(always)]
pub(crate) fn exp(x: f32) -> f32 {
    /// Adding this rounds to a whole number, and leaves that number in the low bits.
    const ROUNDER: f32 = 12_582_912.0;
    /// `ln 2` is split in two. The high part has few bits, so its product with `n` is exact.
    const LN_2_HIGH: f32 = 355.0 / 512.0;
    const LN_2_LOW: f32 = -2.121_944_4e-4;
    const MAX_ARGUMENT: f32 = 80.0;
    const MANTISSA_BITS: u32 = 23;

    let x = x.clamp(-MAX_ARGUMENT, MAX_ARGUMENT);
    let shifted = x * std::f32::consts::LOG2_E + ROUNDER;
    let n = shifted - ROUNDER;
    let remainder = x - n * LN_2_HIGH - n * LN_2_LOW;

    let tail = 1.0 / 24.0 + remainder * (1.0 / 120.0 + remainder * (1.0 / 720.0));
    let series =
        1.0 + remainder * (1.0 + remainder * (0.5 + remainder * (1.0 / 6.0 + remainder * tail)));
    let power_of_two =
        f32::from_bits((shifted.to_bits() << MANTISSA_BITS).wrapping_add(1.0_f32.to_bits()));
    series * power_of_two
}

#[inline(always)]
pub(crate) fn sigmoid(x: f32) -> f32 {
    1.0 / (1.0 + exp(-x))
}

#[inline(always)]
pub(crate) fn tanh(x: f32) -> f32 {
    2.0 * sigmoid(2.0 * x) - 1.0
}

pub(crate) fn softplus(x: f32) -> f32 {
    x.max(0.0) + libm::log1pf(exp(-x.abs()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_activations_match_the_standard_library() {
        for x in (-2000..2000).map(|step| step as f32 / 31.0) {
            let exact = f64::from(x);
            assert!((f64::from(exp(x)) / exact.exp() - 1.0).abs() < 3e-7, "{x}");
            assert!((f64::from(tanh(x)) - exact.tanh()).abs() < 3e-7, "{x}");
            assert!(
                (f64::from(softplus(x)) / exact.exp().ln_1p() - 1.0).abs() < 1e-6,
                "{x}"
            );
        }
    }
}
