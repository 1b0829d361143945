//! Robust summaries. All of them pass over NaN, and give NaN when nothing is left.

/// The value below which a share `p` lies, interpolated linearly between neighbours.
pub fn quantile(values: impl IntoIterator<Item = f32>, p: f64) -> f32 {
    let mut values: Vec<f32> = values.into_iter().filter(|value| !value.is_nan()).collect();
    if values.is_empty() {
        return f32::NAN;
    }
    let position = p * (values.len() - 1) as f64;
    let (_, &mut below, rest) = values.select_nth_unstable_by(position as usize, f32::total_cmp);
    match rest.iter().copied().min_by(f32::total_cmp) {
        Some(above) if position.fract() > 0.0 => below + (above - below) * position.fract() as f32,
        _ => below,
    }
}

pub fn median(values: impl IntoIterator<Item = f32>) -> f32 {
    quantile(values, 0.5)
}

/// The standard deviation of a normal distribution with the same median absolute deviation.
pub fn robust_std(values: &[f32]) -> f32 {
    let centre = median(values.iter().copied());
    median(values.iter().map(|value| (value - centre).abs())) / 0.674_49
}

pub fn mean(values: impl IntoIterator<Item = f32>) -> f32 {
    let (sum, count) = values
        .into_iter()
        .filter(|value| !value.is_nan())
        .fold((0.0, 0.0), |(sum, count), value| (sum + f64::from(value), count + 1.0));
    (sum / count) as f32
}

/// An angle in degrees, brought into [-180, 180).
pub fn wrap_degrees(angle: f32) -> f32 {
    (angle + 180.0).rem_euclid(360.0) - 180.0
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn summaries_match_hand_worked_values() {
        let values = [7.0, 1.0, f32::NAN, 3.0, 100.0, 4.0];
        assert_eq!(median(values), 4.0);
        assert_eq!(quantile(values, 0.125), 2.0);
        assert_eq!(quantile(values, 1.0), 100.0);
        assert_eq!(mean(values), 23.0);
        assert!((robust_std(&values) - 3.0 * 1.4826).abs() < 1e-3);
        assert!(median([]).is_nan() && mean([f32::NAN]).is_nan());
    }

    #[test]
    fn angles_wrap_to_the_nearer_side() {
        assert_eq!([350.0, -190.0, 725.0].map(wrap_degrees), [-10.0, 170.0, 5.0]);
    }
}
