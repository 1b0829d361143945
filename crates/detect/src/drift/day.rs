//! One signal's residuals over one day, summed in blocks of 90 minutes.
//!
//! Consecutive ten-minute residuals are strongly correlated, while daily ones are nearly
//! independent. So the charts advance once a day, using statistics of that day's blocks.

use rotorwatch_domain::{Span, Timestamp};

use crate::{Limits, limits::Target, rows::Residual};

/// The number of blocks in a day.
pub(crate) const BLOCKS: usize = 16;
pub(crate) const ROWS_PER_BLOCK: u32 = 9;

/// One value for each block of a day; NaN where there is none.
pub(crate) type BlockValues = [f32; BLOCKS];

/// The sums of one block's rows.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Block {
    pub(crate) rows: u32,
    /// The sum of the rows' weights. A row of power is weighted by the inverse of its variance. Any
    /// other row has weight 1.
    pub(crate) weight: f32,
    /// The sum of the charted values, each multiplied by its weight.
    pub(crate) weighted_sum: f32,
    /// The sum of the rows' squared loads.
    pub(crate) squared_load_sum: f32,
}

/// The sums of one signal's day.
///
/// A signal is charted as observed minus expected, in its unit. Power is charted as the percentage
/// that is lost, so that up is the harmful direction for both power and temperatures.
#[derive(Clone, Debug, Default)]
pub(crate) struct Day {
    pub(crate) blocks: [Block; BLOCKS],
    /// The sum of observed minus expected. This sum and the next two are in the signal's unit.
    pub(crate) error_sum: f32,
    pub(crate) expected_sum: f32,
    pub(crate) deviation_sum: f32,
}

impl Day {
    /// Adds a row. `load` is its power as a share of rated power.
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

    /// Adds `offset` to the charted value of every row so far.
    pub(crate) fn shift(&mut self, offset: f32) {
        for block in &mut self.blocks {
            block.weighted_sum += offset * block.weight;
        }
    }

    pub(crate) fn rows(&self) -> u32 {
        self.blocks.iter().map(|block| block.rows).sum()
    }

    pub(crate) fn block_means(&self) -> BlockValues {
        self.blocks.map(|block| block.weighted_sum / block.weight)
    }

    /// The weighted mean of the charted values. Like the means below, it is NaN if the day has no
    /// rows.
    pub(crate) fn mean(&self) -> f32 {
        let weighted_sum: f32 = self.blocks.iter().map(|block| block.weighted_sum).sum();
        let total_weight: f32 = self.blocks.iter().map(|block| block.weight).sum();
        weighted_sum / total_weight
    }

    pub(crate) fn mean_error(&self) -> f32 {
        self.error_sum / self.rows() as f32
    }

    pub(crate) fn mean_expected(&self) -> f32 {
        self.expected_sum / self.rows() as f32
    }

    /// The mean of the standard deviations that the model gave the rows.
    pub(crate) fn mean_deviation(&self) -> f32 {
        self.deviation_sum / self.rows() as f32
    }
}

/// Returns the percentage of the expected power that a row has lost, and the row's weight, which is
/// the inverse of that percentage's variance.
fn percent_lost(residual: Residual, limits: &Limits) -> (f32, f32) {
    let settings = &limits.settings;
    let min_expected = settings.least_expected_load * limits.rated_power;
    let to_percent = 100.0 / residual.expected.max(min_expected);
    let variance = (residual.std * to_percent).powi(2) + settings.power_row_percent.powi(2);
    (-residual.error() * to_percent, 1.0 / variance)
}
