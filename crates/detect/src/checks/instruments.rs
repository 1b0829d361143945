//! The model's inputs, held against the farm's. A thermometer that reads wrong shifts every expected temperature,
//! and should give one alarm about itself.

use rotorwatch_domain::{Role, Span, Timestamp, stats};

use super::offset::OffsetChart;
use crate::{
    Limits, Settings,
    drift::{chart::Measurement, cusum::Design},
    rows::Rows,
};

/// The position of the air temperature, in °C, among the instruments.
pub(crate) const AIR: usize = 0;
/// That of the logarithm of the wind speed.
pub(crate) const WIND: usize = 1;
/// That of the nacelle's position, in degrees.
pub(crate) const NACELLE: usize = 2;

/// With fewer turbines, a difference does not show which is wrong.
const FEWEST_TURBINES: usize = 3;
/// Below this wind speed, in m/s, two anemometers have no steady ratio.
const LEAST_WIND: f32 = 3.0;
/// How much of each day goes into an offset's mean over the last days, and into that over the last months.
const RECENT_WEIGHT: f32 = 0.5;
const LONG_WEIGHT: f32 = 0.02;
/// For how long the thermometer is in doubt after it differed grossly from the farm's, and after it jumped.
const DOUBT_AFTER_DIFFERENCE: Span = Span::hours(6);
const DOUBT_AFTER_JUMP: Span = Span::DAY;

/// One value for each instrument.
pub(crate) type Readings = [f32; 3];

pub(crate) fn readings(rows: &Rows, row: usize) -> Readings {
    if !rows.is_producing(row) {
        return [f32::NAN; 3];
    }
    let wind = rows.input(Role::WindSpeed, row);
    let log_wind = if wind > LEAST_WIND {
        libm::logf(wind)
    } else {
        f32::NAN
    };
    [
        rows.input(Role::AmbientTemperature, row),
        log_wind,
        rows.input(Role::NacellePosition, row),
    ]
}

/// The farm's median of each instrument at one time.
pub(crate) fn consensus(turbines: &[Readings]) -> Readings {
    std::array::from_fn(|instrument| {
        let values: Vec<f32> = turbines
            .iter()
            .map(|readings| readings[instrument])
            .filter(|value| !value.is_nan())
            .collect();
        match values.first().filter(|_| values.len() >= FEWEST_TURBINES) {
            Some(&first) => {
                first
                    + stats::median(
                        values
                            .iter()
                            .map(|value| difference(instrument, *value, first)),
                    )
            }
            None => f32::NAN,
        }
    })
}

pub(crate) fn difference(instrument: usize, value: f32, from: f32) -> f32 {
    if instrument == NACELLE {
        stats::wrap_degrees(value - from)
    } else {
        value - from
    }
}

/// For each instrument, the sum and the count of a day's differences from the farm.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Differences {
    pub(crate) sums: [(f32, f32); 3],
}

impl Differences {
    pub(crate) fn add(&mut self, turbine: Readings, farm: Readings) {
        for (instrument, (sum, count)) in self.sums.iter_mut().enumerate() {
            let apart = difference(instrument, turbine[instrument], farm[instrument]);
            if !apart.is_nan() {
                // Angles are summed on the side of the mean so far.
                let mean = *sum / count.max(1.0);
                *sum += mean + difference(instrument, apart, mean);
                *count += 1.0;
            }
        }
    }

    pub(crate) fn means(self, settings: &Settings) -> Readings {
        self.sums.map(|(sum, count)| {
            if count >= settings.fewest_day_rows as f32 {
                sum / count
            } else {
                f32::NAN
            }
        })
    }
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Instruments {
    /// The readings of the farm's present time, until all turbines have had their turn.
    pub(crate) pending: Option<Readings>,
    pub(crate) today: Differences,
    /// Each one's offset beyond its usual one, over the last days.
    pub(crate) recent: Readings,
    /// The same over the last months.
    pub(crate) long: Readings,
    pub(crate) last_air: Option<(Timestamp, f32)>,
    pub(crate) doubted_until: Option<Timestamp>,
    pub(crate) air: OffsetChart,
    /// Whether that chart was last moved by a comparison with the farm, rather than by inference.
    pub(crate) air_compared: bool,
}

impl Instruments {
    /// Notes a jump of the air temperature.
    pub(crate) fn read(&mut self, time: Timestamp, air: f32, settings: &Settings) {
        let Some((last_time, last_air)) = self.last_air.replace((time, air)) else {
            return;
        };
        if time - last_time == Span::ROW
            && (air - last_air).abs() > settings.thermometer_jump_kelvin
        {
            self.doubted_until = Some(time + DOUBT_AFTER_JUMP);
        }
    }

