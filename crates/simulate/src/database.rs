//! Simulated ten-minute operating points to pretrain on. They are either a Monte Carlo sample of
//! the engineering model, or a table that the user supplies.

use std::{collections::BTreeMap, f64::consts::PI};

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rotorwatch_domain::{Derived, Error, Result};

use crate::{
    process::normal,
    turbine::{POWER_COEFFICIENT, STANDARD_AIR_DENSITY},
    wake,
};

/// The columns of a Monte Carlo sample, in the order in which [`draw_point`] returns them.
const COLUMNS: [&str; 6] = [
    "wind_speed",
    "wind_speed_std",
    "row_spacing",
    "wake_angle",
    "turbines_upstream",
    "power",
];
const MIN_ROWS: usize = 100;
/// The lowest free wind speed that is drawn, in m/s.
const MIN_WIND: f64 = 3.0;
/// The highest free wind speed that is drawn, in m/s.
const MAX_WIND: f64 = 25.0;
/// Skews the draws so that half of them lie in the lowest third of the range, where the power still
/// varies with the wind.
const WIND_SKEW: f64 = 1.6;
/// The share of the points that have no turbine upstream.
const FREE_WIND_SHARE: f64 = 0.3;
const MAX_UPSTREAM: u32 = 5;
/// The smallest distance between rows of turbines that is drawn, in rotor diameters.
const MIN_SPACING: f64 = 2.5;
/// A wake adds turbulence in proportion to the wind that it takes, by this factor.
const WAKE_TURBULENCE: f64 = 0.4;
/// The standard deviation of the anemometer's relative error.
const ANEMOMETER_NOISE: f64 = 0.01;
/// Strips across the rotor: each one's offset from the hub in diameters, and its share of the area.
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

/// A table of simulated operating points, in the standard units. Each column is named after a role
/// or a derived input, with `_std`, `_min` or `_max` added for those statistics.
pub struct Database(BTreeMap<String, Vec<f32>>);

impl Database {
    /// Draws `points` operating points. The wind speed is what the nacelle's anemometer would read.
    /// The power follows from the wind over the whole rotor, with Jensen's wakes and normally
    /// distributed gusts.
    pub fn monte_carlo(rated_kw: f64, diameter_m: f64, points: usize, seed: u64) -> Self {
        let mut rng = ChaCha8Rng::seed_from_u64(seed);
        let rows: Vec<[f64; 6]> = (0..points)
            .map(|_| draw_point(rated_kw, diameter_m, &mut rng))
            .collect();

        let mut columns = BTreeMap::new();
        for (index, name) in COLUMNS.into_iter().enumerate() {
            let values = rows.iter().map(|row| row[index] as f32).collect();
            columns.insert(name.to_owned(), values);
        }
        Self(columns)
    }

    /// Reads a header line and rows of numbers, separated by commas, semicolons or tabs. A column
    /// that holds no number at all is skipped.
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

        for record in &records {
            if record.iter().skip(names.len()).any(|cell| !cell.is_empty()) {
                let error = Error::invalid("it has more cells than the first has names");
                return Err(error.at_line(line_number(record)));
            }
        }

        let mut columns = BTreeMap::new();
        let mut has_duplicate_name = false;
        for (index, name) in names.into_iter().enumerate() {
            if let Some(values) = parse_column(&records, index, &name)? {
                has_duplicate_name |= columns.insert(name, values).is_some();
            }
        }

        let rows = columns.values().next().map_or(0, Vec::len);
        if rows < MIN_ROWS {
            return Err(Error::invalid(format!(
                "there are {rows} simulations, and {MIN_ROWS} are needed"
            )));
        }
        if has_duplicate_name {
            return Err(Error::invalid(
                "two columns of the simulations have one name",
            ));
        }
        Ok(Self(columns))
    }

    pub fn column(&self, name: &str) -> Result<&[f32]> {
        self.0.get(name).map(Vec::as_slice).ok_or_else(|| {
            let available = self.0.keys().cloned().collect::<Vec<_>>().join(", ");
            Error::precondition(format!(
                "the simulations have no column {name}, only {available}; add it, or take it out \
                 of the recipe"
            ))
        })
    }
}

fn line_number(record: &csv::StringRecord) -> u64 {
    record.position().map_or(0, csv::Position::line)
}

