//! An alarm's figures: its current size, its trend, its temperatures and its lost energy.

use super::*;

#[track_caller]
fn assert_near(actual: f64, expected: f64, tolerance: f64) {
    assert!(
        (actual - expected).abs() <= tolerance,
        "{actual} for {expected}"
    );
}

fn severities(scene: &Scene) -> Vec<(AlarmStep, Severity)> {
    scene
        .steps
        .iter()
        .map(|alarm| (alarm.history.last().unwrap().step, alarm.severity))
        .collect()
}

#[test]
fn a_spike_on_a_drift_is_its_worst_but_neither_its_size_now_nor_critical() {
    let mut scene = Scene::new();
    // It rises and falls too slowly to be a sudden step, and it spans two days.
    let spike = Period::new(day(20) + Span::hours(6), day(21) + Span::hours(18));
    scene.heat(0, &["stator"], days(10, DAYS), |_| 3.0);
    scene.limits[0].targets[STATOR].gross = f32::MAX;
    scene.heat(0, &["stator"], spike, |share| {
        40.0 * (1.0 - (2.0 * share - 1.0).abs())
    });
    scene.deliver(|_| days(0, 62));
    assert_eq!(scene.alarm_labels(), ["T0 generator drift warning"]);
    let alarm = &scene.alarms[0];
    assert!(
        alarm.size > 10.0 && alarm.worst_at.unwrap().floor(Span::DAY) == day(21),
        "{alarm:?}"
    );
    assert_near(alarm.size_now.unwrap(), 3.0, 0.7);
    assert_eq!(alarm.trend, Some(Trend::Steady));
    assert!(
        alarm
            .summary
            .contains("the gap is steady. At its worst, on 22 January 2021, it was 1"),
        "{}",
        alarm.summary
    );

    let stator = &scene.turbines[0].forecast.signals[STATOR];
    let highest = stator.observed.iter().copied().fold(f32::MIN, f32::max);
    assert_near(
        alarm.highest_temperature.unwrap().value,
        highest.into(),
        0.1,
    );
    let band = alarm.band.unwrap();
    assert!(
        band.measure == Measure::DailyMean && band.centre + band.half_width < 2.0,
        "{band:?}"
    );
}

#[test]
fn a_drift_that_only_a_step_made_critical_returns_to_a_warning() {
    let mut scene = Scene::new();
    let spike = Period::new(day(20) + Span::hours(6), day(20) + Span::hours(12));
    scene
        .heat(0, &["stator"], days(10, DAYS), |_| 3.0)
        .heat(0, &["stator"], spike, |_| 30.0);
    scene.deliver(|_| days(0, 40));
    use {AlarmStep::*, Severity::*};
    assert_eq!(
        severities(&scene),
        [
            (Raised, Warning),
            (Escalated, Critical),
            (Downgraded, Warning)
        ]
    );

    let mut lasting = Scene::new();
    lasting
        .heat(0, &["stator"], days(10, DAYS), |_| 30.0)
        .deliver(|_| days(0, 40));
    assert_eq!(severities(&lasting), [(Raised, Critical)]);
    assert_near(lasting.alarms[0].size_now.unwrap(), 30.0, 3.0);
}

#[test]
fn a_ramp_grows_and_then_fades() {
    let mut scene = Scene::new();
    scene.heat(0, &["stator"], days(10, 30), |share| 9.0 * share);
    scene.heat(0, &["stator"], days(30, 50), |share| 9.0 * (1.0 - share));
    assert_eq!(
        scene.deliver(|_| days(0, 28)).alarms[0].trend,
        Some(Trend::Growing)
    );
    assert_eq!(
        scene.deliver(|_| days(28, 44)).alarms[0].trend,
        Some(Trend::Fading)
    );
}

#[test]
fn lost_cooling_is_carried_on_to_full_load() {
    let mut scene = Scene::new();
    let TurbineData { rows, forecast } = &mut scene.turbines[0];
    let power = rows.column(&"power".parse().unwrap()).unwrap();
    for row in days(10, DAYS).rows(&forecast.times) {
        forecast.signals[STATOR].observed[row] += 12.0 * (power[row] / RATED_KW).powi(2);
    }
    // The highest load in training, which counts as full, is 0.95.
    let full_load = scene.deliver(|_| days(0, 30)).alarms[0].full_load.unwrap();
    let healthy = f64::from(scene.limits[0].targets[STATOR].at_full_load.unwrap());
    assert_near(full_load.temperature - healthy, 12.0 * 0.95 * 0.95, 0.7);
    assert_eq!(full_load.air_celsius, Some(25.0));
}

/// Scales the first turbine's power by `share` in a period, and gives those rows a condition.
/// Returns the MWh that are lost.
fn keep_power(scene: &mut Scene, period: Period, share: f32, condition: Condition) -> f64 {
    let TurbineData { rows, forecast } = &mut scene.turbines[0];
    let power = rows.column_mut(&"power".parse().unwrap()).unwrap();
    let mut lost_mwh = 0.0;
    for row in period.rows(&forecast.times) {
        // A row is a sixth of an hour, and a MWh is 1,000 kWh.
        lost_mwh += f64::from((1.0 - share) * power[row]) / 6000.0;
        power[row] *= share;
        forecast.signals[POWER].observed[row] *= share;
        forecast.conditions[row] = condition;
    }
    lost_mwh
}

