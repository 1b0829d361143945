//! The model's inputs, held against the farm's. A thermometer that reads wrong shifts every expected temperature,
//! and should give one alarm about itself.

use rotorwatch_domain::{Role, Span, Timestamp, stats};
use serde::{Deserialize, Serialize};

use crate::{
    Limits,
    cusum::{Design, OffsetChart},
    rows::Rows,
};

/// The positions of the instruments: air temperature in °C, the logarithm of wind speed, and nacelle position.
pub(crate) const AIR: usize = 0;
pub(crate) const WIND: usize = 1;
pub(crate) const NACELLE: usize = 2;
/// The least spread assumed of each one's daily offset.
pub(crate) const LEAST_SCALES: [f32; 3] = [0.6, 0.02, 3.0];

/// With fewer turbines, a difference does not show which is wrong.
const FEWEST_TURBINES: usize = 3;
const FEWEST_ROWS: f32 = 12.0;
const AIR_CHART: Design = Design { allowance: 1.25, clip: 4.0, limit: 5.0 };
/// In kelvin: a difference from the farm, or a jump in one row, that no weather makes.
const GROSS: f32 = 5.0;
/// How much of each day goes into an offset's recent mean, and into its long one.
const RECENT: f32 = 0.5;
const LONG: f32 = 0.02;

pub(crate) type Readings = [f32; 3];

pub(crate) fn readings(rows: &Rows, row: usize) -> Readings {
    let running = |value: f32| if rows.is_producing(row) { value } else { f32::NAN };
    let wind = Some(rows.input(Role::WindSpeed, row)).filter(|&wind| wind > 3.0).map_or(f32::NAN, libm::logf);
    [rows.input(Role::AmbientTemperature, row), wind, rows.input(Role::NacellePosition, row)].map(running)
}

/// The farm's median of each instrument at one time.
pub(crate) fn consensus(turbines: &[Readings]) -> Readings {
    std::array::from_fn(|instrument| {
        let values: Vec<f32> =
            turbines.iter().map(|own| own[instrument]).filter(|value| !value.is_nan()).collect();
        match values.first().filter(|_| values.len() >= FEWEST_TURBINES) {
            Some(&first) => {
                first + stats::median(values.iter().map(|value| difference(instrument, *value, first)))
            }
            None => f32::NAN,
        }
    })
}

pub(crate) fn difference(instrument: usize, value: f32, from: f32) -> f32 {
    if instrument == NACELLE { stats::wrap_degrees(value - from) } else { value - from }
}

/// A day's differences from the farm, as sums and counts.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Differences([(f32, f32); 3]);

impl Differences {
    pub(crate) fn add(&mut self, own: Readings, farm: Readings) {
        for (instrument, (sum, count)) in self.0.iter_mut().enumerate() {
            let apart = difference(instrument, own[instrument], farm[instrument]);
            if !apart.is_nan() {
                // Angles are summed on the side of the mean so far.
                let mean = *sum / count.max(1.0);
                (*sum, *count) = (*sum + mean + difference(instrument, apart, mean), *count + 1.0);
            }
        }
    }

    pub(crate) fn means(self) -> Readings {
        self.0.map(|(sum, count)| if count >= FEWEST_ROWS { sum / count } else { f32::NAN })
    }
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Instruments {
    /// The readings of the farm's present time, until all turbines have had their turn.
    pub(crate) pending: Option<Readings>,
    today: Differences,
    /// Each one's offset beyond its usual one: over the last days, and over the last months.
    recent: Readings,
    long: Readings,
    last_air: Option<(Timestamp, f32)>,
    doubted_until: Option<Timestamp>,
    pub(crate) air: OffsetChart,
    /// Whether that chart was last moved by a comparison with the farm, rather than by inference.
    pub(crate) air_compared: bool,
}

impl Instruments {
    /// Notes a jump of the air temperature.
    pub(crate) fn read(&mut self, time: Timestamp, air: f32) {
        if self
            .last_air
            .replace((time, air))
            .is_some_and(|(then, last)| time - then == Span::ROW && (air - last).abs() > GROSS)
        {
            self.doubted_until = Some(time + Span::DAY);
        }
    }

    pub(crate) fn compare(&mut self, time: Timestamp, farm: Readings, limits: &Limits) {
        let Some(own) = self.pending.take() else { return };
        self.today.add(own, farm);
        if limits.instruments[AIR]
            .is_some_and(|offset| (own[AIR] - farm[AIR] - offset.usual - self.air.accepted).abs() > GROSS)
        {
            self.doubted_until = self.doubted_until.max(Some(time + Span::hours(6)));
        }
    }

    /// Whether the air temperature may be wrong just now.
    pub(crate) fn doubts_air(&self, time: Timestamp) -> bool {
        self.doubted_until.is_some_and(|until| time < until) || self.air.highest().level >= 0.5
    }

    /// Ends a day, and says whether its air temperature was wrong. Without a farm to compare with, `all_parts` is
    /// the evidence: how far, in scales and in kelvin, nearly all components have moved together.
    pub(crate) fn close(&mut self, day: Timestamp, all_parts: Option<(f32, f32)>, limits: &Limits) -> bool {
        let (means, mut air) = (std::mem::take(&mut self.today).means(), None);
        for (instrument, offset) in
            limits.instruments.iter().enumerate().filter(|(instrument, _)| !means[*instrument].is_nan())
        {
            let Some(offset) = offset else { continue };
            let beyond = difference(instrument, means[instrument], offset.usual);
            self.recent[instrument] += RECENT * difference(instrument, beyond, self.recent[instrument]);
            self.long[instrument] += LONG * difference(instrument, beyond, self.long[instrument]);
            if instrument == AIR {
                let beyond = beyond - self.air.accepted;
                air = Some((beyond / offset.scale, beyond));
            }
        }
        // A thermometer that reads high makes every part look cool.
        let inferred = all_parts
            .filter(|_| limits.input(Role::AmbientTemperature).is_some())
            .map(|(score, kelvin)| (-1.5 * score, -kelvin));
        let Some((score, kelvin)) = air.or(inferred) else { return self.air.highest().level >= 0.5 };
        self.air.add(score, kelvin, day, AIR_CHART);
        self.air_compared = air.is_some();
        score.abs() > 1.5 || self.air.highest().level >= 0.5
    }

    /// How far an instrument has lately moved against the farm, if that is well beyond its usual scatter.
    pub(crate) fn shift(&self, instrument: usize, limits: &Limits) -> Option<f32> {
        let shift = difference(instrument, self.recent[instrument], self.long[instrument]);
        limits.instruments[instrument].filter(|offset| shift.abs() > 1.5 * offset.scale).map(|_| shift)
    }
}
