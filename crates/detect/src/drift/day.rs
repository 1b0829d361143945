//! One signal's residuals over one day, summed in blocks of 90 minutes.
//!
//! Ten-minute residuals are far from independent, and a day's nearly are. So the charts move once a day, by
//! statistics of its blocks.

use rotorwatch_domain::{Span, Timestamp};

use crate::{Limits, limits::Target, rows::Residual};

pub(crate) const BLOCKS: usize = 16;
pub(crate) const ROWS_PER_BLOCK: u32 = 9;

/// One value for each block of a day; NaN where there is none.
pub(crate) type BlockValues = [f32; BLOCKS];

/// The sums of one block's rows.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Block {
    pub(crate) rows: u32,
    /// Each row of a temperature weighs 1. A row of power weighs more the surer the model is of it.
    pub(crate) weight: f32,
    /// Of the charted values, each times its weight.
    pub(crate) weighted_sum: f32,
    /// Of the load, as a share of rated power.
    pub(crate) squared_load_sum: f32,
}

/// A signal is charted as observed less expected in its own unit. Power is charted as the percentage that is lost,
/// so that up is the harmful direction for both.
#[derive(Clone, Debug, Default)]
pub(crate) struct Day {
    pub(crate) blocks: [Block; BLOCKS],
    /// These three are in the signal's own unit.
    pub(crate) error_sum: f32,
    pub(crate) expected_sum: f32,
    pub(crate) deviation_sum: f32,
}

impl Day {
    /// `load` is the row's share of rated power.
    pub(crate) fn add(
        &mut self,
        time: Timestamp,
        residual: Residual,
        load: f32,
        target: &Target,
        limits: &Limits,
    ) {
        let (value, weight) = if target.is_power() {
            percent_lost(residual, limits)
        } else {
            (residual.error(), 1.0)
        };
        let row_of_day = (time - time.floor(Span::DAY)).per(Span::ROW) as usize;
        let block = &mut self.blocks[row_of_day / ROWS_PER_BLOCK as usize];
        block.rows += 1;
        block.weight += weight;
        block.weighted_sum += weight * value;
        block.squared_load_sum += load * load;
        self.error_sum += residual.error();
        self.expected_sum += residual.expected;
        self.deviation_sum += residual.std;
    }

    /// Makes it as if each row had been charted this much higher.
    pub(crate) fn shift(&mut self, by: f32) {
        for block in &mut self.blocks {
            block.weighted_sum += by * block.weight;
        }
    }

    pub(crate) fn rows(&self) -> u32 {
        self.blocks.iter().map(|block| block.rows).sum()
    }

    pub(crate) fn block_means(&self) -> BlockValues {
        self.blocks.map(|block| block.weighted_sum / block.weight)
    }

    /// The mean of the charted values. Like the means below, it is NaN for a day with no rows.
    pub(crate) fn mean(&self) -> f32 {
        let weighted_sum: f32 = self.blocks.iter().map(|block| block.weighted_sum).sum();
        weighted_sum / self.blocks.iter().map(|block| block.weight).sum::<f32>()
    }

    pub(crate) fn mean_error(&self) -> f32 {
        self.error_sum / self.rows() as f32
    }

    pub(crate) fn mean_expected(&self) -> f32 {
        self.expected_sum / self.rows() as f32
    }

    /// Of the standard deviations that the model gave its rows.
    pub(crate) fn mean_deviation(&self) -> f32 {
        self.deviation_sum / self.rows() as f32
    }
}

/// The percentage of the expected power that a row lacks, and the inverse of its variance.
fn percent_lost(residual: Residual, limits: &Limits) -> (f32, f32) {
    let settings = &limits.settings;
    let to_percent = 100.0
        / residual
            .expected
            .max(settings.least_expected_load * limits.rated_power);
    let variance = (residual.std * to_percent).powi(2) + settings.power_row_percent.powi(2);
    (-residual.error() * to_percent, 1.0 / variance)
}
