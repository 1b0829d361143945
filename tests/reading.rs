//! What the commands say of the files, before any result.

use rotorwatch_domain::Span;

use crate::{binary::*, farm::*};

/// The simulated farm, with no outdoor temperature, a gearbox sensor that is only a minimum, and a vane called a direction.
fn write_awkward_export(folder: &std::path::Path) {
    let path = folder.join("scada.csv");
    write(&path, before(day(1)));
    let text = std::fs::read_to_string(&path).unwrap();
    let renamed = text
        .replacen("Ambient temperature (°C)", "<b>Humidity</b>", 1)
        .replacen(
            "Gearbox bearing temperature",
            "Gearbox bearing temperature min",
            1,
        )
        .replacen("Wind direction", "Sector", 1)
        .replacen("Yaw error", "Wind direction", 1);
    std::fs::write(path, renamed).unwrap();
}

/// Checks that a text has each part of the statement before the first of its results.
fn assert_statement_precedes(text: &str, first_result: &str) {
    let (statement, _) = text
        .split_once(first_result)
        .unwrap_or_else(|| panic!("{text}"));
    let parts = [
        "Gearbox oil temperature (°C)",
        "Gearbox bearing temperature min (°C)",
        "looks like a temperature and is not monitored",
        "No outdoor temperature. Weather is not told from overheating",
        "guessed to be a vane",
        "under [signals] in a mapping file",
    ];
    for part in parts {
        assert!(statement.contains(part), "{part}: {statement}");
    }
}

#[test]
fn run_import_inspect_and_the_report_say_what_is_watched_first() {
    let folder = folder("watched");
    write_awkward_export(&folder);
    assert_statement_precedes(
        &rotorwatch(&folder, "inspect scada.csv").succeeds(),
        "READ AS",
    );
    let output = rotorwatch(&folder, &format!("run scada.csv {TRAIN} --out out")).succeeds();
    assert_statement_precedes(&output, "of warning or above");
    assert!(!output.contains("Not monitored after all"), "{output}");
    assert_statement_precedes(
        &std::fs::read_to_string(folder.join("out/report.html")).unwrap(),
        "What needs attention",
    );
    let server = Server::start(&folder, "all", "--data-dir state");
    assert_statement_precedes(
        &server.client(&folder, "import scada.csv").succeeds(),
        "Imported ",
    );
}

#[test]
fn the_printed_mapping_lines_settle_every_doubt() {
    let folder = folder("settled");
    write_awkward_export(&folder);
    let watched = &rotorwatch(&folder, "inspect scada.csv").json()["watched"];
    let doubts = ["unmonitored", "guesses"]
        .into_iter()
        .flat_map(|key| watched[key].as_array().unwrap());
    let lines: Vec<&str> = doubts
        .map(|doubt| doubt["mapping_line"].as_str().unwrap())
        .collect();
    assert_eq!(lines.len(), 2);
    std::fs::write(
        folder.join("mapping.toml"),
        format!("[signals]\n{}", lines.join("\n")),
    )
    .unwrap();
    let settled =
        &rotorwatch(&folder, "inspect scada.csv --mapping mapping.toml").json()["watched"];
    assert_eq!(
        [&settled["unmonitored"], &settled["guesses"]],
        [&serde_json::json!([]); 2]
    );
    assert_eq!(
        settled["components"]["gearbox"].as_array().unwrap().len(),
        2
    );
}

#[test]
fn the_page_of_inspect_has_two_plots_of_each_column_and_replaces_no_input() {
    let folder = folder("inspection");
    write_awkward_export(&folder);
    let columns = rotorwatch(&folder, "inspect scada.csv --report page.html").json()["signals"]
        .as_array()
        .unwrap()
        .len();
    let page = std::fs::read_to_string(folder.join("page.html")).unwrap();
    assert_eq!(page.matches(r#"<path class="dots""#).count(), 2 * columns);
    assert!(
        page.contains("&lt;b&gt;Humidity&lt;/b&gt; against Power (kW)")
            && !page.contains("<b>Humidity")
    );

    std::fs::copy(folder.join("scada.csv"), folder.join("other.csv")).unwrap();
    assert!(
        rotorwatch(&folder, "inspect --report other.csv scada.csv")
            .fails()
            .contains("no web page")
    );
    assert_eq!(
        std::fs::read(folder.join("other.csv")).unwrap(),
        std::fs::read(folder.join("scada.csv")).unwrap()
    );
}

#[test]
fn a_column_that_training_drops_is_named() {
    let folder = folder("dropped");
    let mut turbines: Vec<_> = ROWS
        .iter()
        .map(|(id, rows)| (id.clone(), rows.during(before(day(1)))))
        .collect();
    for (_, rows) in &mut turbines {
        rows.column_mut(&"Transformer temperature (°C)".parse().unwrap())
            .unwrap()
            .fill(50.0);
    }
    write_frames(&folder.join("scada.csv"), &turbines);
    let sentence =
        "Not monitored after all, since no model predicts them: Transformer temperature (°C).";
    assert!(
        rotorwatch(&folder, &format!("run scada.csv {TRAIN} --out out"))
            .succeeds()
            .contains(sentence)
    );
    let report = std::fs::read_to_string(folder.join("out/report.html")).unwrap();
    assert!(report.contains(sentence) && !report.contains(r#"<th class="name">transformer</th>"#));
}

#[test]
fn a_log_that_leaves_too_little_to_train_on_is_named_as_the_cause() {
    let folder = folder("burden");
    write(&folder.join("scada.csv"), before(day(1)));
    let mut log = String::from("Turbine,Date,Component,Remark\n");
    for (turbine, _) in ROWS.iter() {
        for month in 0..4 {
            log += &format!(
                "{turbine},{},Door,Lock broken\n",
                day(-1) - Span::days(28) * month
            );
        }
    }
    std::fs::write(folder.join("book.csv"), log).unwrap();
    let output = rotorwatch(
        &folder,
        &format!("run scada.csv --events book.csv {TRAIN} --out out"),
    )
    .output()
    .unwrap();
    let statement = String::from_utf8(output.stdout).unwrap();
    let error = String::from_utf8(output.stderr).unwrap();
    assert!(
        statement.contains("book.csv: its entries keep 100% of its turbines' time out of training"),
        "{statement}"
    );
    assert!(
        !output.status.success() && error.contains("The logbook is the cause"),
        "{error}"
    );
}

#[test]
fn a_file_that_is_no_log_is_refused_with_its_headers_and_the_remedy() {
    let folder = folder("no-log");
    std::fs::write(folder.join("x.csv"), "Aika,Koodi\n2022-05-02 00:00,5\n").unwrap();
    let error = rotorwatch(&folder, "inspect --events x.csv").fails();
    assert!(
        error.contains(r#"["Aika", "Koodi"]"#) && error.contains("[log_columns]"),
        "{error}"
    );
}
