//! Every threshold of the default detector.
//!
//! A recipe's `[detector]` table can change any of them, and each model's limits record the values that they were
//! fitted with. `docs/detector-settings.md` is generated from the table below.

use rotorwatch_domain::{Error, Method, Result, Span};
use serde::{Deserialize, Serialize};

/// One row of the table of settings, for the manual.
pub struct SettingDescription {
    pub group: &'static str,
    pub name: &'static str,
    pub default: String,
    pub range: String,
    pub meaning: &'static str,
}

/// Makes [`Settings`], its defaults, its check and its descriptions from one table, so that they cannot disagree.
macro_rules! settings {
    ($($group:literal { $($(#[doc = $doc:literal])+ $name:ident: $kind:ty = $default:literal, $least:literal..=$most:literal;)+ })+) => {
        /// The default detector's thresholds. A "scale" is the spread of a daily statistic on a healthy turbine.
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
            /// Refuses a value outside its range.
            pub(crate) fn check(&self) -> Result<()> {
                $($(if !($least..=$most).contains(&self.$name) {
                    let (name, value) = (stringify!($name), self.$name);
                    return Err(Error::invalid(format!("{name} is {value}, outside {} to {}", $least, $most)));
                })+)+
                Ok(())
            }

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
        /// The scales by which a day's mean must run hot to count.
        mean_allowance: f32 = 0.85, 0.0..=100.0;
        /// The sum of the daily means' excess, in scales, that raises an alarm under a budget of 2.
        mean_limit: f32 = 5.3, 0.1..=1000.0;
        /// The scales by which a day's mean, weighted by the square of the load, must run hot to count.
        load_allowance: f32 = 1.3, 0.0..=100.0;
        /// The sum of the load-weighted means' excess, in scales, that raises an alarm under a budget of 2.
        load_limit: f32 = 4.4, 0.1..=1000.0;
        /// A day has no load-weighted mean if the mean square of its load, as a share of rated, is less than this.
        least_squared_load: f32 = 0.05, 0.001..=1.0;
        /// The scales by which a day's hottest 90 minutes, less its median 90 minutes, must exceed their usual value to count.
        spell_allowance: f32 = 2.1, 0.0..=100.0;
        /// The sum of the hot spells' excess, in scales, that raises an alarm under a budget of 2.
        spell_limit: f32 = 4.5, 0.1..=1000.0;
        /// Kelvin that are added to every temperature's allowance, so that a precise sensor does not make a trifle matter.
        allowance_kelvin: f32 = 0.25, 0.0..=100.0;
        /// The most scales that one day can count for.
        score_clip: f32 = 5.0, 0.5..=1000.0;
        /// A component's temperatures are charted together and one by one. The allowances and limits of the single ones are this many times higher.
        single_signal_factor: f32 = 1.4, 1.0..=100.0;
        /// The charts of the harmless direction, and of heat that the whole farm shares, have limits this many times higher.
        info_limit_factor: f32 = 2.0, 1.0..=100.0;
        /// A day with fewer normal rows than this is not charted.
        fewest_day_rows: u32 = 12, 1..=144;
        /// Lost power is a share of the expected power, or of this share of rated power if that is more.
        least_expected_load: f32 = 0.05, 0.001..=1.0;
        /// The scatter, in percent, that each row of power is taken to have beyond the model's. It keeps the rows at rated power from outweighing all others.
        power_row_percent: f32 = 3.0, 0.01..=100.0;
    }
    "Scales and the budget" {
        /// The least scale of a temperature, in kelvin.
        least_scale_kelvin: f32 = 0.45, 0.01..=100.0;
        /// The least scale of the air in the nacelle, hub, tower or a controller's cabinet, which shifts harmlessly with a door or a heater.
        least_scale_air_kelvin: f32 = 1.3, 0.01..=100.0;
        /// The least scale of power, in percent.
        least_scale_percent: f32 = 0.5, 0.01..=100.0;
        /// The least scale of any other signal, as a share of one row's deviation.
        least_scale_of_row: f32 = 0.3, 0.01..=100.0;
        /// A scale is fitted to this many of the last training days that have the statistic.
        scale_days: u32 = 120, 5..=10000;
        /// In fitting a scale, each day is measured from the median of its stretch of this many days, so that a shift between seasons or years is not taken for scatter.
        scale_stretch_days: u32 = 20, 3..=10000;
        /// A turbine with fewer training days takes its scales from the farm.
        fewest_scale_days: u32 = 10, 3..=10000;
        /// A turbine with fewer training days learns its baselines while it is monitored.
        fewest_baseline_days: u32 = 5, 0..=10000;
        /// If the held-out training days cross the limits more often than this in a turbine-year, all limits are raised until they do not.
        training_alarm_rate: f32 = 8.0, 0.1..=1000.0;
        /// The largest factor by which the training days can raise the limits.
        most_limit_factor: f32 = 1.5, 1.0..=100.0;
    }
    "Corrections" {
        /// The peers' median is taken off a turbine's residual by its fitted slope times this, and at most in full. 0 switches the peers off.
        peer_weight: f32 = 1.3, 0.0..=100.0;
        /// When the peers move by this many scales, more of their move is taken off, and by twice as many, all of it.
        common_move_scales: f32 = 1.2, 0.01..=1000.0;
        /// Peers that run cool can make a turbine look hot by at most this many scales.
        peer_guard_scales: f32 = 0.9, 0.0..=1000.0;
        /// When three quarters of the peers run cool by more than this many scales, the peer guard widens by the excess.
        agreed_move_scales: f32 = 1.2, 0.0..=1000.0;
        /// The share of the median score of a turbine's other components that is taken off each one's, if that median is hot. 0 switches it off.
        other_components_weight: f32 = 0.9, 0.0..=1.0;
        /// The share of the heat of unmeasured power that is excused, as far as the other components show that heat too. 0 switches it off.
        meter_weight: f32 = 1.0, 0.0..=2.0;
        /// A day's scale grows with the model's deviation on that day, over its usual one, to this power. 0 switches it off.
        uncertainty_exponent: f32 = 0.3, 0.0..=2.0;
        /// The variance of a day's statistics goes with 1 + this / its rows. 0 switches it off.
        few_rows: f32 = 30.0, 0.0..=1000.0;
        /// How fast a chart's scale widens while it has more far-out days than it should. 0 switches it off.
        widening_rate: f32 = 0.05, 0.0..=1.0;
        /// The most that a scale widens by.
        most_widening: f32 = 2.0, 1.0..=100.0;
        /// After a gap in the inputs, the temperature charts wait this many times as long as it lasted. A heavy part shows a short gap for hours.
        settling_factor: u32 = 6, 1..=100;
        /// The longest wait after a gap in the inputs, in hours. 0 switches the wait off.
        settling_hours: u32 = 12, 0..=240;
    }
    "Baselines" {
        /// The share of a day's departure by which a baseline follows it. 0 holds the baselines still.
        baseline_rate: f32 = 0.035, 0.0..=1.0;
        /// A day moves a baseline, or widens a scale, only when it is this many days old, and not while a harmful chart is above its limit.
        baseline_delay_days: u32 = 8, 1..=31;
        /// The most scales that one day's departure counts for in moving a baseline.
        baseline_pull_scales: f32 = 2.0, 0.0..=100.0;
        /// The furthest that a baseline moves in the harmful direction, in scales.
        baseline_reach_scales: f32 = 2.0, 0.0..=100.0;
        /// The furthest that a baseline moves in the harmless direction, in scales, unless that has been reported as a change.
        baseline_fall_scales: f32 = 2.5, 0.0..=1000.0;
        /// After a repair, the new baseline is the median of this many days with enough normal rows.
        learning_days: u32 = 5, 1..=100;
        /// A chart is suspect from this share of its limit. It then keeps its departure through a change of model, and the thermometer's pauses the others.
        suspect_level: f32 = 0.5, 0.0..=10.0;
        /// At a change of model, this many scales of the new model's recent residual are put down to the weather, and stay out of the baseline.
        handover_slack_scales: f32 = 0.5, 0.0..=100.0;
    }
    "Alarms" {
        /// An alarm clears when its chart falls below this share of the limit.
        clear_level: f32 = 0.3, 0.01..=1.0;
        /// A chart stops rising at this many limits, so that it comes down soon after a fault is mended.
        chart_ceiling: f32 = 1.1, 1.0..=100.0;
        /// A departure that returns within this many days reopens its alarm.
        reopen_days: u32 = 14, 0..=365;
        /// The weight of the latest day in an alarm's size.
        size_weight: f32 = 0.4, 0.01..=1.0;
        /// A loss of power is not reported while it averages less than this percentage of rated power.
        least_loss_percent: f32 = 0.5, 0.0..=100.0;
        /// A gain of power is not reported while it averages less than this percentage of rated power.
        least_gain_percent: f32 = 2.0, 0.0..=100.0;
        /// A part that runs cooler, or hotter on the whole farm, is reported from this many kelvin.
        least_info_kelvin: f32 = 3.0, 0.0..=100.0;
        /// A drift is critical from this many kelvin.
        critical_kelvin: f32 = 10.0, 0.0..=1000.0;
        /// A loss of power is critical from this percentage.
        critical_percent: f32 = 20.0, 0.0..=100.0;
        /// To be critical, a drift must also be this many scales.
        critical_scales: f32 = 4.0, 0.0..=1000.0;
        /// To be critical, a drift must have been that large on this many charted days in a row. A drift that only a sudden step made critical returns to a warning this many days after the step.
        critical_days: u32 = 3, 1..=365;
        /// A departure is growing or fading if its last three days differ from the earlier ones by this share, and by one scale.
        trend_share: f32 = 0.25, 0.0..=10.0;
        /// The air of the warm day for which an alarm gives the temperature at full load is at least this warm, in °C.
        least_warm_air_celsius: f32 = 25.0, 0.0..=60.0;
        /// After a verdict, this share of the judged level is added to the chart's scale, because a real fault varies from day to day.
        judged_scatter: f32 = 0.2, 0.0..=10.0;
        /// A judged level is forgotten after this many charted days in a row below half of it.
        judged_end_days: u32 = 7, 1..=365;
        /// Silence on several turbines, or the same trouble with several sensors of one turbine, is one alarm if it begins within this many hours.
        common_cause_hours: u32 = 1, 0..=720;
        /// The same trouble with one sensor on several turbines is one alarm if it begins within this many hours.
        common_sensor_hours: u32 = 24, 0..=720;
    }
    "Sudden faults" {
        /// The least step of a temperature within one row, in kelvin.
        least_leap_kelvin: f32 = 11.0, 0.0..=1000.0;
        /// The least step of a temperature within one row, in scales.
        least_leap_scales: f32 = 3.0, 0.0..=1000.0;
        /// The least step of a temperature within an hour, in kelvin.
        least_jump_kelvin: f32 = 18.0, 0.0..=1000.0;
        /// The least step of a temperature within an hour, in scales. A signal that wanders from day to day also has wild hours.
        least_jump_scales: f32 = 9.0, 0.0..=1000.0;
        /// The least step of power, as a share of rated.
        least_jump_load: f32 = 0.25, 0.0..=10.0;
        /// The least step of any other signal, in the model's usual deviations.
        least_jump_deviations: f32 = 6.0, 0.0..=1000.0;
        /// The least departure, in the model's deviations, that is sudden though no step was seen.
        least_gross_deviations: f32 = 8.0, 0.0..=1000.0;
        /// Each limit of a sudden fault is at least this many times the largest that the training rows show.
        training_margin: f32 = 1.4, 0.0..=100.0;
        /// So many of the worst training days in a turbine-year are taken for faults that nobody logged.
        ignored_worst_days: f32 = 0.5, 0.0..=365.0;
        /// A step is the weather's, or an input's, if the peers or most other components show this share of it.
        common_step_share: f32 = 0.4, 0.0..=10.0;
        /// A step is the sensor's if this share of it comes in one row, which no mass could do.
        instant_share: f32 = 0.7, 0.0..=10.0;
        /// A step is the sensor's only if the component's other sensors have moved by less than this share of it.
        sibling_share: f32 = 0.3, 0.0..=10.0;
        /// A step in one row that is too small for a sudden alarm is remembered from this many scales. A later drift of its size is then called a shifted sensor.
        recalibration_scales: f32 = 3.5, 0.0..=1000.0;
        /// A sudden alarm clears after an hour below this share of its step.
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
        /// A temperature that holds still is frozen once its expected value has moved by at least this many kelvin. A longer stillness needs less.
        least_stuck_kelvin: f32 = 15.0, 0.0..=1000.0;
        /// A reading that has held still for this many rows is not charted, frozen or not.
        still_rows: u32 = 48, 1..=100000;
        /// A turbine is silent after at least this many hours without a row, while the others send theirs.
        least_silence_hours: u32 = 6, 1..=10000;
        /// The least hours of silence for a farm whose export leaves out the rows of stops, where a gap is most often a stop.
        least_silence_hours_without_stops: u32 = 48, 1..=10000;
        /// Long gaps in the training rows raise the hours that count as silence, to this many at most.
        most_silence_hours: u32 = 72, 1..=10000;
    }
    "Instruments" {
        /// The scales by which a day's outdoor temperature must differ from the farm's to count.
        thermometer_allowance: f32 = 1.25, 0.0..=100.0;
        /// The sum of the thermometer's daily excess, in scales, that raises an alarm.
        thermometer_limit: f32 = 5.0, 0.1..=1000.0;
        /// The most scales that one day counts for on the thermometer's chart.
        thermometer_clip: f32 = 4.0, 0.5..=1000.0;
        /// The least scale of the thermometer's daily difference from the farm's, in kelvin.
        least_thermometer_scale: f32 = 0.6, 0.01..=100.0;
        /// A difference from the farm, or a jump in one row, of this many kelvin puts the thermometer in doubt at once.
        thermometer_jump_kelvin: f32 = 5.0, 0.1..=1000.0;
        /// An instrument has moved against the farm's if it is this many scales off.
        instrument_shift_scales: f32 = 1.5, 0.0..=1000.0;
        /// The least scale of an anemometer's daily ratio to the farm's.
        least_anemometer_scale: f32 = 0.02, 0.0001..=1.0;
        /// Lost power is put down to an anemometer only if that has moved by this share.
        least_anemometer_shift: f32 = 0.04, 0.0..=1.0;
        /// Lost power is put down to an anemometer only if it is at least this share of what the anemometer's shift should cost. With less, the wind did differ, as in a wake.
        anemometer_loss_share: f32 = 0.25, 0.0..=1.0;
        /// The least scale of a nacelle's daily heading among the others, in degrees.
        least_heading_scale: f32 = 3.0, 0.01..=180.0;
    }
    "Yaw" {
        /// Yaw is judged from this wind speed on, in m/s.
        least_yaw_wind: f32 = 3.5, 0.0..=50.0;
        /// A nacelle that moves by fewer degrees between rows has not turned.
        still_degrees: f32 = 0.3, 0.0..=180.0;
        /// The controller's deadband is the error that this share of a still nacelle's training rows stay within.
        deadband_share: f64 = 0.97, 0.0..=1.0;
        /// The deadband, in degrees, where training shows none.
        usual_deadband: f32 = 25.0, 0.0..=180.0;
        /// A still nacelle's error counts from this many deadbands on.
        deadband_margin: f32 = 1.25, 0.0..=100.0;
        /// The most degrees that one row counts for towards a stuck nacelle.
        most_stuck_per_row: f32 = 20.0, 0.1..=180.0;
        /// A still nacelle's degrees beyond its deadband are summed over its rows. This is the least sum at which it is stuck.
        least_stuck_sum: f32 = 17.0, 0.1..=100000.0;
        /// A stuck nacelle is not reported below this error, in degrees.
        least_stuck_degrees: f32 = 15.0, 0.0..=180.0;
        /// A stuck nacelle is critical from this error on, in degrees.
        critical_yaw_degrees: f32 = 35.0, 0.0..=180.0;
        /// A yaw alarm needs a loss of power of at least this share of what its angle should cost.
        yaw_loss_share: f32 = 0.33, 0.0..=10.0;
        /// The loss of power behind a yaw alarm must also be this many times its noise.
        yaw_loss_deviations: f32 = 1.5, 0.0..=100.0;
        /// With a vane of its own, a nacelle that ignores it for this many rows is stuck even if no power is lost.
        ignored_vane_rows: u32 = 12, 1..=100000;
        /// The scales by which the vane's daily mean must be off to count.
        vane_allowance: f32 = 2.0, 0.0..=100.0;
        /// The sum of the vane's daily excess, in scales, that raises an alarm.
        vane_limit: f32 = 6.0, 0.1..=1000.0;
        /// The most scales that one day counts for on the vane's chart.
        vane_clip: f32 = 5.0, 0.5..=1000.0;
        /// The least scale of the vane's daily mean, in degrees.
        least_vane_scale: f32 = 2.0, 0.01..=180.0;
        /// Lost power is put down to a nacelle that points at least this many degrees away from the others.
        least_heading_shift: f32 = 8.0, 0.0..=180.0;
    }
    "Unlike its peers" {
        /// A turbine is compared if it has this many peers.
        fewest_peers: u32 = 2, 1..=5000;
        /// Without an asset table, peers have a rated power within this share of each other.
        same_rating_share: f32 = 0.05, 0.0..=1.0;
        /// A turbine with too few peers of its rating is compared with those whose rated power is within this share of its own.
        near_rating_share: f32 = 0.2, 0.0..=1.0;
        /// A signal is compared if it has this many training rows.
        fewest_peer_rows: u32 = 1000, 50..=1000000;
        /// High load is this share of the training rows with the most load.
        high_load_share: f64 = 0.05, 0.001..=0.5;
        /// Low load is this share of the training rows with the least load.
        low_load_share: f64 = 0.15, 0.001..=0.5;
        /// At high load, a component must be this many kelvin hotter than its peers' median.
        unlike_kelvin: f32 = 3.0, 0.1..=1000.0;
        /// At high load, a component must also be hotter than its peers by this share of their rise over the outdoor air.
        unlike_share: f32 = 0.08, 0.0..=10.0;
        /// A component's excess over its peers must grow by this many kelvin from low to high load, which a sensor's offset does not.
        unlike_growth_kelvin: f32 = 2.5, 0.1..=1000.0;
        /// From low to high load, the excess must also grow by this share of the peers' rise over the outdoor air.
        unlike_growth_share: f32 = 0.05, 0.0..=10.0;
        /// If only one of a component's temperatures is hot, its excess and its growth must be this many times larger.
        unlike_single_factor: f32 = 1.25, 1.0..=100.0;
        /// A power curve must be this percentage below its peers' median.
        unlike_power_percent: f32 = 12.0, 0.1..=100.0;
        /// A turbine with a low power curve must also make this percentage less than its peers at the same times. Otherwise its anemometer reads high.
        unlike_output_percent: f32 = 5.0, 0.1..=100.0;
        /// A finding clears when a later model shows less than this share of what it takes to raise it.
        unlike_clear_share: f32 = 0.6, 0.0..=1.0;
        /// After a verdict, a finding is raised anew if it grows to this many times its size.
        unlike_regrowth: f64 = 1.5, 1.0..=100.0;
    }
}

impl Settings {
    /// The settings of a recipe whose detector is the default one.
    pub(crate) fn of(detector: &Method) -> Result<Self> {
        let settings: Self = detector.settings()?;
        settings
            .check()
            .map_err(|error| error.at("the settings of default"))?;
        Ok(settings)
    }

    pub(crate) fn reopen_window(&self) -> Span {
        Span::days(self.reopen_days.into())
    }
}
