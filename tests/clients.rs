//! The Python examples, run against the real server. Each test needs a Python with certain
//! packages, whose path is in an environment variable.

use std::{path::Path, process::Command};

use crate::{binary::*, checks::*, farm::*};

/// A command for the Python whose path is in the environment variable `variable`.
pub(crate) fn python(variable: &str, folder: &Path) -> Command {
    let interpreter = std::env::var_os(variable).unwrap_or_else(|| panic!("set {variable}"));
    let mut command = Command::new(interpreter);
    command
        .current_dir(folder)
        .env("no_grpc_proxy", "127.0.0.1");
    command
}

/// Runs a script of `examples/python`, and returns its standard output.
fn run_example(python: &mut Command, name: &str, server: &Server, line: &str) -> String {
    let server = ["--server", server.url.trim_start_matches("http://")];
    python
        .arg(format!("{ROOT}/examples/python/{name}.py"))
        .args(line.split(' '))
        .args(server)
        .succeeds()
}

#[test]
#[ignore = "needs GRPC_PYTHON, with grpcio and grpcio-tools"]
fn generated_stubs_send_rows_and_follow_alarms() {
    let folder = with_state("python", &EARLY_RUN);
    write_rows(&folder.join("rows.csv"), days(1, 18));
    let protos = Path::new(ROOT)
        .join("proto/rotorwatch/v1")
        .read_dir()
        .unwrap()
        .map(|entry| entry.unwrap().path());
    let protoc_arguments = [
        "-m",
        "grpc_tools.protoc",
        "--python_out=.",
        "--grpc_python_out=.",
        "-I",
        &format!("{ROOT}/proto"),
    ];
    python("GRPC_PYTHON", &folder)
        .args(protoc_arguments)
        .args(protos)
        .succeeds();
    let server = Server::start(&folder, "all", "--data-dir state");

    let output = run_example(
        python("GRPC_PYTHON", &folder).env("PYTHONPATH", "."),
        "send_and_follow",
        &server,
        "farm rows.csv --count 1",
    );

    let row_count = read_csv(&folder.join("rows.csv")).len();
    let expected = format!("Stored {row_count} rows.\n1 SEVERITY_WARNING WT01");
    assert_contains(&output, &expected);
}

#[test]
#[ignore = "needs TRITON_PYTHON, with tritonclient[grpc]"]
fn the_triton_client_gets_the_predictions_that_our_own_does() {
    let folder = with_state("triton", &EARLY_RUN);
    write_rows(&folder.join("rows.csv"), days(-3, 0));
    let server = Server::start(&folder, "all", "--data-dir state");

    let output = run_example(
        &mut python("TRITON_PYTHON", &folder),
        "triton_predict",
        &server,
        "farm/WT02 rows.csv",
    );

    server.run(&folder, "predict rows.csv --output predicted.csv");

    let mut lines = output.lines();
    let heading = lines.next().unwrap();
    let time = heading.strip_prefix("Version 1, at ").unwrap();
    let mut expected_lines = Vec::new();
    for row in read_csv(&folder.join("predicted.csv")) {
        if row["turbine"] == "WT02" && row["time"] == time {
            let mean: f32 = row["mean"].parse().unwrap();
            let std: f32 = row["std"].parse().unwrap();
            expected_lines.push(format!("{}: {mean:.2} +- {std:.2}", row["signal"]));
        }
    }
    assert!(expected_lines.len() > 5);
    assert_eq!(lines.collect::<Vec<_>>(), expected_lines);
}
