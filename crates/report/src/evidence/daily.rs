//! The daily measures of a signal's residuals that drifts are judged by.

use rotorwatch_domain::{Band, Measure, Span, Timestamp, stats};

use super::normal_rows::NormalRow;

/// A day is cut into sixteen blocks of this length to find its hottest spell.
const BLOCK: Span = Span::seconds(90 * 60);
/// As in the detector, a block counts only if it has two thirds of its nine rows.
const MIN_BLOCK_ROWS: usize = 6;
/// As in the detector, a day needs this many blocks for their median to represent it.
const MIN_BLOCKS: usize = 3;

/// The weighted mean of the rows whose weight is finite.
fn weighted_mean(
    rows: &[NormalRow],
    value: fn(&NormalRow) -> f32,
    weight: fn(&NormalRow) -> f64,
) -> f32 {
    let mut weighted_sum = 0.0;
    let mut total_weight = 0.0;
    for row in rows.iter().filter(|row| weight(row).is_finite()) {
        weighted_sum += weight(row) * f64::from(value(row));
        total_weight += weight(row);
    }
    (weighted_sum / total_weight) as f32
}

/// The highest block's mean residual less the median block's. NaN if there are too few blocks.
fn hottest_spell(day: &[NormalRow]) -> f32 {
    let blocks =
        day.chunk_by(|earlier, later| earlier.time.floor(BLOCK) == later.time.floor(BLOCK));
    let block_means: Vec<f32> = blocks
        .filter(|block| block.len() >= MIN_BLOCK_ROWS)
        .map(|block| stats::mean(block.iter().map(NormalRow::residual)))
        .collect();
    if block_means.len() < MIN_BLOCKS {
        return f32::NAN;
    }
    let hottest = block_means.iter().copied().fold(f32::MIN, f32::max);
    hottest - stats::median(block_means)
}

fn measure_of_day(day: &[NormalRow], band: Band) -> f32 {
    let weight: fn(&NormalRow) -> f64 = match band.measure {
        Measure::LoadWeightedMean => |row| f64::from(row.power).powi(2),
        Measure::DailyMean | Measure::HottestSpell | Measure::Row => |_| 1.0,
    };
    let departure = match band.measure {
        Measure::HottestSpell => hottest_spell(day),
        _ => weighted_mean(day, NormalRow::residual, weight),
    };
    if !band.is_percent {
        return departure;
    }
    let expected = weighted_mean(day, |row| row.expected, weight);
    if expected > 0.0 {
        100.0 * departure / expected
    } else {
        f32::NAN
    }
}

/// The start of each UTC day that has the band's measure, with its value on the band's scale.
pub(super) fn measures(rows: &[NormalRow], band: Band) -> Vec<(Timestamp, f32)> {
    let day_of = |row: &NormalRow| row.time.floor(Span::DAY);
    rows.chunk_by(|earlier, later| day_of(earlier) == day_of(later))
        .map(|day| (day_of(&day[0]), measure_of_day(day, band)))
        .filter(|(_, value)| value.is_finite())
        .collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The daily measures of rows whose expected value is 50. Each block is given as its number
    /// since 1970, its count of rows, its residual and its power.
    fn values(blocks: &[(i64, i64, f32, f32)], measure: Measure, is_percent: bool) -> Vec<f32> {
        let mut rows = Vec::new();
        for &(block, count, residual, power) in blocks {
            for row in 0..count {
                let time = Timestamp::from_unix(0).unwrap() + BLOCK * block + Span::ROW * row;
                rows.push(NormalRow {
                    time,
                    observed: 50.0 + residual,
                    expected: 50.0,
                    power,
                });
            }
        }
        let band = Band {
            measure,
            centre: 0.0,
            half_width: 1.0,
            is_percent,
        };
        measures(&rows, band)
            .into_iter()
            .map(|(_, value)| value)
            .collect()
    }

    #[test]
    fn a_hand_worked_day() {
        let day = [
            (0, 9, 1.0, 0.0),
            (1, 9, 2.0, 1000.0),
            (7, 9, 8.0, 2000.0),
            (15, 3, 30.0, 0.0),
        ];
        // (9 + 18 + 72 + 90) / 30 rows, which is 12.6% of 50.
        assert_eq!(values(&day, Measure::DailyMean, false), [6.3]);
        assert_eq!(values(&day, Measure::DailyMean, true), [12.6]);
        // The weights are 1 to 4: (2 + 4 × 8) / 5.
        assert_eq!(values(&day, Measure::LoadWeightedMean, false), [6.8]);
        // The last block has too few rows, which leaves 8 less the median of 1, 2 and 8.
        assert_eq!(values(&day, Measure::HottestSpell, false), [6.0]);
    }

    #[test]
    fn days_end_at_midnight_utc_and_one_without_the_measure_has_no_point() {
        let days = [
            (15, 9, 1.0, f32::NAN),
            (16, 9, 3.0, 500.0),
            (17, 9, 5.0, 500.0),
        ];
        assert_eq!(values(&days, Measure::DailyMean, false), [1.0, 4.0]);
        assert_eq!(values(&days, Measure::LoadWeightedMean, false), [4.0]);
        assert!(values(&days, Measure::HottestSpell, false).is_empty());
    }
}
