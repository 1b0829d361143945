//! The shapes of injected faults: how strong each is on each of its rows.

use rand::{Rng, RngExt};
use rotorwatch_domain::{FaultShape, Span};

/// Lost cooling at full load, and a hot spell, are this many times a ramp's size. Each acts for
/// about a third of the time or less, so its mean heat is near a ramp's.
const INTERMITTENT_FACTOR: f64 = 3.0;
/// A step is as large as a ramp is on average.
const STEP_FACTOR: f64 = 0.5;
const SPELL: Span = Span::hours(4);
/// By the fault's end, this share of the time is hot.
const FINAL_SPELL_SHARE: f64 = 0.25;
/// The half-life with which a part's temperature follows a change in its heat.
const THERMAL_LAG: Span = Span::seconds(45 * 60);

pub(crate) const THERMAL_SHAPES: [FaultShape; 4] = [
    FaultShape::Ramp,
    FaultShape::Cooling,
    FaultShape::Spells,
    FaultShape::Step,
];

/// A row within a fault's period.
pub(crate) struct FaultRow {
    pub(crate) elapsed: Span,
    /// The share of the fault's period that has passed.
    pub(crate) growth: f64,
    /// The power as a share of rated power.
    pub(crate) load: f64,
}

/// The largest multiple of the fault's size that a shape reaches.
pub fn peak_factor(shape: FaultShape) -> f64 {
    match shape {
        FaultShape::Ramp | FaultShape::Power => 1.0,
        FaultShape::Cooling | FaultShape::Spells => INTERMITTENT_FACTOR,
        FaultShape::Step => STEP_FACTOR,
    }
}

/// For each row, the multiple of the fault's size that is added to it.
pub(crate) fn strengths(shape: FaultShape, rows: &[FaultRow], rng: &mut impl Rng) -> Vec<f64> {
    match shape {
        FaultShape::Ramp | FaultShape::Power => rows.iter().map(|row| row.growth).collect(),
        FaultShape::Step => vec![STEP_FACTOR; rows.len()],
        FaultShape::Cooling => lagged(rows, |row| {
            INTERMITTENT_FACTOR * row.growth * row.load.powi(2)
        }),
        FaultShape::Spells => {
            let spell_of = |row: &FaultRow| row.elapsed.per(SPELL) as usize;
            let spells = rows.last().map_or(0, |last| spell_of(last) + 1);
            let draws: Vec<f64> = (0..spells).map(|_| rng.random()).collect();
            lagged(rows, |row| {
                let is_hot =
                    row.load > 0.0 && draws[spell_of(row)] < FINAL_SPELL_SHARE * row.growth;
                if is_hot { INTERMITTENT_FACTOR } else { 0.0 }
            })
        }
    }
}

/// The temperature of a part that follows `heat` with the thermal lag.
fn lagged(rows: &[FaultRow], heat: impl Fn(&FaultRow) -> f64) -> Vec<f64> {
    let mut temperature = 0.0;
    let mut previous = Span::default();
    let mut temperatures = Vec::with_capacity(rows.len());
    for row in rows {
        let half_lives = row.elapsed.per(THERMAL_LAG) - previous.per(THERMAL_LAG);
        temperature += (heat(row) - temperature) * (1.0 - 0.5_f64.powf(half_lives));
        previous = row.elapsed;
        temperatures.push(temperature);
    }
    temperatures
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;
    use rand_chacha::ChaCha8Rng;

    use super::*;

    /// Ten thousand hours of a fully grown fault.
    fn strengths(shape: FaultShape, load: f64) -> Vec<f64> {
        let rows = (0..60_000).map(|row| FaultRow {
            elapsed: Span::ROW * row,
            growth: 1.0,
            load,
        });
        super::strengths(
            shape,
            &rows.collect::<Vec<_>>(),
            &mut ChaCha8Rng::seed_from_u64(1),
        )
    }

    #[test]
    fn lost_cooling_follows_the_square_of_the_load_with_a_lag() {
        // Nine rows are two half-lives, so three quarters of 3 × 0.5² have come by then.
        let heat = strengths(FaultShape::Cooling, 0.5);
        assert!((heat[9] - 0.5625).abs() < 1e-9 && (heat[999] - 0.75).abs() < 1e-9);
    }

    #[test]
    fn spells_are_hot_for_a_quarter_of_the_producing_time() {
        let heat = strengths(FaultShape::Spells, 0.5);
        let hot_share = heat.iter().filter(|&&heat| heat > 1.5).count() as f64 / heat.len() as f64;
        assert!((0.22..0.28).contains(&hot_share), "{hot_share}");
        assert!(
            strengths(FaultShape::Spells, 0.0)
                .iter()
                .all(|&heat| heat == 0.0)
        );
    }
}
