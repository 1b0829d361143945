//! The commands `run` and `demo`, from input files to alarms, predictions and a report.

use rotorwatch_domain::{Frame, Period, Span, Timestamp};

use crate::{binary::*, checks::*, farm::*};

#[test]
fn run_finds_the_faults_and_writes_the_promised_files() {
    let text = read_text(FULL_RUN.join("alarms.csv"));
    assert!(
        text.starts_with("turbine,component,signal,severity,raised_at,cleared_at,"),
        "{text}"
    );
    let alarms = read_csv(&FULL_RUN.join("alarms.csv"));
    let describe = |alarm: &Record| {
        format!(
            "{} {} {}",
            alarm["turbine"], alarm["component"], alarm["kind"]
        )
    };
    let descriptions: Vec<String> = alarms.iter().map(describe).collect();
    assert_eq!(
        descriptions,
        ["WT01 gearbox drift", "WT02 generator sudden"]
    );

    let drift_raised: Timestamp = alarms[0]["raised_at"].parse().unwrap();
    let sudden_raised: Timestamp = alarms[1]["raised_at"].parse().unwrap();
    let first_hour_of_fault = Period::new(day(20), day(20) + Span::HOUR);
    assert!(days(4, 14).contains(drift_raised), "{alarms:?}");
    assert!(first_hour_of_fault.contains(sudden_raised), "{alarms:?}");

    // Three turbines with ten targets each.
    let predictions = read_predictions(&FULL_RUN.join("predictions.parquet"));
    assert_eq!(predictions.len(), 3 * 10);

    let healthy = &predictions[&("WT03".to_owned(), "Transformer temperature (°C)".to_owned())];
    let first_time = *healthy.keys().next().unwrap();
    let rows_in_band = healthy
        .values()
        .filter(|[observed, mean, std]| (observed - mean).abs() < 1.96 * std)
        .count();
    let coverage_95 = rows_in_band as f64 / healthy.len() as f64;
    assert!(first_time >= day(0), "{first_time}");
    assert!((0.88..1.0).contains(&coverage_95), "{coverage_95}");

    let report = read_text(FULL_RUN.join("report.html"));
    let sections = [
        "What needs attention",
        "gearbox running hot",
        "Control chart",
        "The models",
        "What was left out",
    ];
    let positions = sections.map(|section| report.find(section).unwrap());
    assert!(positions.is_sorted());
    assert_lacks(&report, "NaN");
    assert_lacks(&report, "src=");
}

/// The scale and the offset that convert a column from °C to °F, or from kW to MW.
fn conversion(column: &str) -> (f32, f32) {
    if column.contains("°C") {
        (1.8, 32.0)
    } else if column.contains("kW") {
        (1e-3, 0.0)
    } else {
        (1.0, 0.0)
    }
}

/// The same rows in °F and MW instead of °C and kW.
fn in_other_units(rows: &Frame) -> Frame {
    let (times, mut columns) = rows.clone().into_parts();
    for (name, values) in &mut columns {
        let (scale, offset) = conversion(name.as_str());
        for value in values.iter_mut() {
            *value = *value * scale + offset;
        }
        let new_name = name.as_str().replace("°C", "°F").replace("kW", "MW");
        *name = new_name.parse().unwrap();
    }
    Frame::new(times, columns).unwrap()
}

#[test]
fn names_stay_text_and_units_stay_the_users() {
    let folder = folder("names");
    let turbines = [
        ("=<img src=x>".parse().unwrap(), in_other_units(&ROWS[0].1)),
        ("../x".parse().unwrap(), in_other_units(&ROWS[1].1)),
    ];
    write_frames(&folder.join("scada.csv"), &turbines);

    let line = format!("run scada.csv {TRAIN_FLAGS} --out out --farm ../../<b>");
    rotorwatch(&folder, &line).succeeds();

    // An apostrophe keeps a spreadsheet from reading a name as a formula.
    let alarms = read_csv(&folder.join("out/alarms.csv"));
    let alarm = &alarms[0];
    assert_eq!(alarm["turbine"], "'=<img src=x>");
    assert_eq!(alarm["component"], "gearbox");
    assert_eq!(alarm["unit"], "°F");
    assert!(alarm["summary"].starts_with("'="), "{alarms:?}");
    assert!(
        (10.0..17.0).contains(&cell_number(alarm, "size")),
        "{alarms:?}"
    );

    let predictions = read_predictions(&folder.join("out/predictions.parquet"));
    let power_mw = &predictions[&("../x".to_owned(), "Power (MW)".to_owned())];
    for [observed, mean, _] in power_mw.values() {
        assert!((observed - mean).abs() < 0.4);
    }

    let report = read_text(folder.join("out/report.html"));
    assert_contains(&report, "=&lt;img src=x&gt;");
    assert_lacks(&report, "<img");
    assert_lacks(&report, "../../<b>");

    // The names that look like paths have put no file beside the usual ones.
    assert_eq!(folder.read_dir().unwrap().count(), 2);
    assert_eq!(folder.join("out").read_dir().unwrap().count(), 4);
}

#[test]
fn a_state_that_has_been_served_is_a_deployment_which_run_leaves_alone() {
    let folder = with_state("served", &FULL_RUN);
    let mut server = Server::start(&folder, "all", "--data-dir state");

    let models = server.command(&folder, "models list").json();
    assert_eq!(as_list(&models).len(), 3);
    assert_eq!(models[0]["turbine"], "WT01");
    assert_eq!(models[0]["version"], 1);
    assert_eq!(models[0]["live"], true);

    let error = rotorwatch(&folder, "serve --data-dir state --listen 127.0.0.1:0").fails();
    assert_contains(&error, "another Rotorwatch process");

    assert!(server.process.terminate());
    write_rows(&folder.join("scada.csv"), before(day(1)));
    let error = rotorwatch(&folder, "run scada.csv --out .").fails();
    assert_contains(&error, "in use as a deployment");
}

#[test]
fn the_demo_finds_what_it_planted_and_says_that_it_is_simulated() {
    let folder = folder("demo");

    let output = rotorwatch(&folder, "demo --out out").succeeds();

    assert_contains(&output, "simulated");
    assert_contains(&output, "Found 6 of 6");
    let report = read_text(folder.join("out/report.html"));
    assert_contains(&report, "This data is simulated");
}
