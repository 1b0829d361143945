//! Ward's minimum-variance clustering, by the nearest-neighbour chain algorithm.

struct Cluster<const N: usize> {
    centre: [f64; N],
    size: f64,
    /// The index of one of the cluster's points.
    point: usize,
}

/// The merge of two clusters, each named by one of its points.
struct Merge {
    cost: f64,
    points: [usize; 2],
}

/// The rise in the sum of squares that merging two clusters would bring.
fn cost<const N: usize>(a: &Cluster<N>, b: &Cluster<N>) -> f64 {
    a.size * b.size / (a.size + b.size) * squared_distance(&a.centre, &b.centre)
}

pub(crate) fn squared_distance<const N: usize>(a: &[f64; N], b: &[f64; N]) -> f64 {
    a.iter().zip(b).map(|(a, b)| (a - b).powi(2)).sum()
}

/// Every merge that it takes to join the points into one cluster, in no particular order.
fn find_merges<const N: usize>(points: &[[f64; N]]) -> Vec<Merge> {
    let mut clusters: Vec<Cluster<N>> = points
        .iter()
        .enumerate()
        .map(|(point, &centre)| Cluster {
            centre,
            size: 1.0,
            point,
        })
        .collect();
    let mut chain = Vec::<Cluster<N>>::new();
    let mut merges = Vec::new();
    while clusters.len() + chain.len() > 1 {
        let Some(tip) = chain.pop().or_else(|| clusters.pop()) else {
            break;
        };
        let nearest = clusters
            .iter()
            .map(|other| cost(&tip, other))
            .enumerate()
            .min_by(|a, b| a.1.total_cmp(&b.1));
        // Two clusters merge when each is the other's nearest neighbour.
        let is_nearest = |previous: &mut Cluster<N>| {
            nearest.is_none_or(|(_, least_cost)| cost(&tip, previous) <= least_cost)
        };
        if let Some(previous) = chain.pop_if(is_nearest) {
            merges.push(Merge {
                cost: cost(&tip, &previous),
                points: [tip.point, previous.point],
            });
            let size = tip.size + previous.size;
            let centre = std::array::from_fn(|axis| {
                (tip.centre[axis] * tip.size + previous.centre[axis] * previous.size) / size
            });
            clusters.push(Cluster {
                centre,
                size,
                point: tip.point,
            });
        } else {
            chain.push(tip);
            if let Some((index, _)) = nearest {
                chain.push(clusters.swap_remove(index));
            }
        }
    }
    merges
}

/// Groups the points into `count` clusters. Returns each point's label, which is the lowest index
/// among the points of its cluster.
pub(crate) fn cluster_labels<const N: usize>(points: &[[f64; N]], count: usize) -> Vec<usize> {
    let mut merges = find_merges(points);
    merges.sort_by(|a, b| a.cost.total_cmp(&b.cost));

    // The cheapest merges make the clusters.
    let mut labels: Vec<usize> = (0..points.len()).collect();
    for merge in merges.iter().take(points.len().saturating_sub(count)) {
        let [a, b] = merge.points.map(|point| labels[point]);
        let kept = a.min(b);
        let replaced = a.max(b);
        for label in &mut labels {
            if *label == replaced {
                *label = kept;
            }
        }
    }
    labels
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn clusters_match_scipy() {
        // SciPy's fcluster(linkage(points, "ward"), 4, "maxclust"), with each cluster named by its
        // first point.
        let points: Vec<[f64; 2]> = (0..16_u32)
            .map(|i| [f64::from(i * i * 7 % 31), f64::from(i * 13 % 17) * 1.3])
            .collect();
        assert_eq!(
            cluster_labels(&points, 4),
            [0, 1, 2, 0, 4, 2, 1, 0, 4, 1, 2, 1, 4, 1, 1, 2]
        );
    }
}
