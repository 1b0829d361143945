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
        .fold((0.0, 0.0), |(sum, count), value| {
            (sum + f64::from(value), count + 1.0)
        });
    (sum / count) as f32
}

/// The values at which a series keeps coming to rest, as a temperature does at a thermostat's setting.
///
/// Such a value is held in many separate spells, so a sensor that froze once does not make one. It also has far
/// more rows than the values next to it, so the commonest value of a coarse sensor does not make one either.
pub fn resting_values(series: &[f32]) -> Vec<f32> {
    /// A spell is at least this many equal values in a row.
    const SHORTEST_SPELL: usize = 6;
    const FEWEST_SPELLS: usize = 5;
    const LEAST_SHARE_OF_ROWS: f32 = 0.01;
    /// How many times as many rows it has as its two neighbours have on average.
    const LEAST_EXCESS: f32 = 2.5;

    let spells: Vec<&[f32]> = series
        .chunk_by(|a, b| a == b)
        .filter(|run| run.len() >= SHORTEST_SPELL)
        .collect();
    if spells.len() < FEWEST_SPELLS {
        return Vec::new();
    }
    let mut sorted: Vec<f32> = series
        .iter()
        .copied()
        .filter(|value| !value.is_nan())
        .collect();
    sorted.sort_unstable_by(f32::total_cmp);
    let groups: Vec<&[f32]> = sorted.chunk_by(|a, b| a == b).collect();
    let rows_of = |index: usize| groups.get(index).map_or(0.0, |group| group.len() as f32);
    let mut resting = Vec::new();
    for (index, group) in groups.iter().enumerate() {
        let rows_below = index.checked_sub(1).map_or(0.0, rows_of);
        let neighbour_rows = rows_below.midpoint(rows_of(index + 1));
        let stands_out = rows_of(index)
            >= (LEAST_EXCESS * neighbour_rows).max(LEAST_SHARE_OF_ROWS * sorted.len() as f32);
        if stands_out && spells.iter().filter(|spell| spell[0] == group[0]).count() >= FEWEST_SPELLS
        {
            resting.push(group[0]);
        }
    }
    resting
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