/// Parses one column. Returns `None` if no cell holds a number, and fails if only some do.
fn parse_column(
    records: &[csv::StringRecord],
    index: usize,
    name: &str,
) -> Result<Option<Vec<f32>>> {
    let parse_cell = |record: &csv::StringRecord| {
        let cell = record.get(index).unwrap_or_default();
        match cell.parse::<f32>() {
            Ok(value) if value.is_finite() => Ok(value),
            _ => {
                let error = Error::invalid(format!("{cell:?} in column {name} is not a number"));
                Err(error.at_line(line_number(record)))
            }
        }
    };
    if records.iter().all(|record| parse_cell(record).is_err()) {
        return Ok(None);
    }
    let values = records.iter().map(parse_cell).collect::<Result<_>>()?;
    Ok(Some(values))
}

/// The evenly spaced line of turbines upstream of the simulated one.
struct Upstream {
    /// The distance between neighbours, in rotor diameters.
    spacing: f64,
    /// The angle between the line and the wind, in degrees.
    angle: f64,
    turbines: u32,
}

impl Upstream {
    fn draw(rng: &mut ChaCha8Rng) -> Self {
        let reach = f64::from(Derived::WAKE_REACH);
        let sector = f64::from(Derived::WAKE_SECTOR);
        if rng.random_bool(FREE_WIND_SHARE) {
            return Self {
                spacing: reach,
                angle: 0.0,
                turbines: 0,
            };
        }
        Self {
            spacing: rng.random_range(MIN_SPACING..reach),
            angle: rng.random_range(-sector..sector),
            turbines: rng.random_range(1..=MAX_UPSTREAM),
        }
    }

    /// The share of `free_wind` that the wakes take at `offset` diameters to the side of the hub.
    /// The wakes combine as the root of the sum of their squares.
    fn deficit(&self, free_wind: f64, offset: f64) -> f64 {
        let (sine, cosine) = self.angle.to_radians().sin_cos();
        let squares = (1..=self.turbines).map(|number| {
            let distance = f64::from(number) * self.spacing;
            wake::deficit(free_wind, distance * cosine, distance * sine + offset).powi(2)
        });
        squares.sum::<f64>().sqrt()
    }
}

/// Draws one operating point, with its values in the order of [`COLUMNS`].
fn draw_point(rated_kw: f64, diameter_m: f64, rng: &mut ChaCha8Rng) -> [f64; 6] {
    let free_wind = MIN_WIND + (MAX_WIND - MIN_WIND) * rng.random::<f64>().powf(WIND_SKEW);
    // The normal turbulence model of IEC 61400-1, with intensities from a calm sea to rough land.
    let ambient_std = rng.random_range(0.04..0.18) * (0.75 * free_wind + 3.8);
    let upstream = Upstream::draw(rng);

    let hub_deficit = upstream.deficit(free_wind, 0.0);
    let wind_std = ambient_std.hypot(WAKE_TURBULENCE * free_wind * hub_deficit);
    let measured_wind = free_wind * (1.0 - hub_deficit) * (1.0 + ANEMOMETER_NOISE * normal(rng));

    // Power goes with the cube of the wind, so the strips' cubes are averaged.
    let weighted_cubes = STRIPS.iter().map(|&(offset, area_share)| {
        let strip_wind = free_wind * (1.0 - upstream.deficit(free_wind, offset));
        area_share * strip_wind.powi(3)
    });
    let rotor_wind = weighted_cubes.sum::<f64>().cbrt();

    // The power is ½ρAcp times the cube of the wind, here in kW.
    let kw_per_cubed_wind =
        0.5e-3 * STANDARD_AIR_DENSITY * PI * (diameter_m / 2.0).powi(2) * POWER_COEFFICIENT;
    let weighted_powers = GUSTS.iter().map(|&(gust, weight)| {
        let gust_wind = (rotor_wind + gust * wind_std).max(0.0);
        weight * (kw_per_cubed_wind * gust_wind.powi(3)).min(rated_kw)
    });

    [
        measured_wind,
        wind_std,
        upstream.spacing,
        upstream.angle,
        upstream.turbines.into(),
        weighted_powers.sum(),
    ]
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
            let database = Database::from_csv(text.as_bytes())?;
            database.column("power").map(<[f32]>::len)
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