    pub(crate) fn compare(&mut self, time: Timestamp, farm: Readings, limits: &Limits) {
        let Some(turbine) = self.pending.take() else {
            return;
        };
        self.today.add(turbine, farm);
        let Some(offset) = limits.instruments[AIR] else {
            return;
        };
        let air_error = turbine[AIR] - farm[AIR] - offset.usual - self.air.accepted;
        if air_error.abs() > limits.settings.thermometer_jump_kelvin {
            self.doubted_until = self.doubted_until.max(Some(time + DOUBT_AFTER_DIFFERENCE));
        }
    }

    /// Drops the thermometer's chart, and the part of today that would move it at midnight.
    pub(crate) fn forget_air(&mut self) {
        self.air = OffsetChart::default();
        self.today.sums[AIR] = (0.0, 0.0);
        self.pending = None;
    }

    /// Whether the air temperature may be wrong just now.
    pub(crate) fn doubts_air(&self, time: Timestamp, settings: &Settings) -> bool {
        self.doubted_until.is_some_and(|until| time < until)
            || self.air.highest().level >= settings.suspect_level
    }

    /// Ends a day, and says whether its air temperature was wrong. Without a farm to compare with, the evidence is
    /// `common_move`: how far, in kelvin, nearly all components have moved together.
    pub(crate) fn close_day(
        &mut self,
        day: Timestamp,
        common_move: Option<Measurement>,
        limits: &Limits,
    ) -> bool {
        let settings = &limits.settings;
        let means = std::mem::take(&mut self.today).means(settings);
        let mut compared = None;
        for (instrument, offset) in limits.instruments.iter().enumerate() {
            let Some(offset) = offset.filter(|_| !means[instrument].is_nan()) else {
                continue;
            };
            let beyond = difference(instrument, means[instrument], offset.usual);
            self.recent[instrument] +=
                RECENT_WEIGHT * difference(instrument, beyond, self.recent[instrument]);
            self.long[instrument] +=
                LONG_WEIGHT * difference(instrument, beyond, self.long[instrument]);
            if instrument == AIR {
                compared = Some(Measurement {
                    departure: beyond,
                    scale: offset.scale,
                });
            }
        }
        // A thermometer that reads high makes every part look cool.
        let inferred = common_move
            .filter(|_| limits.input(Role::AmbientTemperature).is_some())
            .map(|common| Measurement {
                departure: self.air.accepted - common.departure,
                ..common
            });
        let mut score = 0.0;
        if let Some(air) = compared.or(inferred) {
            let design = Design {
                allowance: settings.thermometer_allowance,
                clip: settings.thermometer_clip,
                limit: settings.thermometer_limit,
                ceiling: settings.chart_ceiling,
            };
            score = self.air.add(air.departure, air.scale, day, design);
            self.air_compared = compared.is_some();
        }
        score.abs() > settings.instrument_shift_scales
            || self.air.highest().level >= settings.suspect_level
    }

    /// How far an instrument has lately moved against the farm, today included, if that is well beyond its usual scatter.
    pub(crate) fn shift(&self, instrument: usize, limits: &Limits) -> Option<f32> {
        let offset = limits.instruments[instrument]?;
        let mut recent = self.recent[instrument];
        let today = self.today.means(&limits.settings)[instrument];
        if !today.is_nan() {
            recent += RECENT_WEIGHT * difference(instrument, today - offset.usual, recent);
        }
        let shift = difference(instrument, recent, self.long[instrument]);
        (shift.abs() > limits.settings.instrument_shift_scales * offset.scale).then_some(shift)
    }
}
