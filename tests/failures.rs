//! A command that fails prints one line that names the cause, and exits with code 1.

use std::net::TcpListener;

use crate::{binary::*, checks::*, farm::*};

#[test]
fn bad_input_gives_one_line_and_leaves_no_results() {
    let folder = folder("failures");
    write_rows(&folder.join("short.csv"), days(0, 2));
    std::fs::write(folder.join("vague.csv"), "time,x,y\n2021-03-14 10:00,1,2\n").unwrap();
    let cases = [
        ("run nowhere.csv", "nowhere.csv: no such file"),
        (
            "run short.csv --events nowhere.csv",
            "nowhere.csv: no such file",
        ),
        (
            "run short.csv --events vague.csv",
            "vague.csv: this is no logbook",
        ),
        ("run short.csv", "too little data to train on"),
        (
            "run short.csv --train-until 2020-01-01",
            "the training period holds no rows",
        ),
        (
            "run short.csv --train-until 2030-01-01",
            "nothing is left to monitor",
        ),
        ("run vague.csv", "no column was recognised as power"),
    ];

    for (line, cause) in cases {
        let error = rotorwatch(&folder, &format!("{line} --out out")).fails();

        assert!(error.contains(cause), "{line}: {error}");
        let files_written = folder.join("out").read_dir().map_or(0, Iterator::count);
        assert_eq!(files_written, 0);
    }
}

#[test]
fn a_service_that_is_down_is_named_with_its_address() {
    let folder = folder("down");
    write_rows(&folder.join("scada.csv"), days(0, 1));
    let mut server = Server::start(&folder, "registry", "");

    let error = server.command(&folder, "alarms list").fails();
    assert_contains(&error, "is not served at that address");

    server.process.kill();
    for line in ["models list", "import scada.csv", "train", "alarms follow"] {
        let error = server.command(&folder, line).fails();
        assert!(error.contains("cannot reach"), "{line}: {error}");
        assert!(error.contains(&server.url), "{line}: {error}");
    }

    let occupied_port = TcpListener::bind("127.0.0.1:0").unwrap();
    let line = format!("serve --listen {}", occupied_port.local_addr().unwrap());
    assert_contains(&rotorwatch(&folder, &line).fails(), "cannot listen on");
}
