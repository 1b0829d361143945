//! Where training ends and monitoring begins, if no date is given.

use jiff::ToSpan;
use rotorwatch_domain::{Recipe, Span, Timestamp};

/// A gap of this length divides the days that have rows into separate stretches.
const STRAY_GAP: Span = Span::days(60);
/// A stretch with fewer days than this is ignored, unless no stretch is longer.
const STRAY_DAYS: usize = 7;
/// With at least this many months of rows, training takes the first `TRAINING_MONTHS`.
const LONG_HISTORY_MONTHS: i32 = 18;
const TRAINING_MONTHS: i32 = 12;

/// The share of the days that the recipes train on, if all of them name the same one.
pub fn agreed_share<'a>(recipes: impl IntoIterator<Item = &'a Recipe>) -> Option<f64> {
    let mut shares = recipes.into_iter().map(|recipe| recipe.split.train);
    let first = shares.next()??;
    shares.all(|share| share == Some(first)).then_some(first)
}

/// The end of the training period. `days` are the days that have rows, in ascending order. Returns
/// `None` if there are none.
///
/// Training takes the given `share` of the days. With no share, it takes the first year, or the
/// first two thirds if the rows span less than 18 months.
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
    if share.is_none() && *days.last()? + Span::DAY >= after_months(LONG_HISTORY_MONTHS) {
        return Some(after_months(TRAINING_MONTHS));
    }

    let training_days = match share {
        Some(share) => (share * days.len() as f64) as usize,
        None => 2 * days.len() / 3,
    };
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
        default_split(&days.collect::<Vec<_>>(), share).map(Timestamp::format_date)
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
