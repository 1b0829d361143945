//! The table of daily statistics. Each one detects one pattern of fault, and has one CUSUM on each
//! channel that it applies to.
//!
//! To add a statistic, write its function, add it to [`STATISTICS`], and give it an allowance and a
//! limit in the settings. Its scale is then fitted like the others', and it shares their alarm
//! budget. The snapshot's `CourseDay` record holds one size for each statistic, so the stored
//! format changes too.

use rotorwatch_domain::{Measure, stats};

use super::day::{BLOCKS, Block, BlockValues, ROWS_PER_BLOCK};
use crate::{Settings, alarms::wording::Wording};

/// With fewer blocks, their median does not represent the rest of the day.
const MIN_SPELL_BLOCKS: usize = 3;
/// A block counts for a hot spell only if it has at least two thirds of its rows.
const MIN_SPELL_BLOCK_ROWS: u32 = (2 * ROWS_PER_BLOCK).div_ceil(3);

/// One channel's day: the input of every statistic.
pub(crate) struct ChannelDay {
    /// Each block's departure from the baseline, minus the peers' share. NaN for an empty block.
    pub(crate) departures: BlockValues,
    /// Each block's row count, weight and load.
    pub(crate) blocks: [Block; BLOCKS],
}

pub(crate) struct Statistic {
    /// The name under which limits and snapshots store the statistic.
    pub(crate) name: &'static str,
    /// The name that an alarm's band gives the statistic.
    pub(crate) name_for_users: Measure,
    /// Computes the statistic in the channel's unit. Returns NaN if the day cannot show this
    /// pattern of fault.
    pub(crate) measure: fn(&ChannelDay, &Settings) -> f32,
    /// Whether the statistic is a mean of the departures, and so zero on a healthy turbine.
    /// Otherwise its healthy value is fitted.
    pub(crate) is_mean: bool,
    /// Whether the statistic is charted for temperatures only.
    pub(crate) is_thermal: bool,
    pub(crate) allowance: fn(&Settings) -> f32,
    pub(crate) limit: fn(&Settings) -> f32,
    /// What an alarm on a temperature says if this statistic alone shows the fault.
    pub(crate) wording: Wording,
}

/// The index of the daily mean in [`STATISTICS`]. Baselines, alarm sizes, and the reverse and
/// shared charts use only this statistic.
pub(crate) const MEAN: usize = 0;

pub(crate) const STATISTICS: [Statistic; 3] = [
    Statistic {
        name: "mean",
        name_for_users: Measure::DailyMean,
        measure: mean,
        is_mean: true,
        is_thermal: false,
        allowance: |settings| settings.mean_allowance,
        limit: |settings| settings.mean_limit,
        wording: Wording::Temperature { sudden: false },
    },
    Statistic {
        name: "load",
        name_for_users: Measure::LoadWeightedMean,
        measure: load_weighted_mean,
        is_mean: true,
        is_thermal: true,
        allowance: |settings| settings.load_allowance,
        limit: |settings| settings.load_limit,
        wording: Wording::HotAtLoad,
    },
    Statistic {
        name: "spell",
        name_for_users: Measure::HottestSpell,
        measure: hottest_spell,
        is_mean: false,
        is_thermal: true,
        allowance: |settings| settings.spell_allowance,
        limit: |settings| settings.spell_limit,
        wording: Wording::HotSpells,
    },
];

/// One value for each of [`STATISTICS`].
pub(crate) type PerStatistic<T> = [T; STATISTICS.len()];

impl ChannelDay {
    /// The blocks that have data, each with its departure.
    pub(crate) fn known_blocks(&self) -> impl Iterator<Item = (f32, &Block)> {
        self.departures
            .iter()
            .copied()
            .zip(&self.blocks)
            .filter(|(departure, _)| !departure.is_nan())
    }

    fn weighted_mean(&self, weight_of: fn(&Block) -> f32) -> f32 {
        let weighted_sum: f32 = self
            .known_blocks()
            .map(|(departure, block)| departure * weight_of(block))
            .sum();
        let total_weight: f32 = self.known_blocks().map(|(_, block)| weight_of(block)).sum();
        weighted_sum / total_weight
    }

    pub(crate) fn rows(&self) -> u32 {
        self.known_blocks().map(|(_, block)| block.rows).sum()
    }
}

/// The daily mean. It detects faults that show all day, such as friction, a step or lost power.
fn mean(day: &ChannelDay, _: &Settings) -> f32 {
    day.weighted_mean(|block| block.weight)
}

/// The mean weighted by squared load. It detects lost cooling, which shows in proportion to the
/// heat losses, and those grow with the square of the load.
fn load_weighted_mean(day: &ChannelDay, settings: &Settings) -> f32 {
    let squared_load_sum: f32 = day
        .known_blocks()
        .map(|(_, block)| block.squared_load_sum)
        .sum();
    if squared_load_sum < settings.least_squared_load * day.rows() as f32 {
        return f32::NAN;
    }
    day.weighted_mean(|block| block.squared_load_sum)
}

/// The hottest block minus the median block. It detects a fan or a pump that cuts out, which makes
/// a few hours far hotter than the rest of the day.
fn hottest_spell(day: &ChannelDay, _: &Settings) -> f32 {
    let departures: Vec<f32> = day
        .known_blocks()
        .filter(|(_, block)| block.rows >= MIN_SPELL_BLOCK_ROWS)
        .map(|(departure, _)| departure)
        .collect();
    if departures.len() < MIN_SPELL_BLOCKS {
        return f32::NAN;
    }

    let hottest = departures.iter().copied().fold(f32::MIN, f32::max);
    hottest - stats::median(departures)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Each block is given as its departure, its rows and its load.
    fn measured(blocks: &[(f32, u32, f32)]) -> PerStatistic<f32> {
        let mut day = ChannelDay {
            departures: [f32::NAN; BLOCKS],
            blocks: Default::default(),
        };
        for (index, &(departure, rows, load)) in blocks.iter().enumerate() {
            let weight = rows as f32;
            day.departures[index] = departure;
            day.blocks[index] = Block {
                rows,
                weight,
                weighted_sum: 0.0,
                squared_load_sum: weight * load * load,
            };
        }
        STATISTICS.map(|statistic| (statistic.measure)(&day, &Settings::default()))
    }

    #[test]
    fn statistics_match_a_worked_example() {
        // Mean: (9 + 18 + 72 + 90) / 30. By load: (9 × 0.25 × 2 + 9 × 8) / (9 × 0.25 + 9).
        // Spell: 8 minus the median of 1, 2 and 8, as the last block has too few rows to count.
        assert_eq!(
            measured(&[(1.0, 9, 0.0), (2.0, 9, 0.5), (8.0, 9, 1.0), (30.0, 3, 0.0)]),
            [6.3, 6.8, 6.0]
        );
    }

    #[test]
    fn a_short_calm_day_has_only_a_mean() {
        let [mean, by_load, spell] = measured(&[(1.0, 9, 0.1), (3.0, 9, 0.2)]);
        assert!(mean == 2.0 && by_load.is_nan() && spell.is_nan());
    }
}
