//! Tooltips on charts. Each point has an invisible column with an SVG `title`, so no script is
//! needed.

use std::collections::BTreeMap;

use maud::{Markup, html};

/// The columns' edges are whole numbers on an axis of this length, which is stretched over the
/// plot.
const WIDTH: f64 = 9999.0;

/// A column of a plot and its tooltip. Its edges are shares of the plot's width.
pub(crate) struct Target {
    pub(crate) from: f64,
    pub(crate) until: f64,
    pub(crate) text: String,
}

pub(crate) fn targets(targets: impl IntoIterator<Item = Target>) -> Markup {
    let edge = |share: f64| (share.clamp(0.0, 1.0) * WIDTH).round() as i32;
    html! {
        svg.hover viewBox={ "0 0 " (WIDTH) " 1" } preserveAspectRatio="none" {
            @for target in targets {
                @let left = edge(target.from);
                rect x=(left) width=((edge(target.until) - left).max(1)) height="1" {
                    title { (target.text) }
                }
            }
        }
    }
}

/// Shows each point's tooltip on the part of the plot that is nearest to the point. `points` are
/// pairs of a share of the width and a text, sorted by share.
pub(crate) fn nearest(points: Vec<(f64, String)>) -> Markup {
    let mut edges = vec![0.0];
    let shares: Vec<f64> = points.iter().map(|&(share, _)| share).collect();
    edges.extend(shares.windows(2).map(|pair| pair[0].midpoint(pair[1])));
    edges.push(1.0);
    let columns = points.into_iter().zip(edges.windows(2));
    targets(columns.map(|((_, text), edges)| Target {
        from: edges[0],
        until: edges[1],
        text,
    }))
}

/// Tooltips for a scatter plot, which is cut into `count` equal columns. `shares` pairs each row's
/// index with its share of the width. `describe` writes the tooltip of the rows in a column that
/// has any.
pub(crate) fn binned(
    count: u32,
    shares: impl Iterator<Item = (usize, f64)>,
    describe: impl Fn(&[usize]) -> String,
) -> Markup {
    let width = 1.0 / f64::from(count);
    let mut columns = BTreeMap::<u32, Vec<usize>>::new();
    for (row, share) in shares.filter(|(_, share)| (0.0..=1.0).contains(share)) {
        let column = ((share / width) as u32).min(count - 1);
        columns.entry(column).or_default().push(row);
    }
    targets(columns.iter().map(|(&column, rows)| Target {
        from: f64::from(column) * width,
        until: f64::from(column + 1) * width,
        text: describe(rows),
    }))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn neighbours_share_the_room_between_them_and_text_stays_text() {
        let drawn = nearest(vec![(0.1, "<a>".to_owned()), (0.3, "b".to_owned())]).into_string();
        assert!(
            drawn.contains(r#"<rect x="0" width="2000" height="1"><title>&lt;a&gt;</title>"#),
            "{drawn}"
        );
        assert!(
            drawn.contains(r#"<rect x="2000" width="7999" height="1"><title>b</title>"#),
            "{drawn}"
        );
    }
}
