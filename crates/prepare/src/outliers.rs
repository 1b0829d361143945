//! The cluster filter of Bangalore et al. 2017. It clusters the operating points, and marks the
//! rows that lie far from their cluster.

use rotorwatch_domain::{Condition, Role, SignalName, stats};

use crate::{
    FilteredRows,
    ward_clustering::{cluster_labels, squared_distance},
};

/// The most signals that a point has. With dozens, nearly every row would be unusual in one.
const AXES: usize = 8;
const CLUSTERS: usize = 12;
/// Rows in this upper tail of the fitted distribution of distances are outliers.
const TAIL: f32 = 0.025;
/// Ward's method takes quadratic time, so it runs on at most this many evenly spaced rows. Every
/// row then joins the nearest cluster.
const SAMPLE_ROWS: usize = 1200;
/// With fewer normal rows than this, the filter does nothing.
const MIN_ROWS: usize = 500;
/// Added to each variance, in standardised units. At rated power the controller leaves almost no
/// variance.
const VARIANCE_FLOOR: f64 = 0.01;

type Point = [f64; AXES];

/// Marks the outliers among the normal rows.
///
/// The axes are the first `AXES` of `signals`, which are a model's targets and inputs, as in the
/// paper. With no signals, the axes are wind, load, speed and pitch.
pub(crate) fn mark(rows: &mut FilteredRows, signals: &[SignalName]) {
    let normal_rows: Vec<usize> = (0..rows.times.len())
        .filter(|&row| rows.conditions[row] == Condition::Normal)
        .collect();
    if normal_rows.len() < MIN_ROWS {
        return;
    }

    let points = standardised_points(rows, &normal_rows, signals);
    let distances = distances_from_clusters(&points);
    let limit = log_logistic_quantile(&distances, 1.0 - TAIL);
    for (row, distance) in normal_rows.into_iter().zip(distances) {
        if distance > limit {
            rows.conditions[row] = Condition::Outlier;
        }
    }
}

/// A point for each of `normal_rows`, as z-scores. A missing value or an unused axis is 0.
fn standardised_points(
    rows: &FilteredRows,
    normal_rows: &[usize],
    signals: &[SignalName],
) -> Vec<Point> {
    let columns: Vec<&[f32]> = signals
        .iter()
        .filter_map(|name| rows.values(name))
        .collect();
    let raw_value = |row: usize, axis: usize| {
        if !columns.is_empty() {
            return columns.get(axis).map_or(0.0, |values| values[row]);
        }
        match axis {
            0 => rows.input(Role::WindSpeed, row),
            1 => rows.load(row),
            2 => rows.speed(row),
            3 => rows.input(Role::Pitch, row),
            _ => 0.0,
        }
    };

    let mut points = vec![[0.0; AXES]; normal_rows.len()];
    for axis in 0..AXES {
        let values = || normal_rows.iter().map(|&row| raw_value(row, axis));
        let mean = stats::mean(values());
        let deviation = stats::mean(values().map(|value| (value - mean).powi(2))).sqrt();
        for (point, value) in points.iter_mut().zip(values()) {
            let z_score = (value - mean) / deviation;
            if z_score.is_finite() {
                point[axis] = f64::from(z_score);
            }
        }
    }
    points
}

fn centre<'a>(points: impl Iterator<Item = &'a Point>) -> Point {
    let mut sums = [0.0; AXES];
    let mut count = 0.0;
    for point in points {
        for (sum, value) in sums.iter_mut().zip(point) {
            *sum += value;
        }
        count += 1.0;
    }
    sums.map(|sum| sum / count)
}

/// The centres of the clusters that Ward's method finds in a sample of the points.
fn cluster_centres(points: &[Point]) -> Vec<Point> {
    let step = points.len().div_ceil(SAMPLE_ROWS);
    let sample: Vec<Point> = points.iter().step_by(step).copied().collect();
    let labels = cluster_labels(&sample, CLUSTERS);

    // A cluster's label is the index of its first point.
    let mut centres = Vec::new();
    for label in (0..sample.len()).filter(|&index| labels[index] == index) {
        let members = (0..sample.len()).filter(|&index| labels[index] == label);
        centres.push(centre(members.map(|index| &sample[index])));
    }
    centres
}

