//! Every threshold of the default detector.
//!
//! A recipe's `[detector]` table can change any of them, and each model's limits record the values
//! that they were fitted with. `docs/detector-settings.md` is generated from the table below.

use rotorwatch_domain::{Error, Method, Result, Span};
use serde::{Deserialize, Serialize};

/// Describes one setting for the manual.
pub struct SettingDescription {
    pub group: &'static str,
    pub name: &'static str,
    pub default: String,
    pub range: String,
    pub meaning: &'static str,
}

/// Generates [`Settings`], its defaults, its range check and its descriptions from one table, so
/// that they cannot disagree.
macro_rules! settings {
    ($(
        $group:literal {$(
            $(#[doc = $doc:literal])+
            $name:ident: $kind:ty = $default:literal, $least:literal..=$most:literal;
        )+}
    )+) => {
        /// The default detector's thresholds. A "scale" is the standard deviation of a daily
        /// statistic on a healthy turbine.
        #[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
        #[serde(default, deny_unknown_fields)]
        pub struct Settings {
            $($($(#[doc = $doc])+ pub(crate) $name: $kind,)+)+
        }

        impl Default for Settings {
            fn default() -> Self {
                Self { $($($name: $default,)+)+ }
            }
        }

        impl Settings {
            /// Fails if a setting is outside its range.
            pub(crate) fn check(&self) -> Result<()> {
                $($(if !($least..=$most).contains(&self.$name) {
                    return Err(Error::invalid(format!(
                        "{} is {}, outside {} to {}",
                        stringify!($name),
                        self.$name,
                        $least,
                        $most
                    )));
                })+)+
                Ok(())
            }

            /// Describes every setting, in the order of the table.
            pub fn descriptions() -> Vec<SettingDescription> {
                vec![$($(SettingDescription {
                    group: $group,
                    name: stringify!($name),
                    default: $default.to_string(),
                    range: format!("{} to {}", $least, $most),
                    meaning: concat!($($doc),+).trim(),
                },)+)+]
            }
        }
    };
}

settings! {
    "Daily statistics" {
        /// A day's mean residual adds to its chart only by the amount that exceeds this many
        /// scales.
        mean_allowance: f32 = 0.85, 0.0..=100.0;
        /// The sum of the daily means' excess, in scales, at which an alarm is raised if the alarm
        /// budget is 2.
        mean_limit: f32 = 5.3, 0.1..=1000.0;
        /// A day's load-weighted mean adds to its chart only by the amount that exceeds this many
        /// scales. The weight is the square of the load.
        load_allowance: f32 = 1.3, 0.0..=100.0;
        /// The sum of the load-weighted means' excess, in scales, at which an alarm is raised if
        /// the alarm budget is 2.
        load_limit: f32 = 4.4, 0.1..=1000.0;
        /// A day has no load-weighted mean if its mean squared load is below this value. Load is
        /// power as a share of rated power.
        least_squared_load: f32 = 0.05, 0.001..=1.0;
        /// A day's hot spell is its hottest 90 minutes minus its median 90 minutes. It adds to its
        /// chart only by the amount that is more than this many scales above its usual value.
        spell_allowance: f32 = 2.1, 0.0..=100.0;
        /// The sum of the hot spells' excess, in scales, at which an alarm is raised if the alarm
        /// budget is 2.
        spell_limit: f32 = 4.5, 0.1..=1000.0;
        /// This many kelvin are added to every temperature's allowance, so that a very steady
        /// sensor does not raise an alarm for a negligible change.
        allowance_kelvin: f32 = 0.25, 0.0..=100.0;
        /// One day's score is capped at this many scales.
        score_clip: f32 = 5.0, 0.5..=1000.0;
        /// A component's temperatures are charted both as their mean and one by one. The charts of
        /// the single temperatures have their allowances and limits multiplied by this factor.
        single_signal_factor: f32 = 1.4, 1.0..=100.0;
        /// The limit is multiplied by this factor on charts that only inform: those of the harmless
        /// direction, and those of heat that the whole farm shares.
        info_limit_factor: f32 = 2.0, 1.0..=100.0;
        /// A day with fewer normal rows than this is not charted.
        fewest_day_rows: u32 = 12, 1..=144;
        /// Lost power is measured as a percentage of the expected power, which is taken to be at
        /// least this share of rated power.
        least_expected_load: f32 = 0.05, 0.001..=1.0;
        /// The standard deviation, in percent, that is added in quadrature to the model's for each
        /// row of power. It keeps the rows at rated power from outweighing all others in the daily
        /// mean.
        power_row_percent: f32 = 3.0, 0.01..=100.0;
    }
    "Scales and the budget" {
        /// The minimum scale of a temperature, in kelvin.
        least_scale_kelvin: f32 = 0.45, 0.01..=100.0;
        /// The minimum scale, in kelvin, of the air temperature in the nacelle, hub, tower or
        /// controller cabinet. An open door or a heater shifts these harmlessly.
        least_scale_air_kelvin: f32 = 1.3, 0.01..=100.0;
        /// The minimum scale of power, in percent.
        least_scale_percent: f32 = 0.5, 0.01..=100.0;
        /// The minimum scale of any other signal, as a share of the model's standard deviation for
        /// one row.
        least_scale_of_row: f32 = 0.3, 0.01..=100.0;
        /// A scale is fitted to at most this many of the latest training days that have the
        /// statistic.
        scale_days: u32 = 120, 5..=10000;
        /// To fit a scale, the training days are split into stretches of this many days, and each
        /// day is measured from the median of its stretch. A shift between seasons or years then
        /// does not count as scatter.
        scale_stretch_days: u32 = 20, 3..=10000;
        /// A turbine with fewer training days than this uses the farm's median scales.
        fewest_scale_days: u32 = 10, 3..=10000;
        /// A turbine with fewer training days than this learns its baselines from its first
        /// monitored days.
        fewest_baseline_days: u32 = 5, 0..=10000;
        /// If the held-out training days would raise more alarms than this per turbine-year, all
        /// drift limits are raised until they would not.
        training_alarm_rate: f32 = 8.0, 0.1..=1000.0;
        /// The maximum factor by which the training days can raise the drift limits.
        most_limit_factor: f32 = 1.5, 1.0..=100.0;
    }
    "Corrections" {
        /// A share of the peers' median is subtracted from a turbine's residual. The share is the
        /// fitted slope of turbine on peers times this weight, and at most 1. 0 switches the
        /// correction off.
        peer_weight: f32 = 1.3, 0.0..=100.0;
        /// Once the peers' median has moved by this many scales, a growing share of it is
        /// subtracted. At twice as many scales, all of it is.
        common_move_scales: f32 = 1.2, 0.01..=1000.0;
        /// Peers that run cool can make a turbine look hot by at most this many scales.
        peer_guard_scales: f32 = 0.9, 0.0..=1000.0;
        /// When three quarters of the peers run cool by more than this many scales, the excess is
        /// added to the cap that `peer_guard_scales` sets.
        agreed_move_scales: f32 = 1.2, 0.0..=1000.0;
        /// If the median score of a turbine's other components is hot, this share of it is
        /// subtracted from a component's score. 0 switches the correction off.
        other_components_weight: f32 = 0.9, 0.0..=1.0;
        /// A power meter that reads low makes components look hot. This share of that heat is
        /// subtracted, as far as the other components show it too. 0 switches the correction off.
        meter_weight: f32 = 1.0, 0.0..=2.0;
        /// A day's scale is multiplied by the ratio of the model's standard deviation on that day
        /// to its usual one, raised to this power. 0 switches the correction off.
        uncertainty_exponent: f32 = 0.3, 0.0..=2.0;
        /// A day with few rows is noisier: its variance is taken to be proportional to 1 +
        /// `few_rows` / rows. 0 switches the correction off.
        few_rows: f32 = 30.0, 0.0..=1000.0;
        /// The rate at which a chart's scale widens while more of its days are outliers than a
        /// normal distribution would give. 0 switches widening off.
        widening_rate: f32 = 0.05, 0.0..=1.0;
        /// The maximum factor by which a chart's scale widens.
        most_widening: f32 = 2.0, 1.0..=100.0;
        /// After a gap in the inputs, the temperature charts pause for this many times the length
        /// of the gap. A heavy part's residual shows even a short gap for hours.
        settling_factor: u32 = 6, 1..=100;
        /// The longest pause after a gap in the inputs, in hours. 0 switches the pause off.
        settling_hours: u32 = 12, 0..=240;
    }
    "Baselines" {
        /// Each day, a baseline moves by this share of a day's departure. 0 keeps the baselines
        /// fixed.
        baseline_rate: f32 = 0.035, 0.0..=1.0;
        /// A day moves a baseline, or widens a scale, only when it is this many days old, and not
        /// while a harmful chart is above its limit.
        baseline_delay_days: u32 = 8, 1..=31;
        /// A day's departure is capped at this many scales before it moves a baseline.
        baseline_pull_scales: f32 = 2.0, 0.0..=100.0;
        /// A baseline moves at most this many scales in the harmful direction.
        baseline_reach_scales: f32 = 2.0, 0.0..=100.0;
        /// A baseline moves at most this many scales in the harmless direction, unless the move has
        /// been reported as a change.
        baseline_fall_scales: f32 = 2.5, 0.0..=1000.0;
        /// After a repair, the new baseline is the median of this many days with enough normal
        /// rows.
        learning_days: u32 = 5, 1..=100;
        /// A chart is suspect once it reaches this share of its limit. A suspect chart keeps its
        /// departure when the model changes, and a suspect thermometer chart pauses the other
        /// charts.
        suspect_level: f32 = 0.5, 0.0..=10.0;
        /// When the model changes, up to this many scales of the new model's recent residual are
        /// attributed to the weather, and are not taken into the baseline.
        handover_slack_scales: f32 = 0.5, 0.0..=100.0;
    }
    "Alarms" {
        /// An alarm clears when its chart falls below this share of the limit.
        clear_level: f32 = 0.3, 0.01..=1.0;
        /// A chart is capped at this multiple of its limit, so that it falls soon after a fault is
        /// fixed.
        chart_ceiling: f32 = 1.1, 1.0..=100.0;
        /// A departure that returns within this many days reopens its alarm.
        reopen_days: u32 = 14, 0..=365;
        /// An alarm's size is an exponential moving average of days, in which the latest day has
        /// this weight.
        size_weight: f32 = 0.4, 0.01..=1.0;
        /// A loss of power is not reported while it averages less than this percentage of rated
        /// power.
        least_loss_percent: f32 = 0.5, 0.0..=100.0;
        /// A gain of power is not reported while it averages less than this percentage of rated
        /// power.
        least_gain_percent: f32 = 2.0, 0.0..=100.0;
        /// A part that runs cooler, or that runs hotter on the whole farm, is reported only if the
        /// change is at least this many kelvin.
        least_info_kelvin: f32 = 3.0, 0.0..=100.0;
        /// A temperature drift must be at least this many kelvin to be critical.
        critical_kelvin: f32 = 10.0, 0.0..=1000.0;
        /// A loss of power must be at least this percentage to be critical.
        critical_percent: f32 = 20.0, 0.0..=100.0;
        /// To be critical, a drift must also be at least this many scales.
        critical_scales: f32 = 4.0, 0.0..=1000.0;
        /// To be critical, a drift must have had a critical size on this many consecutive charted
        /// days. A drift that was critical only because of a sudden step returns to a warning this
        /// many days after the step.
        critical_days: u32 = 3, 1..=365;
        /// A departure is growing or fading if its last three days differ from the earlier days by
        /// more than this share, and by more than one scale.
        trend_share: f32 = 0.25, 0.0..=10.0;
        /// An alarm estimates the temperature at full load on a warm day. That day's outdoor
        /// temperature is at least this many °C.
        least_warm_air_celsius: f32 = 25.0, 0.0..=60.0;
        /// After a verdict, this share of the judged level is added to the chart's scale, because a
        /// real fault varies from day to day.
        judged_scatter: f32 = 0.2, 0.0..=10.0;
        /// A judged level is forgotten after the departure has been below half of it for this many
        /// consecutive charted days.
        judged_end_days: u32 = 7, 1..=365;
        /// Silence on several turbines, or the same problem with several sensors of one turbine,
        /// gives one alarm if the cases begin within this many hours of each other.
        common_cause_hours: u32 = 1, 0..=720;
        /// The same problem with the same sensor on several turbines gives one alarm if the cases
        /// begin within this many hours of each other.
        common_sensor_hours: u32 = 24, 0..=720;
    }
    "Sudden faults" {
        /// The minimum temperature step within one row that raises an alarm, in kelvin.
        least_leap_kelvin: f32 = 11.0, 0.0..=1000.0;
        /// The minimum temperature step within one row that raises an alarm, in scales.
        least_leap_scales: f32 = 3.0, 0.0..=1000.0;
        /// The minimum temperature step within an hour that raises an alarm, in kelvin.
        least_jump_kelvin: f32 = 18.0, 0.0..=1000.0;
        /// The minimum temperature step within an hour that raises an alarm, in scales. A signal
        /// that varies much from day to day also varies much within an hour.
        least_jump_scales: f32 = 9.0, 0.0..=1000.0;
        /// The minimum step of power that raises an alarm, as a share of rated power.
        least_jump_load: f32 = 0.25, 0.0..=10.0;
        /// The minimum step of any other signal that raises an alarm, in the model's usual standard
        /// deviations.
        least_jump_deviations: f32 = 6.0, 0.0..=1000.0;
        /// The minimum departure that raises a sudden alarm although no step was seen, in the
        /// model's standard deviations.
        least_gross_deviations: f32 = 8.0, 0.0..=1000.0;
        /// Each limit for a sudden fault is at least this many times the largest value in the
        /// training rows.
        training_margin: f32 = 1.4, 0.0..=100.0;
        /// When these limits are fitted, this many of the worst training days per turbine-year are
        /// ignored, as faults that nobody logged.
        ignored_worst_days: f32 = 0.5, 0.0..=365.0;
        /// A step is attributed to the weather or to an input if the peers, or most other
        /// components, show more than this share of it.
        common_step_share: f32 = 0.4, 0.0..=10.0;
        /// A step is attributed to the sensor if at least this share of it comes in one row,
        /// because a real part cannot heat so fast.
        instant_share: f32 = 0.7, 0.0..=10.0;
        /// A step is attributed to the sensor only if the component's other sensors have moved by
        /// less than this share of it.
        sibling_share: f32 = 0.3, 0.0..=10.0;
        /// A step within one row that is too small for a sudden alarm is remembered if it is at
        /// least this many scales. A later drift of about the same size is then reported as a
        /// shifted sensor.
        recalibration_scales: f32 = 3.5, 0.0..=1000.0;
        /// A sudden alarm clears after the residual has been below this share of the step for an
        /// hour.
        recovered_share: f32 = 0.33, 0.0..=1.0;
    }
    "Sensors and the feed" {
        /// A sensor is reported after this many impossible values.
        impossible_rows: u32 = 3, 1..=100000;
        /// A sensor is reported after this many missing values.
        missing_rows: u32 = 36, 1..=100000;
        /// A sensor is reported after this many frozen values.
        frozen_rows: u32 = 72, 1..=100000;
        /// The report of a bad sensor becomes a warning after this many rows.
        lasting_rows: u32 = 144, 1..=100000;
        /// The report of a bad sensor clears after this many good values.
        recovery_rows: u32 = 6, 1..=100000;
        /// A constant temperature counts as frozen only once its expected value has moved by at
        /// least this many kelvin. The longer it stays constant, the smaller the move that is
        /// needed.
        least_stuck_kelvin: f32 = 15.0, 0.0..=1000.0;
        /// A reading that has been constant for this many rows is not charted, even if it does not
        /// yet count as frozen.
        still_rows: u32 = 48, 1..=100000;
        /// The minimum number of hours without a row, while other turbines send theirs, after which
        /// a turbine is reported as silent.
        least_silence_hours: u32 = 6, 1..=10000;
        /// The same minimum for a farm whose export omits the rows of stops, where a gap usually is
        /// a stop.
        least_silence_hours_without_stops: u32 = 48, 1..=10000;
        /// Long gaps in the training rows raise the number of hours that count as silence, up to
        /// this maximum.
        most_silence_hours: u32 = 72, 1..=10000;
    }
    "Instruments" {
        /// The difference of a day's outdoor temperature from the farm's adds to the thermometer's
        /// chart only by the amount that exceeds this many scales.
        thermometer_allowance: f32 = 1.25, 0.0..=100.0;
        /// The sum of the thermometer's daily excess, in scales, that raises an alarm.
        thermometer_limit: f32 = 5.0, 0.1..=1000.0;
        /// One day's score on the thermometer's chart is capped at this many scales.
        thermometer_clip: f32 = 4.0, 0.5..=1000.0;
        /// The minimum scale of the thermometer's daily difference from the farm, in kelvin.
        least_thermometer_scale: f32 = 0.6, 0.01..=100.0;
        /// The thermometer is distrusted at once if it differs from the farm, or jumps in one row,
        /// by more than this many kelvin.
        thermometer_jump_kelvin: f32 = 5.0, 0.1..=1000.0;
        /// An instrument counts as shifted if its offset from the farm has changed by more than
        /// this many scales.
        instrument_shift_scales: f32 = 1.5, 0.0..=1000.0;
        /// The minimum scale of an anemometer's daily ratio to the farm's wind speed.
        least_anemometer_scale: f32 = 0.02, 0.0001..=1.0;
        /// Lost power is attributed to an anemometer only if its readings have shifted by more than
        /// this share.
        least_anemometer_shift: f32 = 0.04, 0.0..=1.0;
        /// Lost power is attributed to an anemometer only if the loss is at least this share of
        /// what the shift would explain. A smaller loss means that the wind really differed, as it
        /// does in a wake.
        anemometer_loss_share: f32 = 0.25, 0.0..=1.0;
        /// The minimum scale of a nacelle's daily heading relative to the other nacelles, in
        /// degrees.
        least_heading_scale: f32 = 3.0, 0.01..=180.0;
    }
    "Yaw" {
        /// Yaw is checked only above this wind speed, in m/s.
        least_yaw_wind: f32 = 3.5, 0.0..=50.0;
        /// A nacelle counts as still until it has moved by this many degrees.
        still_degrees: f32 = 0.3, 0.0..=180.0;
        /// The yaw controller's deadband is estimated as this quantile of the yaw error, over the
        /// training rows in which the nacelle was still.
        deadband_share: f64 = 0.97, 0.0..=1.0;
        /// The deadband, in degrees, that is used if there are too few training rows to estimate
        /// it.
        usual_deadband: f32 = 25.0, 0.0..=180.0;
        /// A still nacelle's yaw error counts only by the amount that exceeds this many deadbands.
        deadband_margin: f32 = 1.25, 0.0..=100.0;
        /// One row adds at most this many degrees to the sum that shows a stuck nacelle.
        most_stuck_per_row: f32 = 20.0, 0.1..=180.0;
        /// The degrees by which a still nacelle's yaw error exceeds the deadband are summed over
        /// its rows. This is the minimum sum at which it counts as stuck.
        least_stuck_sum: f32 = 17.0, 0.1..=100000.0;
        /// A stuck nacelle is reported only if its yaw error exceeds this many degrees.
        least_stuck_degrees: f32 = 15.0, 0.0..=180.0;
        /// A stuck nacelle is critical if its yaw error is at least this many degrees.
        critical_yaw_degrees: f32 = 35.0, 0.0..=180.0;
        /// A yaw alarm needs a loss of power of at least this share of the loss that the yaw error
        /// should cause.
        yaw_loss_share: f32 = 0.33, 0.0..=10.0;
        /// The loss of power behind a yaw alarm must also exceed this many standard deviations of
        /// its noise.
        yaw_loss_deviations: f32 = 1.5, 0.0..=100.0;
        /// If the turbine has a vane signal, a nacelle that ignores the vane for this many rows is
        /// stuck even if no power is lost.
        ignored_vane_rows: u32 = 12, 1..=100000;
        /// The vane's daily mean adds to its chart only by the amount that is more than this many
        /// scales from its usual value.
        vane_allowance: f32 = 2.0, 0.0..=100.0;
        /// The sum of the vane's daily excess, in scales, that raises an alarm.
        vane_limit: f32 = 6.0, 0.1..=1000.0;
        /// One day's score on the vane's chart is capped at this many scales.
        vane_clip: f32 = 5.0, 0.5..=1000.0;
        /// The minimum scale of the vane's daily mean, in degrees.
        least_vane_scale: f32 = 2.0, 0.01..=180.0;
        /// Lost power is attributed to misalignment if the nacelle's heading has shifted by at
        /// least this many degrees relative to the other nacelles.
        least_heading_shift: f32 = 8.0, 0.0..=180.0;
    }
    "Unlike its peers" {
        /// A turbine is compared only if it has at least this many peers.
        fewest_peers: u32 = 2, 1..=5000;
        /// Without an asset table, peers have a rated power within this share of each other.
        same_rating_share: f32 = 0.05, 0.0..=1.0;
        /// If a turbine has too few peers of the same rating, it is compared with the turbines
        /// whose rated power is within this share of its own.
        near_rating_share: f32 = 0.2, 0.0..=1.0;
        /// A signal is compared only if it has at least this many training rows.
        fewest_peer_rows: u32 = 1000, 50..=1000000;
        /// High load is the mean load of this share of the training rows, taken from the highest
        /// load down.
        high_load_share: f64 = 0.05, 0.001..=0.5;
        /// Low load is the mean load of this share of the training rows, taken from the lowest load
        /// up.
        low_load_share: f64 = 0.15, 0.001..=0.5;
        /// To be reported, a component must be at least this many kelvin hotter than its peers'
        /// median at high load.
        unlike_kelvin: f32 = 3.0, 0.1..=1000.0;
        /// At high load, the component's excess must also be at least this share of the peers'
        /// temperature rise over the outdoor air.
        unlike_share: f32 = 0.08, 0.0..=10.0;
        /// The excess must grow by at least this many kelvin from low to high load. This rules out
        /// a sensor offset, which is the same at every load.
        unlike_growth_kelvin: f32 = 2.5, 0.1..=1000.0;
        /// From low to high load, the excess must also grow by this share of the peers' rise over
        /// the outdoor air.
        unlike_growth_share: f32 = 0.05, 0.0..=10.0;
        /// If only one of a component's temperatures is hot, its excess and its growth must be this
        /// many times larger.
        unlike_single_factor: f32 = 1.25, 1.0..=100.0;
        /// To be reported, a power curve must be at least this percentage below its peers' median.
        unlike_power_percent: f32 = 12.0, 0.1..=100.0;
        /// A turbine with a low power curve must also make this percentage less than its peers at
        /// the same times. Otherwise its anemometer reads high.
        unlike_output_percent: f32 = 5.0, 0.1..=100.0;
        /// A finding clears when a later model shows less than this share of the difference that
        /// raises one.
        unlike_clear_share: f32 = 0.6, 0.0..=1.0;
        /// After a verdict, a finding is raised again if it grows to this many times its size.
        unlike_regrowth: f64 = 1.5, 1.0..=100.0;
    }
}

impl Settings {
    /// Reads and checks the settings of a recipe that uses the default detector.
    pub(crate) fn of(detector: &Method) -> Result<Self> {
        let settings: Self = detector.settings()?;
        settings
            .check()
            .map_err(|error| error.at("the settings of default"))?;
        Ok(settings)
    }

    /// How long after it has cleared an alarm can still reopen.
    pub(crate) fn reopen_window(&self) -> Span {
        Span::days(self.reopen_days.into())
    }
}
