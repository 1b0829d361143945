//! The Python examples against the real server. Each needs a Python with its packages, named by a variable.

use std::{path::Path, process::Command};

use rotorwatch_domain::Period;

use crate::{binary::*, farm::*};

pub(crate) fn python(variable: &str, folder: &Path) -> Command {
    let mut command =
        Command::new(std::env::var_os(variable).unwrap_or_else(|| panic!("set {variable}")));
    command
        .current_dir(folder)
        .env("no_grpc_proxy", "127.0.0.1");
    command
}

fn example(python: &mut Command, name: &str, server: &Server, line: &str) -> String {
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
    let folder = with_state("python", &EARLY);
    write(&folder.join("rows.csv"), Period::new(day(1), day(18)));
    let protos = Path::new(ROOT)
        .join("proto/rotorwatch/v1")
        .read_dir()
        .unwrap()
        .map(|entry| entry.unwrap().path());
    let generate = [
        "-m",
        "grpc_tools.protoc",
        "--python_out=.",
        "--grpc_python_out=.",
        "-I",
        &format!("{ROOT}/proto"),
    ];
    python("GRPC_PYTHON", &folder)
        .args(generate)
        .args(protos)
        .succeeds();
    let server = Server::start(&folder, "all", "--data-dir state");
    let said = example(
        python("GRPC_PYTHON", &folder).env("PYTHONPATH", "."),
        "send_and_follow",
        &server,
        "farm rows.csv --count 1",
    );
    assert!(
        said.contains(&format!(
            "Stored {} rows.\n1 SEVERITY_WARNING WT01",
            read_csv(&folder.join("rows.csv")).len()
        )),
        "{said}"
    );
}

#[test]
#[ignore = "needs TRITON_PYTHON, with tritonclient[grpc]"]
fn the_triton_client_gets_the_predictions_that_our_own_does() {
    let folder = with_state("triton", &EARLY);
    write(&folder.join("rows.csv"), Period::new(day(-3), day(0)));
    let server = Server::start(&folder, "all", "--data-dir state");
    let said = example(
        &mut python("TRITON_PYTHON", &folder),
        "triton_predict",
        &server,
        "farm/WT02 rows.csv",
    );
    server
        .client(&folder, "predict rows.csv --output predicted.csv")
        .succeeds();
    let time = said
        .lines()
        .next()
        .unwrap()
        .strip_prefix("Version 1, at ")
        .unwrap();
    let rows = read_csv(&folder.join("predicted.csv"));
    let number = |row: &Record, name: &str| row[name].parse::<f32>().unwrap();
    let own = rows
        .iter()
        .filter(|row| row["turbine"] == "WT02" && row["time"] == time);
    let own: Vec<String> = own
        .map(|row| {
            format!(
                "{}: {:.2} +- {:.2}",
                row["signal"],
                number(row, "mean"),
                number(row, "std")
            )
        })
        .collect();
    assert!(own.len() > 5);
    assert_eq!(said.lines().skip(1).collect::<Vec<_>>(), own);
}
