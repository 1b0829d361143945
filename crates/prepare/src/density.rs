//! The air density correction of IEC 61400-12-1, as in Pandit et al. 2021, equations 2 and 3.

pub(crate) const SEA_LEVEL_HPA: f32 = 1013.3;
const SEA_LEVEL_KELVIN: f32 = 288.15;
const ZERO_CELSIUS_IN_KELVIN: f32 = 273.15;

/// The pressure of the standard atmosphere at a height above sea level.
pub(crate) fn pressure_at(height_m: f32) -> f32 {
    SEA_LEVEL_HPA * libm::powf(1.0 - 2.255_77e-5 * height_m, 5.255_88)
}

/// The wind speed at which standard air would carry the same power. Returns `wind` unchanged if
/// the temperature or the pressure is NaN.
pub(crate) fn corrected_wind(wind: f32, celsius: f32, pressure_hpa: f32) -> f32 {
    let relative_density =
        SEA_LEVEL_KELVIN / (celsius + ZERO_CELSIUS_IN_KELVIN) * pressure_hpa / SEA_LEVEL_HPA;
    if relative_density.is_nan() {
        wind
    } else {
        wind * libm::cbrtf(relative_density)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn matches_the_standard_atmosphere() {
        // At 1,000 m the standard atmosphere has 898.7 hPa, 8.5 °C and 1.1116 kg/m³.
        assert!((pressure_at(1000.0) - 898.7).abs() < 0.2);
        let expected = 10.0 * (1.1116_f32 / 1.225).cbrt();
        assert!((corrected_wind(10.0, 8.5, pressure_at(1000.0)) - expected).abs() < 2e-3);
        assert_eq!(corrected_wind(10.0, 8.5, f32::NAN), 10.0);
    }
}
