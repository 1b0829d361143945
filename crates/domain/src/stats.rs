//! Statistics of series with missing values. The summaries skip NaN, and return NaN if no value is
//! left.

/// The median absolute deviation of the standard normal distribution.
const NORMAL_MAD: f32 = 0.674_49;

/// The value below which a share `p` lies, interpolated linearly between neighbours.
pub fn quantile(values: impl IntoIterator<Item = f32>, p: f64) -> f32 {
    let mut values: Vec<f32> = values.into_iter().filter(|value| !value.is_nan()).collect();
    if values.is_empty() {
        return f32::NAN;
    }
    let position = p * (values.len() - 1) as f64;
    let (_, &mut below, higher_values) =
        values.select_nth_unstable_by(position as usize, f32::total_cmp);
    match higher_values.iter().copied().min_by(f32::total_cmp) {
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
    median(values.iter().map(|value| (value - centre).abs())) / NORMAL_MAD
}

pub fn mean(values: impl IntoIterator<Item = f32>) -> f32 {
    let mut sum = 0.0;
    let mut count = 0.0;
    for value in values.into_iter().filter(|value| !value.is_nan()) {
        sum += f64::from(value);
        count += 1.0;
    }
    (sum / count) as f32
}

/// The values at which a series keeps coming to rest, as a temperature does at a thermostat's
/// setting.
///
/// A resting value is held in many separate spells, which rules out a sensor that froze once. It
/// also has far more rows than the values next to it, which rules out the commonest value of a
/// coarse sensor.
pub fn resting_values(series: &[f32]) -> Vec<f32> {
    /// A spell is at least this many equal values in a row.
    const MIN_SPELL_ROWS: usize = 6;
    const MIN_SPELLS: usize = 5;
    const MIN_SHARE_OF_ROWS: f32 = 0.01;
    /// A resting value has at least this many times the mean rows of the two values next to it.
    const MIN_EXCESS: f32 = 2.5;

    let spells: Vec<&[f32]> = series
        .chunk_by(|a, b| a == b)
        .filter(|run| run.len() >= MIN_SPELL_ROWS)
        .collect();
    if spells.len() < MIN_SPELLS {
        return Vec::new();
    }

    let mut sorted: Vec<f32> = series
        .iter()
        .copied()
        .filter(|value| !value.is_nan())
        .collect();
    sorted.sort_unstable_by(f32::total_cmp);
    // Each group holds all the rows of one distinct value.
    let groups: Vec<&[f32]> = sorted.chunk_by(|a, b| a == b).collect();
    let rows_of = |index: usize| groups.get(index).map_or(0.0, |group| group.len() as f32);

    let mut resting = Vec::new();
    for (index, group) in groups.iter().enumerate() {
        let rows_below = index.checked_sub(1).map_or(0.0, rows_of);
        let neighbour_rows = rows_below.midpoint(rows_of(index + 1));
        let min_rows = (MIN_EXCESS * neighbour_rows).max(MIN_SHARE_OF_ROWS * sorted.len() as f32);
        if rows_of(index) < min_rows {
            continue;
        }
        let value = group[0];
        let spell_count = spells.iter().filter(|spell| spell[0] == value).count();
        if spell_count >= MIN_SPELLS {
            resting.push(value);
        }
    }
    resting
}

/// Wraps an angle in degrees into [-180, 180).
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
    fn a_thermostat_rests_but_a_coarse_or_a_once_frozen_sensor_does_not() {
        let coarse: Vec<f32> = (0..5000)
            .map(|row| (30.0 + row as f32 / 20.0 % 10.0).floor())
            .collect();
        assert_eq!(resting_values(&coarse), [0.0; 0]);
        let heated: Vec<f32> = coarse.iter().map(|value| value.max(33.0)).collect();
        assert_eq!(resting_values(&heated), [33.0]);
        let fine = (0..5000).map(|row| {
            if (1000..3000).contains(&row) {
                7.0
            } else {
                (row as f32).sin()
            }
        });
        assert_eq!(resting_values(&fine.collect::<Vec<f32>>()), [0.0; 0]);
    }

    #[test]
    fn angles_wrap_to_the_nearer_side() {
        assert_eq!(
            [350.0, -190.0, 725.0].map(wrap_degrees),
            [-10.0, 170.0, 5.0]
        );
    }
}
