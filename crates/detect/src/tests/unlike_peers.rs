//! Faults that were already present in the training rows, and the standing findings that they give.

use super::*;

/// Fits limits to 60 days in which `change` has altered the first turbine's rows and forecast.
fn trained(
    assets: [Asset; TURBINES],
    events: &[Event],
    change: impl Fn(&mut Frame, &mut Forecast),
) -> Vec<Limits> {
    let mut past: Vec<TurbineData> = (0..TURBINES)
        .map(|index| turbine(index, days(-60, 0)))
        .collect();
    let TurbineData { rows, forecast } = &mut past[0];
    change(rows, forecast);
    let unseen = vec![true; rows.len()];
    let held_out = held_out(&past, &unseen);
    let mut limits = fit_limits(&Recipe::default().detector, &signals(), &held_out).unwrap();
    let ids: Vec<TurbineId> = (0..TURBINES)
        .map(|index| format!("T{index}").parse().unwrap())
        .collect();
    let facts: Vec<TurbineFacts> = ids
        .iter()
        .zip(&assets)
        .map(|(id, asset)| TurbineFacts { id, asset, events })
        .collect();
    compare_with_peers(&mut limits, &held_out, &facts);
    limits
}

/// Adds heat to the transformer that the model has learnt as normal. `kelvin` is given the load.
fn inherited(kelvin: impl Fn(f32) -> f32) -> impl Fn(&mut Frame, &mut Forecast) {
    move |rows, forecast| {
        let core = forecast
            .signals
            .iter_mut()
            .find(|signal| signal.signal.as_str() == "core")
            .unwrap();
        let powers = rows.column(&"power".parse().unwrap()).unwrap();
        for (row, power) in powers.iter().enumerate() {
            core.observed[row] += kelvin(power / RATED_KW);
            core.mean[row] += kelvin(power / RATED_KW);
        }
    }
}

fn with_heat(kelvin_at_rating: f32) -> Vec<Limits> {
    trained(
        Default::default(),
        &[],
        inherited(move |load| kelvin_at_rating * load),
    )
}

fn findings(limits: Vec<Limits>) -> Vec<Alarm> {
    Scene::with(limits).deliver(|_| days(0, 1)).alarms.clone()
}

fn scale(rows: &mut Frame, signal: &str, factor: f32) {
    for value in rows.column_mut(&signal.parse().unwrap()).unwrap() {
        *value *= factor;
    }
}

#[test]
fn a_hot_part_is_known_from_the_first_row_with_its_size_at_high_load_and_its_curves() {
    let [alarm] = &findings(with_heat(20.0))[..] else {
        panic!("not one finding")
    };
    assert_eq!(alarm.kind, AlarmKind::UnlikePeers);
    assert_eq!(alarm.turbine.as_str(), "T0");
    assert_eq!(alarm.signal.as_str(), "core");
    assert_eq!(alarm.raised_at, day(0));

    let comparison = alarm.comparison.as_ref().unwrap();
    let high_load = comparison.positions.last().unwrap() / f64::from(RATED_KW);
    assert!(
        (0.85..0.96).contains(&high_load) && (alarm.size / (20.0 * high_load) - 1.0).abs() < 0.1,
        "{alarm:?}"
    );
    let [turbine, peers @ ..] = &comparison.curves[..] else {
        panic!("no curve")
    };
    assert_eq!(peers.len(), 3);
    for peer in peers {
        // The fault adds 20 K for each 2,000 kW.
        let added = (comparison.positions.last().unwrap() - comparison.positions[0]) / 100.0;
        let rise = |curve: &PeerCurve| curve.values.last().unwrap() - curve.values[0];
        assert!(
            ((rise(turbine) - rise(peer)) / added - 1.0).abs() < 0.06,
            "{comparison:?}"
        );
        assert!(
            (turbine.values.last().unwrap() - peer.values.last().unwrap() - alarm.size).abs() < 0.5
        );
    }
}

