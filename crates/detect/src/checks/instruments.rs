//! Compares a turbine's thermometer, anemometer and nacelle position with the farm's. A thermometer
//! that reads wrong shifts every expected temperature, and should give one alarm about itself.

use rotorwatch_domain::{Role, Span, Timestamp, stats};

use super::offset::OffsetChart;
use crate::{
    Limits, Settings,
    drift::{chart::Measurement, cusum::Design},
    rows::Rows,
};

/// The index in [`Readings`] of the outdoor temperature, in °C.
pub(crate) const AIR: usize = 0;
/// The index of the logarithm of the wind speed. A difference of logarithms is a ratio of speeds.
pub(crate) const WIND: usize = 1;
/// The index of the nacelle's position, in degrees.
pub(crate) const NACELLE: usize = 2;

/// With fewer turbines, a difference does not show which one is wrong.
const MIN_TURBINES: usize = 3;
/// Below this wind speed, in m/s, two anemometers have no steady ratio.
const MIN_WIND: f32 = 3.0;
/// The weight of each new day in an offset's average over the last days.
const RECENT_WEIGHT: f32 = 0.5;
/// The weight of each new day in an offset's average over the last months.
const LONG_WEIGHT: f32 = 0.02;
/// How long the thermometer is distrusted after a large difference from the farm.
const DOUBT_AFTER_DIFFERENCE: Span = Span::hours(6);
/// How long the thermometer is distrusted after a jump within one row.
const DOUBT_AFTER_JUMP: Span = Span::DAY;

/// One value for each instrument. NaN where it is unknown.
pub(crate) type Readings = [f32; 3];

/// A row's instrument readings. All are NaN unless the turbine is producing.
pub(crate) fn readings(rows: &Rows, row: usize) -> Readings {
    if !rows.is_producing(row) {
        return [f32::NAN; 3];
    }
    let wind = rows.input(Role::WindSpeed, row);
    let log_wind = if wind > MIN_WIND {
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

/// The farm's median of each instrument at one time. NaN where too few turbines have a reading.
pub(crate) fn consensus(turbines: &[Readings]) -> Readings {
    std::array::from_fn(|instrument| {
        let values: Vec<f32> = turbines
            .iter()
            .map(|readings| readings[instrument])
            .filter(|value| !value.is_nan())
            .collect();
        if values.len() < MIN_TURBINES {
            return f32::NAN;
        }
        // Each value is measured from the first, so that angles on both sides of north stay close.
        let first = values[0];
        let from_first = values
            .iter()
            .map(|&value| difference(instrument, value, first));
        first + stats::median(from_first)
    })
}

/// `value` minus `from`. For the nacelle, it is the shorter way round the circle.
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
            let offset = difference(instrument, turbine[instrument], farm[instrument]);
            if !offset.is_nan() {
                // An angle is unwrapped to within 180° of the mean so far before it is summed.
                let mean = *sum / count.max(1.0);
                *sum += mean + difference(instrument, offset, mean);
                *count += 1.0;
            }
        }
    }

    /// Each instrument's mean difference. NaN if it has too few rows.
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
    /// The readings of the current tick. They are compared with the farm's when the tick ends.
    pub(crate) pending: Option<Readings>,
    pub(crate) today: Differences,
    /// Each instrument's offset minus its usual one, averaged over the last days.
    pub(crate) recent: Readings,
    /// The same offset, averaged over the last months.
    pub(crate) long: Readings,
    /// The time and the outdoor temperature of the last row.
    pub(crate) last_air: Option<(Timestamp, f32)>,
    /// The thermometer is distrusted until this time.
    pub(crate) doubted_until: Option<Timestamp>,
    /// The thermometer's chart.
    pub(crate) air: OffsetChart,
    /// Whether the chart's last day came from a comparison with the farm, rather than from the
    /// turbine's components.
    pub(crate) air_compared: bool,
}

impl Instruments {
    /// Records a row's outdoor temperature, and distrusts the thermometer if it has jumped.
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

    /// Compares the pending readings with the farm's, and distrusts the thermometer if it is far
    /// off.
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

    /// Resets the thermometer's chart, and discards today's readings that would be added to it at
    /// midnight.
    pub(crate) fn forget_air(&mut self) {
        self.air = OffsetChart::default();
        self.today.sums[AIR] = (0.0, 0.0);
        self.pending = None;
    }

    /// Whether the outdoor temperature may be wrong at this time.
    pub(crate) fn doubts_air(&self, time: Timestamp, settings: &Settings) -> bool {
        self.doubted_until.is_some_and(|until| time < until)
            || self.air.highest().level >= settings.suspect_level
    }

    /// Ends a day, and returns whether its outdoor temperature was wrong. Without a farm to compare
    /// with, the evidence is `common_move`: how far, in kelvin, most components have moved
    /// together.
    pub(crate) fn close_day(
        &mut self,
        day: Timestamp,
        common_move: Option<Measurement>,
        limits: &Limits,
    ) -> bool {
        let settings = &limits.settings;
        let means = std::mem::take(&mut self.today).means(settings);
        let compared = self.update_offsets(means, limits);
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

    /// Adds a day's mean differences to the averages of the offsets. Returns the thermometer's
    /// measurement, if it could be compared with the farm.
    fn update_offsets(&mut self, means: Readings, limits: &Limits) -> Option<Measurement> {
        let mut air = None;
        for (instrument, offset) in limits.instruments.iter().enumerate() {
            let Some(offset) = offset else { continue };
            if means[instrument].is_nan() {
                continue;
            }

            let departure = difference(instrument, means[instrument], offset.usual);
            self.recent[instrument] +=
                RECENT_WEIGHT * difference(instrument, departure, self.recent[instrument]);
            self.long[instrument] +=
                LONG_WEIGHT * difference(instrument, departure, self.long[instrument]);
            if instrument == AIR {
                air = Some(Measurement {
                    departure,
                    scale: offset.scale,
                });
            }
        }
        air
    }

    /// How far an instrument's recent offset, including today, is from its long-term one. `None`
    /// unless that exceeds `instrument_shift_scales`.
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
