//! Rated power, for turbines that no asset table describes.

use rotorwatch_domain::stats;

/// A turbine that has reached its rating holds at least this share of its producing rows within 2% of the top.
const PLATEAU_SHARE: f32 = 0.015;

/// The top of a turbine's power, and whether it is a plateau rather than the windiest hours of a calm spell.
fn top(power_kw: &[f32]) -> (f32, bool) {
    let producing = || power_kw.iter().copied().filter(|&power| power > 0.0);
    // Error codes such as 99999 lie far above all real values.
    let ceiling = 10.0 * stats::quantile(producing(), 0.9);
    let top = stats::quantile(producing().filter(|&power| power <= ceiling), 0.995);
    let near = producing()
        .filter(|power| (power / top - 1.0).abs() < 0.02)
        .count();
    (
        top,
        near as f32 >= PLATEAU_SHARE * producing().count() as f32 && near > 0,
    )
}

/// An estimate for each turbine. One that never reached its rating takes the farm's; NaN if none produced.
pub(crate) fn estimate(powers_kw: &[Vec<f32>]) -> Vec<f32> {
    let tops: Vec<(f32, bool)> = powers_kw.iter().map(|power| top(power)).collect();
    let highest = stats::quantile(tops.iter().map(|&(top, _)| top), 1.0);
    let usual = stats::median(
        tops.iter()
            .filter(|(_, plateau)| *plateau)
            .map(|&(top, _)| top),
    );
    let farm = if usual.is_nan() { highest } else { usual };
    tops.into_iter()
        .map(|(top, plateau)| if plateau { top } else { top.max(farm) })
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
