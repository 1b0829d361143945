//! The wind and the temperature at the farm, with daily and yearly cycles.

use std::f64::consts::TAU;

use rand_chacha::ChaCha8Rng;
use rotorwatch_domain::{Span, Timestamp};

use crate::process::wander;

/// The mean outdoor temperature.
pub(crate) const MEAN_CELSIUS: f64 = 11.0;
/// The amplitude of the temperature's yearly cycle.
const YEARLY_SWING_KELVIN: f64 = 7.0;
/// The amplitude of the temperature's daily cycle.
const DAILY_SWING_KELVIN: f64 = 3.0;
/// The standard deviation of warm and cold spells.
const SPELL_KELVIN: f64 = 3.5;
const SPELL_HOURS: f64 = 60.0;
/// The phase of the year at which winter peaks, in radians: about 20 January.
const MIDWINTER_PHASE: f64 = 0.35;
/// The phase of the day at which it is coldest, in radians: about 03:00 UTC.
const COLDEST_HOUR_PHASE: f64 = 0.8;

/// The mean wind from the east, in m/s. Both means are negative, so south-westerlies prevail.
const MEAN_FROM_EAST: f64 = -3.5;
/// The mean wind from the north, in m/s.
const MEAN_FROM_NORTH: f64 = -2.5;
/// The standard deviation that passing lows give each component of the wind, in m/s.
const LOWS_STD: f64 = 4.8;
const LOWS_HOURS: f64 = 40.0;
/// The standard deviation that gusts give each component of the wind, in m/s.
const GUSTS_STD: f64 = 0.5;
const GUSTS_HOURS: f64 = 1.0;
/// The share by which the wind is stronger in midwinter, and weaker in midsummer.
const WINTER_WIND_GAIN: f64 = 0.1;

/// The air at one place and time.
#[derive(Clone, Copy)]
pub(crate) struct Air {
    /// The wind speed, in m/s.
    pub(crate) wind: f64,
    /// Where the wind comes from, in degrees from north.
    pub(crate) direction: f64,
    pub(crate) celsius: f64,
}

/// One component of the wind, as the states of a slow and a fast random process.
#[derive(Default)]
struct WindComponent {
    lows: f64,
    gusts: f64,
}

impl WindComponent {
    /// Advances by one row, and returns the component's speed in m/s.
    fn advance(&mut self, mean: f64, rng: &mut ChaCha8Rng) -> f64 {
        let lows = wander(&mut self.lows, LOWS_HOURS, rng);
        let gusts = wander(&mut self.gusts, GUSTS_HOURS, rng);
        mean + LOWS_STD * lows + GUSTS_STD * gusts
    }
}

#[derive(Default)]
pub(crate) struct Weather {
    from_east: WindComponent,
    from_north: WindComponent,
    /// The state of the random process behind warm and cold spells.
    spell: f64,
}

impl Weather {
    /// Advances by one row. The wind's two normally distributed components give its speed a
    /// Rayleigh-like distribution, here around 7.5 m/s.
    pub(crate) fn advance(&mut self, time: Timestamp, rng: &mut ChaCha8Rng) -> Air {
        let phase = |period: Span| TAU * (time - time.floor(period)).per(period);
        let winter = (phase(Span::YEAR) - MIDWINTER_PHASE).cos();
        let night = (phase(Span::DAY) - COLDEST_HOUR_PHASE).cos();

        let from_east = self.from_east.advance(MEAN_FROM_EAST, rng);
        let from_north = self.from_north.advance(MEAN_FROM_NORTH, rng);
        let spell = wander(&mut self.spell, SPELL_HOURS, rng);
        Air {
            wind: from_east.hypot(from_north) * (1.0 + WINTER_WIND_GAIN * winter),
            direction: from_east.atan2(from_north).to_degrees().rem_euclid(360.0),
            celsius: MEAN_CELSIUS - YEARLY_SWING_KELVIN * winter - DAILY_SWING_KELVIN * night
                + SPELL_KELVIN * spell,
        }
    }
}
