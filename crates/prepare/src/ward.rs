//! Ward's minimum-variance clustering, by the nearest-neighbour chain.

struct Cluster<const N: usize> {
    centre: [f64; N],
    size: f64,
    /// One of its points.
    point: usize,
}

/// The rise in the sum of squares that merging two clusters would bring.
fn cost<const N: usize>(a: &Cluster<N>, b: &Cluster<N>) -> f64 {
    a.size * b.size / (a.size + b.size) * squared_distance(&a.centre, &b.centre)
}

pub(crate) fn squared_distance<const N: usize>(a: &[f64; N], b: &[f64; N]) -> f64 {
    a.iter().zip(b).map(|(a, b)| (a - b).powi(2)).sum()
}

/// For each point, the lowest index among the points of its cluster, when `count` clusters are left.
pub(crate) fn labels<const N: usize>(points: &[[f64; N]], count: usize) -> Vec<usize> {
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
        match chain.pop_if(|before| nearest.is_none_or(|(_, least)| cost(&tip, before) <= least)) {
            Some(before) => {
                merges.push((cost(&tip, &before), tip.point, before.point));
                let size = tip.size + before.size;
                let centre = std::array::from_fn(|axis| {
                    (tip.centre[axis] * tip.size + before.centre[axis] * before.size) / size
                });
                clusters.push(Cluster {
                    centre,
                    size,
                    point: tip.point,
                });
            }
            None => chain.extend(
                [
                    Some(tip),
                    nearest.map(|(index, _)| clusters.swap_remove(index)),
                ]
                .into_iter()
                .flatten(),
            ),
        }
    }
    // The chain finds the merges out of order. The cheapest ones make the clusters.
    merges.sort_by(|a, b| a.0.total_cmp(&b.0));
    let mut labels: Vec<usize> = (0..points.len()).collect();
    for &(_, a, b) in merges.iter().take(points.len().saturating_sub(count)) {
        let kept = labels[a].min(labels[b]);
        let gone = labels[a].max(labels[b]);
        labels
            .iter_mut()
            .filter(|label| **label == gone)
            .for_each(|label| *label = kept);
    }
    labels
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn clusters_match_scipy() {
        // fcluster(linkage(points, "ward"), 4, "maxclust"), with each cluster named by its first point.
        let points: Vec<[f64; 2]> = (0..16_u32)
            .map(|i| [f64::from(i * i * 7 % 31), f64::from(i * 13 % 17) * 1.3])
            .collect();
        assert_eq!(
            labels(&points, 4),
            [0, 1, 2, 0, 4, 2, 1, 0, 4, 1, 2, 1, 4, 1, 1, 2]
        );
    }
}
