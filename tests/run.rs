use rotorwatch_domain::{Period, Span, Timestamp};

use crate::{binary::*, farm::*};

#[test]
fn run_finds_the_faults_and_writes_the_promised_files() {
    let text = std::fs::read_to_string(WHOLE.join("alarms.csv")).unwrap();
    assert!(
        text.starts_with("turbine,component,signal,severity,raised_at,cleared_at,"),
        "{text}"
    );
    let alarms = read_csv(&WHOLE.join("alarms.csv"));
    let told: Vec<_> = alarms
        .iter()
        .map(|alarm| {
            ["turbine", "component", "kind"]
                .map(|column| alarm[column].as_str())
                .join(" ")
        })
        .collect();
    assert_eq!(told, ["WT01 gearbox drift", "WT02 generator sudden"]);
    let raised = |index: usize| alarms[index]["raised_at"].parse::<Timestamp>().unwrap();
    assert!(
        Period::new(day(4), day(14)).contains(raised(0))
            && Period::new(day(20), day(20) + Span::HOUR).contains(raised(1)),
        "{alarms:?}"
    );

    let predictions = read_predictions(&WHOLE.join("predictions.parquet"));
    assert_eq!(predictions.len(), 3 * 10);
    let healthy = &predictions[&("WT03".to_owned(), "Transformer temperature (°C)".to_owned())];
    let inside = healthy
        .values()
        .filter(|[observed, mean, std]| (observed - mean).abs() < 1.96 * std)
        .count();
    assert!(
        *healthy.keys().next().unwrap() >= day(0)
            && (0.88..1.0).contains(&(inside as f64 / healthy.len() as f64)),
        "{inside} of {}",
        healthy.len()
    );

    let report = std::fs::read_to_string(WHOLE.join("report.html")).unwrap();
    let sections = [
        "What needs attention",
        "gearbox running hot",
        "Control chart",
        "The models",
        "What was left out",
    ]
    .map(|text| report.find(text).unwrap());
    assert!(sections.is_sorted() && !report.contains("NaN") && !report.contains("src="));
}

#[test]
fn names_stay_text_and_units_stay_the_users() {
    let folder = folder("names");
    let renamed = ROWS
        .iter()
        .zip(["=<img src=x>", "../x"])
        .map(|((_, rows), name)| {
            let (times, mut columns) = rows.clone().into_parts();
            for (name, values) in &mut columns {
                let (scale, offset) = if name.as_str().contains("°C") {
                    (1.8, 32.0)
                } else if name.as_str().contains("kW") {
                    (1e-3, 0.0)
                } else {
                    (1.0, 0.0)
                };
                values
                    .iter_mut()
                    .for_each(|value| *value = *value * scale + offset);
                *name = name
                    .as_str()
                    .replace("°C", "°F")
                    .replace("kW", "MW")
                    .parse()
                    .unwrap();
            }
            (
                name.parse().unwrap(),
                rotorwatch_domain::Frame::new(times, columns).unwrap(),
            )
        });
    write_frames(&folder.join("scada.csv"), &renamed.collect::<Vec<_>>());
    rotorwatch(
        &folder,
        &format!("run scada.csv {TRAIN} --out out --farm ../../<b>"),
    )
    .succeeds();

    let alarms = read_csv(&folder.join("out/alarms.csv"));
    assert_eq!(
        ["turbine", "component", "unit"].map(|column| alarms[0][column].as_str()),
        ["'=<img src=x>", "gearbox", "°F"]
    );
    assert!(
        alarms[0]["summary"].starts_with("'=")
            && (10.0..17.0).contains(&alarms[0]["size"].parse::<f64>().unwrap()),
        "{alarms:?}"
    );
    let power = &read_predictions(&folder.join("out/predictions.parquet"))
        [&("../x".to_owned(), "Power (MW)".to_owned())];
    assert!(
        power
            .values()
            .all(|[observed, mean, _]| (observed - mean).abs() < 0.4)
    );
    let report = std::fs::read_to_string(folder.join("out/report.html")).unwrap();
    assert!(
        report.contains("=&lt;img src=x&gt;")
            && !report.contains("<img")
            && !report.contains("../../<b>")
    );
    assert_eq!(
        (
            folder.read_dir().unwrap().count(),
            folder.join("out").read_dir().unwrap().count()
        ),
        (2, 4)
    );
}

#[test]
fn a_state_that_has_been_served_is_a_deployment_which_run_leaves_alone() {
    let folder = with_state("served", &WHOLE);
    let mut server = Server::start(&folder, "all", "--data-dir state");
    let models = server.client(&folder, "models list").json();
    assert_eq!(
        (
            models.as_array().unwrap().len(),
            &models[0]["turbine"],
            &models[0]["version"],
            &models[0]["live"]
        ),
        (3, &"WT01".into(), &1.into(), &true.into())
    );
    assert!(
        rotorwatch(&folder, "serve --data-dir state --listen 127.0.0.1:0")
            .fails()
            .contains("another Rotorwatch process")
    );
    assert!(server.process.terminate());
    write(&folder.join("scada.csv"), before(day(1)));
    assert!(
        rotorwatch(&folder, "run scada.csv --out .")
            .fails()
            .contains("in use as a deployment")
    );
}

#[test]
fn the_demo_finds_what_it_planted_and_says_that_it_is_simulated() {
    let folder = folder("demo");
    let told = rotorwatch(&folder, "demo --out out").succeeds();
    assert!(
        told.contains("simulated") && told.contains("Found 6 of 6"),
        "{told}"
    );
    assert!(
        std::fs::read_to_string(folder.join("out/report.html"))
            .unwrap()
            .contains("This data is simulated")
    );
}