#[test]
fn a_sensors_offset_and_a_cool_part_are_no_findings() {
    assert_eq!(
        findings(trained(Default::default(), &[], inherited(|_| 25.0))),
        []
    );
    assert_eq!(findings(with_heat(-20.0)), []);
}

#[test]
fn a_turbine_of_another_type_and_a_part_that_was_replaced_are_not_compared() {
    let assets = ["Large", "Small", "Small", "Small"].map(|name| Asset {
        turbine_type: Some(name.to_owned()),
        ..Asset::default()
    });
    assert_eq!(
        findings(trained(assets, &[], inherited(|load| 20.0 * load))),
        []
    );
    assert_eq!(
        findings(trained(
            Default::default(),
            &[repair("transformer", -2)],
            inherited(|load| 20.0 * load)
        )),
        []
    );
}

#[test]
fn a_low_power_curve_is_a_finding_and_an_anemometer_that_reads_high_is_not() {
    let weak = findings(trained(Default::default(), &[], |rows, _| {
        scale(rows, "power", 0.8)
    }));
    let weak = weak
        .iter()
        .find(|alarm| alarm.component == Component::performance())
        .unwrap();
    // A fifth of the peers' 1.6 to 1.7 MW.
    assert!(
        weak.kind == AlarmKind::UnlikePeers && (-360.0..-300.0).contains(&weak.size),
        "{weak:?}"
    );
    let high_wind = trained(Default::default(), &[], |rows, _| scale(rows, "wind", 1.15));
    assert_eq!(findings(high_wind), []);
}

#[test]
fn a_standing_finding_is_sent_once_follows_each_model_and_hides_no_drift() {
    let mut scene = Scene::with(with_heat(20.0));
    scene
        .heat(0, &["core"], days(22, 28), |_| 5.0)
        .deliver(|_| days(0, 10));
    scene.limits = with_heat(16.0);
    scene.version = Version(2);
    scene.deliver(|_| days(10, 20));
    assert!(
        scene.steps.len() == 1 && scene.alarms[0].size < 16.0,
        "{:?}",
        scene.steps
    );
    assert_eq!(
        scene.deliver(|_| days(20, 40)).alarm_labels(),
        [
            "T0 transformer unlike_peers warning",
            "T0 transformer drift warning"
        ]
    );
    scene.limits = with_heat(0.0);
    scene.version = Version(3);
    assert_eq!(
        scene.deliver(|_| days(40, 41)).alarms[0].cleared_at,
        Some(day(40))
    );
}

#[test]
fn a_judged_finding_stays_closed_until_it_has_grown_by_half_or_has_gone_and_returned() {
    let later_models = [
        with_heat(24.0),
        with_heat(35.0),
        with_heat(0.0),
        with_heat(20.0),
    ];
    let first_model = with_heat(20.0);
    for &verdict in Verdict::ALL {
        let mut scene = Scene::with(first_model.clone());
        scene.deliver(|_| days(0, 1)).close(0, verdict);
        let counts = (1..).zip(&later_models).map(|(number, limits)| {
            scene.limits = limits.clone();
            scene.version = Version(number + 1);
            let count = scene
                .deliver(|_| days(number.into(), i64::from(number) + 1))
                .alarms
                .len();
            if number == 2 {
                scene.close(1, verdict);
            }
            count
        });
        assert_eq!(counts.collect::<Vec<_>>(), [1, 2, 2, 3], "{verdict}");
    }
}

#[test]
fn a_logged_repair_ends_a_finding_and_a_model_of_the_old_part_does_not_bring_it_back() {
    let mut scene = Scene::with(with_heat(20.0));
    scene.events.push(repair("transformer", 5));
    assert_eq!(
        scene.deliver(|_| days(0, 10)).alarms[0].cleared_at,
        Some(day(5))
    );
    scene.version = Version(2);
    assert_eq!(scene.deliver(|_| days(10, 12)).alarms.len(), 1);
}
