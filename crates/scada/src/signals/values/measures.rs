//! Measures of how sampled columns behave. All ignore NaN, and give NaN where too few values are
//! left.

use rotorwatch_domain::stats;

pub(super) const ROWS_PER_DAY: usize = 144;
/// A correlation needs at least a day's rows.
pub(super) const MIN_ROWS: usize = ROWS_PER_DAY;
/// Fewer rows are enough to choose between two columns that claim one role.
pub(super) const MIN_ROWS_TO_COMPARE: usize = 10;

/// The values that are not NaN.
pub(super) fn present(values: &[f32]) -> impl Iterator<Item = f32> + '_ {
    values.iter().copied().filter(|value| !value.is_nan())
}

/// The rows in which both columns have a value.
pub(super) fn pairs<'a>(
    first: &'a [f32],
    second: &'a [f32],
) -> impl Iterator<Item = (f32, f32)> + 'a {
    first
        .iter()
        .copied()
        .zip(second.iter().copied())
        .filter(|(first, second)| !first.is_nan() && !second.is_nan())
}

/// The share of the values that pass a test.
pub(super) fn share(values: impl Iterator<Item = f32>, test: impl Fn(f32) -> bool) -> f32 {
    stats::mean(values.map(|value| f32::from(test(value))))
}

/// The change from each value to the next within a day.
pub(super) fn steps(values: &[f32]) -> impl Iterator<Item = f32> + '_ {
    values.chunks(ROWS_PER_DAY).flat_map(|day| {
        present(day)
            .zip(present(day).skip(1))
            .map(|(earlier, later)| later - earlier)
    })
}

/// The standard deviation.
pub(super) fn deviation(values: &[f32]) -> f32 {
    let mean = stats::mean(values.iter().copied());
    stats::mean(values.iter().map(|value| (value - mean).powi(2))).sqrt()
}

/// The least-squares line of one column on another.
pub(super) struct Line {
    pub(super) correlation: f32,
    pub(super) slope: f32,
}

impl Line {
    pub(super) fn fit(xs: &[f32], ys: &[f32]) -> Self {
        Self::fit_on_at_least(MIN_ROWS, xs, ys)
    }

    pub(super) fn fit_on_at_least(fewest_rows: usize, xs: &[f32], ys: &[f32]) -> Self {
        if pairs(xs, ys).count() < fewest_rows {
            return Self {
                correlation: f32::NAN,
                slope: f32::NAN,
            };
        }
        let mean_x = stats::mean(pairs(xs, ys).map(|(x, _)| x));
        let mean_y = stats::mean(pairs(xs, ys).map(|(_, y)| y));
        let mut sum_xx = 0.0;
        let mut sum_xy = 0.0;
        let mut sum_yy = 0.0;
        for (x, y) in pairs(xs, ys) {
            let x = f64::from(x - mean_x);
            let y = f64::from(y - mean_y);
            sum_xx += x * x;
            sum_xy += x * y;
            sum_yy += y * y;
        }
        Self {
            correlation: (sum_xy / (sum_xx * sum_yy).sqrt()) as f32,
            slope: (sum_xy / sum_xx) as f32,
        }
    }
}

/// Each value minus the mean of its turbine and day. This removes the season and most of the
/// weather.
pub(super) fn within_days(values: &[f32]) -> Vec<f32> {
    let mut centred = Vec::with_capacity(values.len());
    for day in values.chunks(ROWS_PER_DAY) {
        let mean = stats::mean(day.iter().copied());
        centred.extend(day.iter().map(|value| value - mean));
    }
    centred
}

/// An exponential mean with a time constant of about an hour, which starts anew each day.
pub(super) fn smoothed(values: &[f32]) -> Vec<f32> {
    const WEIGHT_OF_NEW_ROW: f32 = 0.15;
    let mut smooth = Vec::with_capacity(values.len());
    for day in values.chunks(ROWS_PER_DAY) {
        let mut level = present(day).next().unwrap_or(f32::NAN);
        for &value in day {
            if !value.is_nan() {
                level += WEIGHT_OF_NEW_ROW * (value - level);
            }
            smooth.push(if value.is_nan() { value } else { level });
        }
    }
    smooth
}

/// Clamps the outermost hundredth of the values at each end, so that failure codes do not decide a
/// correlation.
pub(super) fn clipped(values: &[f32]) -> Vec<f32> {
    let low = stats::quantile(values.iter().copied(), 0.01);
    let high = stats::quantile(values.iter().copied(), 0.99);
    values
        .iter()
        .map(|&value| {
            if value < low {
                low
            } else if value > high {
                high
            } else {
                value
            }
        })
        .collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_line_matches_a_hand_worked_one() {
        // Over (0, 0), (1, 2) and (2, 1), the sums of centred products are
        // xx = 2, xy = 1 and yy = 2.
        let xs = [0.0, 1.0, 2.0, f32::NAN].repeat(50);
        let ys = [0.0, 2.0, 1.0, 9.0].repeat(50);
        let line = Line::fit(&xs, &ys);
        assert_eq!([line.correlation, line.slope], [0.5, 0.5]);
        assert!(Line::fit(&xs[..40], &ys[..40]).correlation.is_nan());
    }

    #[test]
    fn steps_skip_gaps_and_stop_at_midnight() {
        let mut values = vec![f32::NAN; 2 * ROWS_PER_DAY];
        for (row, value) in [
            (0, 1.0),
            (5, 4.0),
            (ROWS_PER_DAY, 50.0),
            (ROWS_PER_DAY + 1, 48.0),
        ] {
            values[row] = value;
        }
        assert_eq!(Vec::from_iter(steps(&values)), [3.0, -2.0]);
    }
}
