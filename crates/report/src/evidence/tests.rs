use rotorwatch_domain::*;

use super::Evidence;

const DAYS: i64 = 400;

fn day(number: i64) -> Timestamp {
    "2024-01-01".parse::<Timestamp>().unwrap() + Span::days(number)
}

/// An open alarm on a signal that is 3 °C above its expected 50 °C from day 40 on. Its `std` has
/// widened to 20 °C.
fn evidence(measure: Option<Measure>, raised_at: Timestamp) -> Evidence {
    let signal = Signal {
        unit: Unit::new("°C"),
        ..Signal::unknown("oil".parse().unwrap())
    };
    let farm = Farm {
        signals: vec![signal.clone()],
        ..Farm::new("north".parse().unwrap())
    };
    let raised = Alarm::raised(
        farm.id.clone(),
        "T1".parse().unwrap(),
        "gearbox".parse().unwrap(),
        signal.name.clone(),
        (AlarmKind::Drift, Severity::Warning),
        Version(1),
        raised_at,
    );
    let band = measure.map(|measure| Band {
        measure,
        centre: 0.5,
        half_width: 1.0,
        is_percent: false,
    });
    let times: Vec<Timestamp> = (0..DAYS * 144)
        .map(|row| day(0) + Span::ROW * row)
        .collect();
    let observed: Vec<f32> = times
        .iter()
        .map(|&time| if time < day(40) { 50.0 } else { 53.0 })
        .collect();
    let rows = Frame::new(times.clone(), vec![(signal.name.clone(), observed.clone())]).unwrap();
    let constant = |value: f32| vec![value; rows.len()];
    let predicted = SignalForecast {
        signal: signal.name,
        observed,
        mean: constant(50.0),
        std: constant(20.0),
        trained_std: constant(1.0),
    };
    let conditions = vec![Condition::Normal; rows.len()];
    let forecast = Forecast {
        times,
        conditions,
        signals: vec![predicted],
        sensors: Vec::new(),
    };
    let alarm = Alarm {
        onset: day(40),
        band,
        ..raised
    };
    let mut evidence = Evidence::new(alarm, &farm, Period::new(day(0), day(DAYS)));
    evidence.add_history(
        &rows,
        &Scores {
            forecast,
            charts: Vec::new(),
        },
    );
    evidence
}

fn charts(evidence: &Evidence) -> String {
    evidence.render_charts(&Reporting::default()).into_string()
}

#[test]
fn a_drift_has_a_point_for_each_day_up_to_the_present_against_its_own_band() {
    let drawn = charts(&evidence(Some(Measure::DailyMean), day(45)));
    assert!(drawn.contains(
        "360 of 360 days since the onset lie above the band, against 0 of 30 before it."
    ));
    assert!(
        drawn.contains("2025-02-03 UTC\ndaily mean +3.00 °C, above the band"),
        "{drawn}"
    );
    assert_eq!(drawn.matches(r#"<path class="band""#).count(), 2);
    assert!(drawn.len() < 100_000, "{}", drawn.len());

    // A spell is not on the scale of the observed and expected lines, so its band is not drawn
    // around them.
    let drawn = charts(&evidence(Some(Measure::HottestSpell), day(45)));
    assert_eq!(drawn.matches(r#"<path class="band""#).count(), 1);
}

#[test]
fn a_step_shows_its_single_rows_and_then_its_course() {
    let evidence = evidence(Some(Measure::Row), day(40) + Span::ROW * 2);
    let drawn = charts(&evidence);
    assert!(
        drawn.contains(
            "218 of 218 rows since the onset lie above the band, against 0 of 72 before it."
        ),
        "{drawn}"
    );
    assert_eq!(evidence.trace.period().until, day(DAYS));
}

#[test]
fn with_no_band_the_trained_one_is_drawn_around_single_rows_and_not_around_means() {
    assert!(!charts(&evidence(None, day(45))).contains(r#"<path class="band""#));
    let drawn = charts(&evidence(None, day(40)));
    assert!(
        drawn.contains("95% band of single rows") && drawn.contains("band -1.96 to 1.96"),
        "{drawn}"
    );
}

#[test]
fn the_log_counts_the_components_entries_by_text() {
    let entry = |turbine: &str, component: &str, day_number: i64, text: &str| Event {
        turbine: turbine.parse().unwrap(),
        kind: EventKind::Warning,
        component: component.parse().ok(),
        start: day(day_number),
        end: None,
        text: text.to_owned(),
    };
    let mut evidence = evidence(None, day(45));
    let log = |evidence: &Evidence| {
        evidence
            .render_log(&Zone::named("Europe/Oslo"))
            .into_string()
    };
    assert!(log(&evidence).contains("no status-log entries"));

    let mut events = vec![
        entry("T1", "generator", 41, "Fan"),
        entry("T2", "gearbox", 41, "Elsewhere"),
    ];
    evidence.add_events(&events);
    assert!(log(&evidence).contains("logged nothing about the gearbox"));

    events
        .extend([2, 39, 41, 50].map(|day_number| entry("T1", "gearbox", day_number, "Oil <hot>")));
    events.push(entry("T1", "", 42, "Remote stop"));
    evidence.add_events(&events);
    let drawn = log(&evidence);
    assert!(
        drawn.contains(r#"<td class="number">1</td><td class="number"><b>2</b></td>"#),
        "{drawn}"
    );
    assert!(
        drawn.contains("Oil &lt;hot&gt;") && drawn.contains("01:00 CET"),
        "{drawn}"
    );
    assert!(
        drawn.contains("1 message with no component")
            && !drawn.contains("Elsewhere")
            && !drawn.contains("Fan")
    );
}