#[test]
fn each_cause_gets_its_loss_and_the_alarm_only_the_underperformance() {
    let mut scene = Scene::new();
    // On two of these days the lowered power is taken for a cap.
    let weak = keep_power(&mut scene, days(5, 13), 0.9, Condition::Normal)
        + keep_power(&mut scene, days(13, 15), 0.9, Condition::Curtailed)
        + keep_power(&mut scene, days(20, 30), 0.9, Condition::Normal);
    let stopped = keep_power(&mut scene, days(15, 16), 0.0, Condition::Stopped);
    let curtailed = keep_power(&mut scene, days(16, 18), 0.5, Condition::Curtailed)
        + keep_power(&mut scene, days(18, 20), 0.0, Condition::Stopped);
    scene.events.push(Event {
        kind: EventKind::Curtailment,
        end: Some(day(20)),
        ..repair("", 18)
    });
    scene.deliver(|_| days(0, 59));

    let months = scene.monitor.monthly_losses(Timestamp::MIN);
    assert_eq!(
        Vec::from_iter(months.iter().map(|month| month.month)),
        [day(0), day(31)]
    );
    let january = months[0].turbines[&"T0".parse().unwrap()];
    assert_near(january.stops_mwh, stopped, 0.03 * stopped);
    assert_near(january.curtailment_mwh, curtailed, 0.03 * curtailed);
    assert_near(january.underperformance_mwh, weak, 0.1 * weak);
    assert!(
        months[1].total.lost_share().unwrap() < 0.005,
        "{:?}",
        months[1].total
    );

    assert_eq!(scene.alarm_labels(), ["T0 performance drift warning"]);
    assert_near(scene.alarms[0].lost_energy_mwh.unwrap(), weak, 0.1 * weak);
    assert!(
        scene.steps[0].lost_energy_mwh.unwrap() > 0.0,
        "the first message has the loss so far"
    );
}

#[test]
fn what_a_turbine_lacked_before_the_onset_is_not_the_alarms_loss() {
    let mut scene = Scene::new();
    // The anemometer reads a little high throughout, which the power model in this scene does not
    // see.
    scene.change(0, "wind", days(0, DAYS), |wind, _| wind + 0.12);
    let lost_mwh = keep_power(&mut scene, days(70, 100), 0.9, Condition::Normal);
    scene.deliver(|_| days(0, 110));
    assert_eq!(scene.alarm_labels(), ["T0 performance drift warning"]);
    assert_near(
        scene.alarms[0].lost_energy_mwh.unwrap(),
        lost_mwh,
        0.05 * lost_mwh,
    );
}

#[test]
fn calm_days_fade_a_fault_that_has_gone_but_not_one_that_shows_only_at_high_load() {
    let after_calm_days = |heat_at_load: fn(f32) -> f32, ends: Timestamp| {
        let mut scene = Scene::new();
        let TurbineData { rows, forecast } = &mut scene.turbines[0];
        let power = rows.column_mut(&"power".parse().unwrap()).unwrap();
        for row in days(30, DAYS).rows(&forecast.times) {
            power[row] *= 0.2;
        }
        for row in Period::new(day(10), ends).rows(&forecast.times) {
            forecast.signals[STATOR].observed[row] += heat_at_load(power[row] / RATED_KW);
        }
        scene.deliver(|_| days(0, 35)).alarms.remove(0)
    };
    let hidden = after_calm_days(|load| 20.0 * load * load, day(DAYS));
    assert!(
        hidden.size_now.unwrap() > 6.0 && hidden.trend == Some(Trend::Steady),
        "{hidden:?}"
    );
    let gone = after_calm_days(|_| 8.0, day(30));
    assert!(
        gone.size_now.unwrap() < 2.0 && gone.trend == Some(Trend::Fading),
        "{gone:?}"
    );
}

#[test]
fn a_change_of_wind_is_no_trend_but_a_change_of_the_fault_is() {
    // From day 30 on, the load and the fault's strength are each multiplied by a factor.
    let trend_after = |load_factors: [f32; 2], strength_factor: f32| {
        let mut scene = Scene::new();
        let TurbineData { rows, forecast } = &mut scene.turbines[0];
        let power = rows.column_mut(&"power".parse().unwrap()).unwrap();
        for row in days(10, DAYS).rows(&forecast.times) {
            let is_late = forecast.times[row] >= day(30);
            power[row] *= load_factors[usize::from(is_late)];
            let strength = if is_late { strength_factor } else { 1.0 };
            forecast.signals[STATOR].observed[row] +=
                strength * (4.0 + 8.0 * (power[row] / RATED_KW).powi(2));
        }
        scene.deliver(|_| days(0, 35)).alarms[0].trend.unwrap()
    };
    assert_eq!(trend_after([1.0, 0.4], 1.0), Trend::Steady);
    assert_eq!(trend_after([0.4, 1.0], 1.0), Trend::Steady);
    assert_eq!(trend_after([1.0, 1.0], 0.5), Trend::Fading);
    assert_eq!(trend_after([1.0, 1.0], 1.5), Trend::Growing);
}
