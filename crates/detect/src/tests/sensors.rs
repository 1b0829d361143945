use super::*;

impl Scene {
    fn misread(&mut self, turbine: usize, signal: &str, period: Period, reading: Reading) -> &mut Self {
        let forecast = &mut self.turbines[turbine].1;
        let readings = forecast
            .times
            .iter()
            .map(|&time| if period.contains(time) { reading } else { Reading::Good })
            .collect();
        forecast.sensors.push(SensorTrace { signal: signal.parse().unwrap(), readings });
        self
    }
}

#[test]
fn failed_missing_and_frozen_sensors_are_no_component_faults() {
    let mut scene = Scene::new();
    scene.change(0, "stator", days(10, 15), |_, _| 205.0).misread(
        0,
        "stator",
        days(10, 15),
        Reading::Impossible,
    );
    scene.change(1, "oil", days(30, 35), |_, _| f32::NAN).misread(1, "oil", days(30, 35), Reading::Missing);
    scene.change(2, "core", days(50, 60), |_, _| 66.0);
    scene.misread(3, "tank", Period::new(day(70), day(70) + Span::HOUR), Reading::Impossible).run();
    let told = [
        "T0 generator sensor_failed warning",
        "T1 gearbox missing_data warning",
        "T2 transformer sensor_frozen warning",
        "T3 hydraulics sensor_failed info",
    ];
    assert_eq!(scene.told(), told);
    assert!(scene.alarms.iter().all(|alarm| !alarm.is_open()));
}

#[test]
fn one_sensor_that_steps_alone_was_recalibrated() {
    for kelvin in [5.0, -5.0, 15.0] {
        let mut scene = Scene::new();
        let from = day(20) + Span::hours(9);
        scene.heat(0, &["oil"], Period::new(from, day(DAYS)), |_| kelvin).deliver(|_| days(0, 45));
        assert_eq!(scene.told(), ["T0 gearbox sensor_shifted warning"], "{kelvin} K");
        assert_eq!((scene.alarms[0].signal.as_str(), scene.alarms[0].onset), ("oil", from));
    }
}

#[test]
fn a_wrong_thermometer_is_one_alarm_with_peers_and_without() {
    for (limits, error) in [(LIMITS.clone(), -3.0), (LIMITS.clone(), 18.0), (fit(1), -3.0), (fit(1), -18.0)] {
        let mut scene = Scene::with(limits);
        scene
            .heat(0, &["air"], days(20, 50), |_| error)
            .heat(0, &TEMPERATURES, days(20, 50), |_| -error)
            .run();
        assert_eq!(scene.told(), ["T0 instruments sensor_shifted warning"], "{error} K");
        assert!(
            (scene.alarms[0].size - f64::from(error)).abs() < 1.0 && scene.alarms[0].signal.as_str() == "air"
        );
    }
}

#[test]
fn a_power_meter_that_reads_low_is_one_alarm_though_every_part_then_looks_hot() {
    // At 15 K for each MW, a tenth of the power explains 1.7 K.
    let mut scene = Scene::new();
    scene.change(0, "power", days(20, 50), |power, share| power * (1.0 - 0.1 * share));
    scene.heat(0, &TEMPERATURES, days(20, 50), |share| 1.7 * share).run();
    assert_eq!(scene.told(), ["T0 performance drift warning"]);
}

#[test]
fn an_anemometer_that_reads_high_is_not_lost_power() {
    let mut scene = Scene::new();
    scene
        .change(0, "wind", days(20, 50), |wind, _| 1.1 * wind)
        .change(0, "power", days(20, 50), |power, _| 0.85 * power)
        .run();
    assert_eq!(scene.told(), ["T0 instruments sensor_shifted warning"]);
    assert_eq!(scene.alarms[0].signal.as_str(), "wind");
}
