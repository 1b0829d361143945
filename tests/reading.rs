//! What the commands say about their input files, before they give any result.

use rotorwatch_domain::Span;

use crate::{binary::*, checks::*, farm::*};

/// Writes the shared farm with three flaws: no outdoor temperature, a gearbox sensor that is only a
/// minimum, and a wind vane that is labelled as the wind direction.
fn write_awkward_export(folder: &std::path::Path) {
    let path = folder.join("scada.csv");
    write_rows(&path, before(day(1)));
    let text = read_text(&path);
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

/// Asserts that `text` says what is watched, and what is in doubt, before `first_result`.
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

    let inspection = rotorwatch(&folder, "inspect scada.csv").succeeds();
    assert_statement_precedes(&inspection, "READ AS");

    let output = rotorwatch(&folder, &format!("run scada.csv {TRAIN_FLAGS} --out out")).succeeds();
    assert_statement_precedes(&output, "of warning or above");
    assert_lacks(&output, "Not monitored after all");

    let report = read_text(folder.join("out/report.html"));
    assert_statement_precedes(&report, "What needs attention");

    let server = Server::start(&folder, "all", "--data-dir state");
    let import_output = server.run(&folder, "import scada.csv");
    assert_statement_precedes(&import_output, "Imported ");
}

#[test]
fn the_printed_mapping_lines_settle_every_doubt() {
    let folder = folder("settled");
    write_awkward_export(&folder);
    let watched = &rotorwatch(&folder, "inspect scada.csv").json()["watched"];
    let doubts = as_list(&watched["unmonitored"])
        .iter()
        .chain(as_list(&watched["guesses"]));
    let lines: Vec<&str> = doubts
        .map(|doubt| as_text(&doubt["mapping_line"]))
        .collect();
    assert_eq!(lines.len(), 2);

    let mapping = format!("[signals]\n{}", lines.join("\n"));
    std::fs::write(folder.join("mapping.toml"), mapping).unwrap();
    let inspection = rotorwatch(&folder, "inspect scada.csv --mapping mapping.toml").json();

    let settled = &inspection["watched"];
    assert_eq!(settled["unmonitored"], serde_json::json!([]));
    assert_eq!(settled["guesses"], serde_json::json!([]));
    assert_eq!(as_list(&settled["components"]["gearbox"]).len(), 2);
}

#[test]
fn the_page_of_inspect_has_two_plots_of_each_column_and_replaces_no_input() {
    let folder = folder("inspection");
    write_awkward_export(&folder);

    let inspection = rotorwatch(&folder, "inspect scada.csv --report page.html").json();

    let columns = as_list(&inspection["signals"]).len();
    let page = read_text(folder.join("page.html"));
    assert_eq!(page.matches(r#"<path class="dots""#).count(), 2 * columns);
    assert_contains(&page, "&lt;b&gt;Humidity&lt;/b&gt; against Power (kW)");
    assert_lacks(&page, "<b>Humidity");

    std::fs::copy(folder.join("scada.csv"), folder.join("other.csv")).unwrap();
    let error = rotorwatch(&folder, "inspect --report other.csv scada.csv").fails();
    assert_contains(&error, "no web page");
    assert_eq!(
        std::fs::read(folder.join("other.csv")).unwrap(),
        std::fs::read(folder.join("scada.csv")).unwrap()
    );
}

#[test]
fn a_column_that_training_drops_is_named() {
    let folder = folder("dropped");
    let mut turbines = rows_during(&ROWS, before(day(1)));
    let constant_signal = "Transformer temperature (°C)".parse().unwrap();
    for (_, rows) in &mut turbines {
        rows.column_mut(&constant_signal).unwrap().fill(50.0);
    }
    write_frames(&folder.join("scada.csv"), &turbines);

    let output = rotorwatch(&folder, &format!("run scada.csv {TRAIN_FLAGS} --out out")).succeeds();

    let sentence =
        "Not monitored after all, since no model predicts them: Transformer temperature (°C).";
    assert_contains(&output, sentence);
    let report = read_text(folder.join("out/report.html"));
    assert_contains(&report, sentence);
    assert_lacks(&report, r#"<th class="name">transformer</th>"#);
}

#[test]
fn a_log_that_leaves_too_little_to_train_on_is_named_as_the_cause() {
    let folder = folder("burden");
    write_rows(&folder.join("scada.csv"), before(day(1)));
    let mut log = String::from("Turbine,Date,Component,Remark\n");
    for (turbine, _) in ROWS.iter() {
        for month in 0..4 {
            let date = day(-1) - Span::days(28) * month;
            log += &format!("{turbine},{date},Door,Lock broken\n");
        }
    }
    std::fs::write(folder.join("book.csv"), log).unwrap();

    let line = format!("run scada.csv --events book.csv {TRAIN_FLAGS} --out out");
    let output = rotorwatch(&folder, &line).output().unwrap();

    let statement = String::from_utf8(output.stdout).unwrap();
    let error = String::from_utf8(output.stderr).unwrap();
    assert_contains(
        &statement,
        "book.csv: its entries keep 100% of its turbines' time out of training",
    );
    assert!(!output.status.success(), "{error}");
    assert_contains(&error, "The logbook is the cause");
}

#[test]
fn a_file_that_is_no_log_is_refused_with_its_headers_and_the_remedy() {
    let folder = folder("no-log");
    std::fs::write(folder.join("x.csv"), "Aika,Koodi\n2022-05-02 00:00,5\n").unwrap();

    let error = rotorwatch(&folder, "inspect --events x.csv").fails();

    assert_contains(&error, r#"["Aika", "Koodi"]"#);
    assert_contains(&error, "[log_columns]");
}
