//! Simulated ten-minute operating points to pretrain on: a Monte Carlo sample of our engineering model, or a
//! table of the user's own.

use std::collections::BTreeMap;

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rotorwatch_domain::{Derived, Error, Result};

use crate::{normal, turbine::POWER_COEFFICIENT, wake};

const COLUMNS: [&str; 6] = [
    "wind_speed",
    "wind_speed_std",
    "row_spacing",
    "wake_angle",
    "turbines_upstream",
    "power",
];
const FEWEST_ROWS: usize = 100;
/// In m/s. Half of the points lie in the lower third, where the power still moves.
const WIND_RANGE: (f64, f64) = (3.0, 25.0);
/// The share of the points in free wind.
const FREE: f64 = 0.3;
const MOST_UPSTREAM: u32 = 5;
/// Across the rotor in diameters, with the share of its area that each strip stands for.
const STRIPS: [(f64, f64); 5] = [
    (-0.4, 0.1424),
    (-0.2, 0.2311),
    (0.0, 0.253),
    (0.2, 0.2311),
    (0.4, 0.1424),
];
/// Gauss-Hermite points and weights, for the mean over the gusts.
const GUSTS: [(f64, f64); 5] = [
    (-2.857, 0.01126),
    (-1.3556, 0.22208),
    (0.0, 0.53332),
    (1.3556, 0.22208),
    (2.857, 0.01126),
];

/// Columns by name: a role or a derived input, with `_std`, `_min` or `_max` for those statistics. The units are the
/// standard ones.
pub struct Database(BTreeMap<String, Vec<f32>>);

impl Database {
    /// The wind is what the nacelle's anemometer would read. The power follows from the whole rotor's wind, in
    /// Jensen's wakes and normal gusts.
    pub fn monte_carlo(rated_kw: f64, diameter_m: f64, points: usize, seed: u64) -> Self {
        let mut rng = ChaCha8Rng::seed_from_u64(seed);
        let rows: Vec<[f64; 6]> = (0..points)
            .map(|_| point(rated_kw, diameter_m, &mut rng))
            .collect();
        let column = |index: usize| rows.iter().map(|row| row[index] as f32).collect();
        Self(
            COLUMNS
                .iter()
                .enumerate()
                .map(|(index, &name)| (name.to_owned(), column(index)))
                .collect(),
        )
    }

    /// Numbers under one line of names, parted by commas, semicolons or tabs. A column with no number is passed over.
    pub fn from_csv(bytes: &[u8]) -> Result<Self> {
        std::str::from_utf8(bytes)
            .map_err(|_| Error::invalid("the simulations are not UTF-8 text; save them so"))?;
        let delimiter = bytes
            .iter()
            .copied()
            .find(|byte| b",;\t".contains(byte))
            .unwrap_or(b',');
        let mut reader = csv::ReaderBuilder::new()
            .trim(csv::Trim::All)
            .delimiter(delimiter)
            .flexible(true)
            .from_reader(bytes);
        let names: Vec<String> = reader
            .headers()
            .map_err(Error::invalid_from)?
            .iter()
            .map(str::to_lowercase)
            .collect();
        let mut records = reader
            .records()
            .collect::<Result<Vec<_>, _>>()
            .map_err(Error::invalid_from)?;
        records.retain(|record| !record.as_slice().is_empty());
        let line = |record: &csv::StringRecord| record.position().map_or(0, csv::Position::line);
        if let Some(long) = records
            .iter()
            .find(|record| record.iter().skip(names.len()).any(|cell| !cell.is_empty()))
        {
            return Err(
                Error::invalid("it has more cells than the first has names").at_line(line(long))
            );
        }
        let mut columns = Vec::new();
        for (index, name) in names.iter().enumerate() {
            let values = records.iter().map(|record| {
                let cell = record.get(index).unwrap_or_default();
                let number = cell.parse().ok().filter(|value: &f32| value.is_finite());
                number.ok_or_else(|| {
                    Error::invalid(format!("{cell:?} in column {name} is not a number"))
                        .at_line(line(record))
                })
            });
            if values.clone().any(|value| value.is_ok()) {
                columns.push((name.clone(), values.collect::<Result<Vec<f32>>>()?));
            }
        }
        let rows = columns.first().map_or(0, |(_, values)| values.len());
        let count = columns.len();
        let database = Self(columns.into_iter().collect());
        if rows < FEWEST_ROWS {
            return Err(Error::invalid(format!(
                "there are {rows} simulations, and {FEWEST_ROWS} are needed"
            )));
        }
        if database.0.len() < count {
            return Err(Error::invalid(
                "two columns of the simulations have one name",
            ));
        }
        Ok(database)
    }

