//! Sizes as Kubernetes writes them, such as `10Gi`.

use anyhow::{Result, bail};

/// Each suffix, and the number of bytes that it stands for.
const UNITS: [(&str, f64); 13] = [
    ("Ki", (1u64 << 10) as f64),
    ("Mi", (1u64 << 20) as f64),
    ("Gi", (1u64 << 30) as f64),
    ("Ti", (1u64 << 40) as f64),
    ("Pi", (1u64 << 50) as f64),
    ("Ei", (1u64 << 60) as f64),
    // The API server writes a size in thousandths if it is not a whole number of bytes.
    ("m", 1e-3),
    ("k", 1e3),
    ("M", 1e6),
    ("G", 1e9),
    ("T", 1e12),
    ("P", 1e15),
    ("E", 1e18),
];

/// Parses a positive quantity into a number of bytes.
pub(crate) fn bytes(quantity: &str) -> Result<u64> {
    let with_unit = UNITS
        .iter()
        .find_map(|&(unit, factor)| Some((quantity.strip_suffix(unit)?, factor)));
    let (digits, factor) = with_unit.unwrap_or((quantity, 1.0));
    match digits.parse::<f64>() {
        Ok(number) if number.is_finite() && number > 0.0 => Ok((number * factor).round() as u64),
        _ => bail!("{quantity:?} is not a size; write it like 10Gi"),
    }
}

#[cfg(test)]
mod tests {
    use super::bytes;

    #[test]
    fn sizes_compare_across_units() {
        assert_eq!(bytes("1024Mi").unwrap(), bytes("1Gi").unwrap());
        assert_eq!(bytes("1.5Gi").unwrap(), 1_610_612_736);
        assert_eq!(bytes("10G").unwrap(), bytes("1e10").unwrap());
        assert_eq!(bytes("1181116006400m").unwrap(), 1_181_116_006);
    }

    #[test]
    fn what_is_no_size_is_refused() {
        for text in ["", "Gi", "10GB", "-1Gi", "inf"] {
            assert!(bytes(text).is_err(), "{text}");
        }
    }
}
