//! Where training ends and monitoring begins, if no date is given.

use jiff::ToSpan;
use rotorwatch_domain::{Recipe, Span, Timestamp};

/// A few days of rows that lie this far from all others do not count towards the training period.
const STRAY_GAP: Span = Span::days(60);
const STRAY_DAYS: usize = 7;

/// The share of the days that the recipes train on, if all of them name the same one.
pub fn agreed_share<'a>(recipes: impl IntoIterator<Item = &'a Recipe>) -> Option<f64> {
    let mut shares = recipes.into_iter().map(|recipe| recipe.split.train);
    let first = shares.next()??;
    shares.all(|share| share == Some(first)).then_some(first)
}

/// The end of that `share` of the days. With no share, it is the end of the first year, or of the first two thirds of
/// less than 18 months. `days` are those that have rows, in ascending order. Absent if there are none.
pub fn default_split(days: &[Timestamp], share: Option<f64>) -> Option<Timestamp> {
    let stretches: Vec<&[Timestamp]> = days
        .chunk_by(|earlier, later| *later - *earlier < STRAY_GAP)
        .collect();
    let fewest_days = stretches
        .iter()
        .map(|stretch| stretch.len())
        .max()?
        .min(STRAY_DAYS);
    let days: Vec<Timestamp> = stretches
        .into_iter()
        .filter(|stretch| stretch.len() >= fewest_days)
        .flatten()
        .copied()
        .collect();
    let first = days.first()?.civil();
    let after_months = |months: i32| {
        Timestamp::from_civil(first.saturating_add(months.months())).unwrap_or(Timestamp::MAX)
    };
    if share.is_none() && *days.last()? + Span::DAY >= after_months(18) {
        return Some(after_months(12));
    }
    let training_days = share.map_or(2 * days.len() / 3, |share| {
        (share * days.len() as f64) as usize
    });
    Some(days[training_days.clamp(1, days.len()) - 1] + Span::DAY)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Each stretch is its first day and its count of days.
    fn split(stretches: &[(&str, i64)], share: Option<f64>) -> Option<String> {
        let days = stretches.iter().flat_map(|&(from, count)| {
            (0..count).map(move |day| from.parse::<Timestamp>().unwrap() + Span::days(day))
        });
        default_split(&days.collect::<Vec<_>>(), share).map(Timestamp::date)
    }

    #[test]
    fn the_default_split_is_a_year_or_two_thirds_and_ignores_strays() {
        assert_eq!(split(&[("2020-01-01", 600)], None).unwrap(), "2021-01-01");
        assert_eq!(
            split(&[("2018-06-01", 1), ("2020-01-01", 600)], None).unwrap(),
            "2021-01-01"
        );
        assert_eq!(
            split(&[("2021-01-01", 90), ("2030-01-01", 2)], None).unwrap(),
            "2021-03-02"
        );
        assert_eq!(
            split(&[("2020-01-01", 600)], Some(0.05)).unwrap(),
            "2020-01-31"
        );
        assert_eq!(split(&[], None), None);
    }

    #[test]
    fn a_share_counts_only_if_every_recipe_names_it() {
        let usual = Recipe::default();
        let half = usual.set("split.train", "0.5").unwrap();
        assert_eq!(agreed_share([&half, &half]), Some(0.5));
        assert_eq!(agreed_share([&half, &usual]), None);
    }
}