/// Each point's Mahalanobis distance from its cluster.
fn distances_from_clusters(points: &[Point]) -> Vec<f32> {
    let centres = cluster_centres(points);
    let mut clusters = vec![Vec::new(); centres.len()];
    for (index, point) in points.iter().enumerate() {
        let nearest = centres
            .iter()
            .map(|centre| squared_distance(point, centre))
            .enumerate()
            .min_by(|a, b| a.1.total_cmp(&b.1));
        clusters[nearest.map_or(0, |(cluster, _)| cluster)].push(index);
    }

    let mut distances = vec![0.0; points.len()];
    for members in clusters {
        let member_points: Vec<Point> = members.iter().map(|&index| points[index]).collect();
        for (index, distance) in members.into_iter().zip(mahalanobis(&member_points)) {
            distances[index] = distance;
        }
    }
    distances
}

/// Each point's Mahalanobis distance from the points' mean. That is its length once the Cholesky
/// factor of the covariance has whitened it.
fn mahalanobis(points: &[Point]) -> Vec<f32> {
    let mean = centre(points.iter());
    let covariance = |a: usize, b: usize| {
        let products = points
            .iter()
            .map(|point| (point[a] - mean[a]) * (point[b] - mean[b]));
        products.sum::<f64>() / points.len() as f64
    };

    let mut lower = [[0.0; AXES]; AXES];
    for a in 0..AXES {
        for b in 0..=a {
            let explained: f64 = (0..b).map(|k| lower[a][k] * lower[b][k]).sum();
            let remainder = covariance(a, b) - explained;
            lower[a][b] = if a == b {
                (remainder + VARIANCE_FLOOR).sqrt()
            } else {
                remainder / lower[b][b]
            };
        }
    }

    let whitened_length = |point: &Point| {
        let mut whitened = [0.0; AXES];
        for a in 0..AXES {
            let explained: f64 = (0..a).map(|k| lower[a][k] * whitened[k]).sum();
            whitened[a] = (point[a] - mean[a] - explained) / lower[a][a];
        }
        squared_distance(&whitened, &[0.0; AXES]).sqrt() as f32
    };
    points.iter().map(whitened_length).collect()
}

/// The `p` quantile of the log-logistic distribution that has the same quartiles as `values`.
/// Fitting by quartiles keeps the outliers themselves from moving the limit.
fn log_logistic_quantile(values: &[f32], p: f32) -> f32 {
    let [low, median, high] = [0.25, 0.5, 0.75].map(|p| stats::quantile(values.iter().copied(), p));
    // The odds at the upper quartile are 9 times those at the lower one.
    median * libm::powf(p / (1.0 - p), libm::logf(high / low) / libm::logf(9.0))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_limit_matches_scipy() {
        // fisk(c=4, scale=2).ppf(0.975) is 4.998.
        let values: Vec<f32> = (1..10_000)
            .map(|i| 2.0 * (i as f32 / (10_000 - i) as f32).powf(0.25))
            .collect();
        assert!((log_logistic_quantile(&values, 0.975) - 4.998).abs() < 0.005);
    }

    #[test]
    fn distance_allows_for_correlation() {
        // With the floor, the covariance is [[2.51, 1.5], [1.5, 2.51]]. Its eigenvalues are 4.01
        // and 1.01.
        let points = [[2.0, 2.0], [-2.0, -2.0], [1.0, -1.0], [-1.0, 1.0]]
            .map(|[x, y]| [x, y, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0]);
        let distances = mahalanobis(&points);
        assert!(
            (distances[0] - (8.0_f32 / 4.01).sqrt()).abs() < 1e-5
                && (distances[2] - (2.0_f32 / 1.01).sqrt()).abs() < 1e-5
        );
    }
}
