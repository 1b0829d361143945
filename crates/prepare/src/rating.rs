//! Rated power, for turbines that no asset table describes.

use rotorwatch_domain::stats;

/// A turbine has reached its rating if at least this share of its producing rows lie near its peak.
const PLATEAU_SHARE: f32 = 0.015;
/// A row is near the peak if its power differs from it by less than this share.
const PLATEAU_WIDTH: f32 = 0.02;
/// The quantile of the power that is taken as its peak.
const PEAK_QUANTILE: f64 = 0.995;
/// A power above this many times its 0.9 quantile is taken for an error code, such as 99999.
const ERROR_CODE_FACTOR: f32 = 10.0;

struct PeakPower {
    kw: f32,
    /// Whether power levels off there. If not, the peak is only the windiest hours of a calm spell.
    is_plateau: bool,
}

fn peak_power(power_kw: &[f32]) -> PeakPower {
    let producing = || power_kw.iter().copied().filter(|&power| power > 0.0);
    let ceiling = ERROR_CODE_FACTOR * stats::quantile(producing(), 0.9);
    let kw = stats::quantile(producing().filter(|&power| power <= ceiling), PEAK_QUANTILE);

    let rows_near_peak = producing()
        .filter(|power| (power / kw - 1.0).abs() < PLATEAU_WIDTH)
        .count();
    let is_plateau =
        rows_near_peak as f32 >= PLATEAU_SHARE * producing().count() as f32 && rows_near_peak > 0;
    PeakPower { kw, is_plateau }
}

/// Estimates each turbine's rated power. A turbine that never reached its rating gets at least the
/// farm's usual rating. All estimates are NaN if no turbine produced.
pub(crate) fn estimate(powers_kw: &[Vec<f32>]) -> Vec<f32> {
    let peaks: Vec<PeakPower> = powers_kw.iter().map(|power| peak_power(power)).collect();
    let highest_kw = stats::quantile(peaks.iter().map(|peak| peak.kw), 1.0);
    let plateaus = peaks.iter().filter(|peak| peak.is_plateau);
    let usual_kw = stats::median(plateaus.map(|peak| peak.kw));
    let farm_kw = if usual_kw.is_nan() {
        highest_kw
    } else {
        usual_kw
    };

    peaks
        .into_iter()
        .map(|peak| {
            if peak.is_plateau {
                peak.kw
            } else {
                peak.kw.max(farm_kw)
            }
        })
        .collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn error_codes_and_calm_spells_do_not_mislead() {
        let mut windy: Vec<f32> = (0..1000).map(|i| (i as f32 * 2.5).min(2000.0)).collect();
        windy.extend([99_999.0; 30]);
        let calm: Vec<f32> = (1..1000)
            .map(|i| 900.0 * (i as f32 / 1000.0).powi(6))
            .collect();
        assert_eq!(estimate(&[windy, calm, Vec::new()]), [2000.0; 3]);
    }
}
