//! The table of daily statistics. Each looks for one shape of fault, and each has one CUSUM on every channel.
//!
//! To add one, write its function, and give it a line in [`STATISTICS`] and an allowance and a limit in the
//! settings. Its scale is then fitted like the others', and it shares their budget.

use rotorwatch_domain::{Measure, stats};

use super::day::{BLOCKS, Block, BlockValues, ROWS_PER_BLOCK};
use crate::{Settings, alarms::wording::Wording};

/// One channel's day, as the statistics see it.
pub(crate) struct ChannelDay {
    /// Each block's departure from the baseline, less the peers' share.
    pub(crate) departures: BlockValues,
    /// The rows and the load behind each of those.
    pub(crate) blocks: [Block; BLOCKS],
}

pub(crate) struct Statistic {
    /// Limits and snapshots store its figures under this name.
    pub(crate) name: &'static str,
    /// What an alarm's band calls it.
    pub(crate) name_for_users: Measure,
    /// Its value in the channel's unit. It is NaN on a day that says nothing of this shape of fault.
    pub(crate) measure: fn(&ChannelDay, &Settings) -> f32,
    /// Whether it is a mean of the departures, and so zero in health. Otherwise its healthy value is fitted.
    pub(crate) is_mean: bool,
    /// Whether it is charted for temperatures alone.
    pub(crate) is_thermal: bool,
    pub(crate) allowance: fn(&Settings) -> f32,
    pub(crate) limit: fn(&Settings) -> f32,
    /// What an alarm on a temperature says if this statistic alone shows the fault.
    pub(crate) wording: Wording,
}

/// The position of the plain mean in [`STATISTICS`]. Baselines, sizes and the charts for information go by it.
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
        weighted_sum
            / self
                .known_blocks()
                .map(|(_, block)| weight_of(block))
                .sum::<f32>()
    }

    pub(crate) fn rows(&self) -> u32 {
        self.known_blocks().map(|(_, block)| block.rows).sum()
    }
}

/// Friction, a step and lost power show at every hour of the day.
fn mean(day: &ChannelDay, _: &Settings) -> f32 {
    day.weighted_mean(|block| block.weight)
}

/// Lost cooling shows where the losses are, and they go with the square of the load.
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

/// A fan or a pump that cuts out makes some hours far hotter than the rest of their day.
fn hottest_spell(day: &ChannelDay, _: &Settings) -> f32 {
    /// With fewer blocks, the median is no guide to the rest of the day.
    const FEWEST_BLOCKS: usize = 3;
    let mostly_full = day
        .known_blocks()
        .filter(|(_, block)| 3 * block.rows >= 2 * ROWS_PER_BLOCK);
    let departures: Vec<f32> = mostly_full.map(|(departure, _)| departure).collect();
    if departures.len() < FEWEST_BLOCKS {
        return f32::NAN;
    }
    departures.iter().copied().fold(f32::MIN, f32::max) - stats::median(departures)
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
    fn a_hand_worked_day() {
        // Mean: (9 + 18 + 72 + 90) / 30. By load: (9 × 0.25 × 2 + 9 × 8) / (9 × 0.25 + 9).
        // Spell: 8 less the median of 1, 2 and 8, as the last block has too few rows to count.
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
