use std::f64::consts::TAU;

use rand_chacha::ChaCha8Rng;
use rotorwatch_domain::{Span, Timestamp};

use crate::wander;

/// The air at one place and time.
#[derive(Clone, Copy)]
pub(crate) struct Air {
    /// In m/s.
    pub(crate) wind: f64,
    /// Where the wind comes from, in degrees from north.
    pub(crate) direction: f64,
    pub(crate) celsius: f64,
}

#[derive(Default)]
pub(crate) struct Weather {
    /// The wind from the east and from the north, each as passing lows and as gusts.
    wind: [f64; 4],
    warmth: f64,
}

impl Weather {
    /// Two normal components give the speed a Rayleigh-like distribution, here around 7.5 m/s from the south-west.
    pub(crate) fn advance(&mut self, time: Timestamp, rng: &mut ChaCha8Rng) -> Air {
        let phase = |period: Span| TAU * (time - time.floor(period)).per(period);
        let winter = (phase(Span::YEAR) - 0.35).cos();
        let night = (phase(Span::DAY) - 0.8).cos();
        let [east, north, east_gust, north_gust] = &mut self.wind;
        let east = -3.5 + 4.8 * wander(east, 40.0, rng) + 0.5 * wander(east_gust, 1.0, rng);
        let north = -2.5 + 4.8 * wander(north, 40.0, rng) + 0.5 * wander(north_gust, 1.0, rng);
        Air {
            wind: east.hypot(north) * (1.0 + 0.1 * winter),
            direction: east.atan2(north).to_degrees().rem_euclid(360.0),
            celsius: 11.0 - 7.0 * winter - 3.0 * night + 3.5 * wander(&mut self.warmth, 60.0, rng),
        }
    }
}
