//! Groups rows by wind speed, which is the first step in fitting a power curve.

use std::collections::BTreeMap;

/// The width of a wind speed bin in m/s, as in IEC 61400-12-1.
const BIN_WIDTH: f32 = 0.5;
/// A bin with fewer rows gives no point on a curve.
const MIN_ROWS_IN_BIN: usize = 12;

/// The wind speeds and powers of the rows in one bin of wind speed.
#[derive(Default)]
pub(crate) struct WindBin {
    pub(crate) winds: Vec<f32>,
    pub(crate) powers: Vec<f32>,
}

/// Sorts pairs of wind speed and power into bins, and returns the bins that have enough rows, by
/// ascending wind speed. Pairs in which either value is not positive are skipped.
pub(crate) fn wind_bins(
    samples: impl Iterator<Item = (f32, f32)>,
) -> impl Iterator<Item = WindBin> {
    let mut bins = BTreeMap::<u32, WindBin>::new();
    for (wind, power) in samples {
        if wind > 0.0 && power > 0.0 {
            let bin = bins.entry((wind / BIN_WIDTH) as u32).or_default();
            bin.winds.push(wind);
            bin.powers.push(power);
        }
    }
    bins.into_values()
        .filter(|bin| bin.winds.len() >= MIN_ROWS_IN_BIN)
}
