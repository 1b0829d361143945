//! The cluster filter of Bangalore et al. 2017: rows that lie far from their cluster of operating points.

use rotorwatch_domain::{Condition, Role, SignalName, stats};

use crate::{Screened, ward};

/// With dozens, nearly every row would be odd in one.
const AXES: usize = 8;
const CLUSTERS: usize = 12;
/// Rows less likely than this are left out.
const TAIL: f32 = 0.025;
/// Ward's method is quadratic, so it runs on this many evenly spaced rows, and the rest join the nearest cluster.
const SAMPLE: usize = 1200;
const FEWEST_ROWS: usize = 500;
/// Added to each variance, in standardised units. At rated power a controller leaves next to none.
const LEAST_VARIANCE: f64 = 0.01;

type Point = [f64; AXES];

/// The axes are the first of `signals`, which as in the paper are a model's targets and inputs. Without any they are
/// wind, load, speed and pitch.
pub(crate) fn mark(rows: &mut Screened, signals: &[SignalName]) {
    let normal: Vec<usize> = (0..rows.times.len())
        .filter(|&row| rows.conditions[row] == Condition::Normal)
        .collect();
    if normal.len() < FEWEST_ROWS {
        return;
    }
    let columns: Vec<&[f32]> = signals
        .iter()
        .filter_map(|name| rows.values(name))
        .collect();
    let raw = |row: usize| -> [f32; AXES] {
        let usual = [
            rows.input(Role::WindSpeed, row),
            rows.load(row),
            rows.speed(row),
            rows.input(Role::Pitch, row),
        ];
        std::array::from_fn(|axis| match columns.is_empty() {
            true => usual.get(axis).copied().unwrap_or(0.0),
            false => columns.get(axis).map_or(0.0, |values| values[row]),
        })
    };
    let moments: [(f32, f32); AXES] = std::array::from_fn(|axis| {
        let centre = stats::mean(normal.iter().map(|&row| raw(row)[axis]));
        (
            centre,
            stats::mean(normal.iter().map(|&row| (raw(row)[axis] - centre).powi(2))).sqrt(),
        )
    });
    let standardised = |values: [f32; AXES]| {
        std::array::from_fn(|axis| {
            Some((values[axis] - moments[axis].0) / moments[axis].1)
                .filter(|z| z.is_finite())
                .map_or(0.0, f64::from)
        })
    };
    let distances = distances(
        &normal
            .iter()
            .map(|&row| standardised(raw(row)))
            .collect::<Vec<Point>>(),
    );
    let limit = log_logistic_quantile(&distances, 1.0 - TAIL);
    for (&row, _) in normal
        .iter()
        .zip(distances)
        .filter(|(_, distance)| *distance > limit)
    {
        rows.conditions[row] = Condition::Outlier;
    }
}

fn centre<'a>(points: impl Iterator<Item = &'a Point>) -> Point {
    let (sum, count) = points.fold(([0.0; AXES], 0.0), |(sum, count), point| {
        (
            std::array::from_fn(|axis| sum[axis] + point[axis]),
            count + 1.0,
        )
    });
    sum.map(|sum: f64| sum / count)
}

/// Each point's Mahalanobis distance from its cluster.
fn distances(points: &[Point]) -> Vec<f32> {
    let sample: Vec<Point> = points
        .iter()
        .step_by(points.len().div_ceil(SAMPLE))
        .copied()
        .collect();
    let labels = ward::labels(&sample, CLUSTERS);
    let of = |label: usize| {
        sample
            .iter()
            .zip(&labels)
            .filter(move |(_, own)| **own == label)
            .map(|(point, _)| point)
    };
    let centres: Vec<Point> = (0..sample.len())
        .filter(|&point| labels[point] == point)
        .map(|label| centre(of(label)))
        .collect();
    let mut clusters = vec![Vec::new(); centres.len()];
    for (index, point) in points.iter().enumerate() {
        let nearest = centres
            .iter()
            .map(|centre| ward::squared_distance(point, centre))
            .enumerate()
            .min_by(|a, b| a.1.total_cmp(&b.1));
        clusters[nearest.map_or(0, |(cluster, _)| cluster)].push(index);
    }
    let mut distances = vec![0.0; points.len()];
    for members in clusters {
        let own: Vec<Point> = members.iter().map(|&index| points[index]).collect();
        members
            .iter()
            .zip(mahalanobis(&own))
            .for_each(|(&index, distance)| distances[index] = distance);
    }
    distances
}

/// Whitens the points one axis at a time, as a Cholesky factor does, and gives their lengths.
fn mahalanobis(points: &[Point]) -> Vec<f32> {
    let mean = centre(points.iter());
    let covariance = |a: usize, b: usize| {
        points
            .iter()
            .map(|p| (p[a] - mean[a]) * (p[b] - mean[b]))
            .sum::<f64>()
            / points.len() as f64
    };
    let mut lower = [[0.0; AXES]; AXES];
    for a in 0..AXES {
        for b in 0..=a {
            let rest = covariance(a, b) - (0..b).map(|k| lower[a][k] * lower[b][k]).sum::<f64>();
            lower[a][b] = if a == b {
                (rest + LEAST_VARIANCE).sqrt()
            } else {
                rest / lower[b][b]
            };
        }
    }
    let length = |point: &Point| {
        let mut white = [0.0; AXES];
        for a in 0..AXES {
            white[a] = (point[a] - mean[a] - (0..a).map(|k| lower[a][k] * white[k]).sum::<f64>())
                / lower[a][a];
        }
        ward::squared_distance(&white, &[0.0; AXES]).sqrt() as f32
    };
    points.iter().map(length).collect()
}

/// Of the log-logistic distribution that has the values' quartiles, which the outliers themselves do not move.
fn log_logistic_quantile(values: &[f32], p: f32) -> f32 {
    let [low, median, high] = [0.25, 0.5, 0.75].map(|p| stats::quantile(values.iter().copied(), p));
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
        // The covariance is [[2.51, 1.5], [1.5, 2.51]] with the floor, of eigenvalues 4.01 and 1.01.
        let points = [[2.0, 2.0], [-2.0, -2.0], [1.0, -1.0], [-1.0, 1.0]]
            .map(|[x, y]| [x, y, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0]);
        let distances = mahalanobis(&points);
        assert!(
            (distances[0] - (8.0_f32 / 4.01).sqrt()).abs() < 1e-5
                && (distances[2] - (2.0_f32 / 1.01).sqrt()).abs() < 1e-5
        );
    }
}