    pub fn column(&self, name: &str) -> Result<&[f32]> {
        self.0.get(name).map(Vec::as_slice).ok_or_else(|| {
            let known = self.0.keys().cloned().collect::<Vec<_>>().join(", ");
            Error::precondition(format!(
                "the simulations have no column {name}, only {known}; add it, or take it out of the recipe"
            ))
        })
    }
}

fn point(rated_kw: f64, diameter_m: f64, rng: &mut ChaCha8Rng) -> [f64; 6] {
    let free = WIND_RANGE.0 + (WIND_RANGE.1 - WIND_RANGE.0) * rng.random::<f64>().powf(1.6);
    // The normal turbulence model of IEC 61400-1, from a calm sea to rough land.
    let ambient = rng.random_range(0.04..0.18) * (0.75 * free + 3.8);
    let reach = f64::from(Derived::WAKE_REACH);
    let sector = f64::from(Derived::WAKE_SECTOR);
    let (spacing, angle, upstream) = match rng.random_bool(FREE) {
        true => (reach, 0.0, 0),
        false => (
            rng.random_range(2.5..reach),
            rng.random_range(-sector..sector),
            rng.random_range(1..=MOST_UPSTREAM),
        ),
    };
    let (sine, cosine) = f64::to_radians(angle).sin_cos();
    let deficit = |offset: f64| {
        let each = (1..=upstream).map(|row| f64::from(row) * spacing);
        each.map(|distance| {
            wake::deficit(free, distance * cosine, distance * sine + offset).powi(2)
        })
        .sum::<f64>()
        .sqrt()
    };
    let cubes = STRIPS
        .iter()
        .map(|&(offset, share)| share * (free * (1.0 - deficit(offset))).powi(3));
    let effective = cubes.sum::<f64>().cbrt();
    // A wake stirs the air in proportion to the wind that it takes.
    let std = ambient.hypot(0.4 * free * deficit(0.0));
    let per_cube =
        0.5e-3 * 1.225 * std::f64::consts::PI * (diameter_m / 2.0).powi(2) * POWER_COEFFICIENT;
    let power = GUSTS.iter().map(|&(gust, weight)| {
        weight * (per_cube * (effective + gust * std).max(0.0).powi(3)).min(rated_kw)
    });
    let measured = free * (1.0 - deficit(0.0)) * (1.0 + 0.01 * normal(rng));
    [measured, std, spacing, angle, upstream.into(), power.sum()]
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn in_free_light_wind_the_power_follows_the_mean_cube() {
        // ½ρAcp is 1.6755 kW s³/m³, and a normal wind's mean cube is u³ + 3uσ².
        let database = Database::monte_carlo(2000.0, 90.0, 30_000, 1);
        let [wind, std, _, _, upstream, power] = COLUMNS.map(|name| database.column(name).unwrap());
        let light =
            (0..30_000).filter(|&row| upstream[row] == 0.0 && (4.0..5.5).contains(&wind[row]));
        let ratios = light.map(|row| {
            power[row] / (1.6755 * (wind[row].powi(3) + 3.0 * wind[row] * std[row].powi(2)))
        });
        assert!((rotorwatch_domain::stats::mean(ratios) - 1.0).abs() < 0.01);
        assert!(power.iter().all(|power| (0.0..=2000.1).contains(power)));
    }

    #[test]
    fn a_faulty_file_is_refused_with_the_place() {
        let rows = "5, 300\n".repeat(100);
        let read = |text: String| {
            Database::from_csv(text.as_bytes()).and_then(|read| Ok(read.column("power")?.len()))
        };
        assert_eq!(read(format!("\u{feff}wind_speed,Power\n{rows}")), Ok(100));
        assert_eq!(
            read(format!(
                "wind_speed;power;remark\n{};;\n",
                rows.replace(',', ";")
            )),
            Ok(100)
        );
        let cases = [
            (
                format!("wind_speed,power\n{rows}6,1,500\n"),
                "line 102: it has more cells",
            ),
            (
                format!("wind_speed,power\n{rows}6,much\n"),
                "line 102: \"much\" in column power",
            ),
            (
                format!("wind_speed,power\n{rows}6\n"),
                "line 102: \"\" in column power",
            ),
            (
                format!("wind_speed,kw\n{rows}"),
                "no column power, only kw, wind_speed",
            ),
            (format!("power,power\n{rows}"), "one name"),
            (String::new(), "0 simulations"),
        ];
        for (text, cause) in cases {
            assert!(read(text).unwrap_err().message.contains(cause), "{cause}");
        }
    }
}
