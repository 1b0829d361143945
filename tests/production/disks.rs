//! A disk that fills, a write that fails, and a folder from a later release.

use std::{path::Path, process::Command};

use rotorwatch_domain::*;

use super::{cluster::*, outside::free_address, rows, until};
use crate::{binary::*, farm::*};

/// `rotorwatch` and `line`, after a shell script that `launcher` runs.
fn after(folder: &Path, launcher: &[&str], script: &str, line: &str) -> Command {
    let mut command = Command::new(launcher[0]);
    command.args(&launcher[1..]).args([
        "-c",
        &format!("{script} && exec \"$0\" {line}"),
        env!("CARGO_BIN_EXE_rotorwatch"),
    ]);
    command
        .current_dir(folder)
        .env("ROTORWATCH_CONSOLE", "127.0.0.1:0")
        .stderr(std::process::Stdio::null());
    command
}

#[tokio::test]
#[ignore = "needs unshare, and the right to mount a tmpfs in a namespace"]
async fn a_full_disk_is_an_error_and_all_goes_on_when_there_is_room() {
    let folder = with_state("full", &EARLY);
    let farm = &"farm".parse().unwrap();
    let metrics = free_address();
    let script = "mkdir disk && mount -t tmpfs -o size=100m none disk && cp -r state disk";
    let line = format!("serve --data-dir disk/state --listen 127.0.0.1:0 --metrics {metrics}");
    let server = Server::of(&mut after(
        &folder,
        &["unshare", "-rm", "sh"],
        script,
        &line,
    ));
    let detector = &server.detector();
    let filler = format!("/proc/{}/cwd/disk/filler", server.process.id());
    detector
        .ingest(farm, rows(Period::new(day(1), day(16))))
        .await
        .unwrap();
    let open = alarms(detector, farm).await[0].id.to_string();

    assert_eq!(
        std::fs::write(&filler, vec![1; 100 << 20])
            .unwrap_err()
            .kind(),
        std::io::ErrorKind::StorageFull
    );
    let refusals = [
        detector
            .ingest(farm, rows(Period::new(day(16), day(DAYS))))
            .await
            .unwrap_err(),
        detector
            .act(open.clone(), Action::Acknowledge, String::new())
            .await
            .unwrap_err(),
        server
            .registry()
            .put_farm(farm, Vec::new(), Some(1.0))
            .await
            .unwrap_err(),
    ];
    assert!(
        refusals
            .iter()
            .all(|error| error.code == Code::Exhausted && error.message.contains("is full")),
        "{refusals:?}"
    );
    assert!(!detector.alarm(open).await.unwrap().acknowledged);
    let ready = async || get(&format!("http://{metrics}/readyz")).await.0 == 200;
    assert!(!ready().await);

    std::fs::remove_file(filler).unwrap();
    until("it is ready", ready).await;
    detector
        .ingest(farm, rows(Period::new(day(16), day(DAYS))))
        .await
        .unwrap();
    assert_eq!(
        alarms(detector, farm).await.len(),
        read_csv(&WHOLE.join("alarms.csv")).len()
    );
    assert_whole(detector, farm, day(DAYS)).await;
}

#[tokio::test]
async fn after_a_failed_write_nothing_is_acknowledged_and_a_restart_has_all_that_was() {
    let folder = folder("failed_write");
    let metrics = free_address();
    let line = format!("serve registry --listen 127.0.0.1:0 --metrics {metrics}");
    let mut server = Server::of(&mut after(
        &folder,
        &["sh"],
        "trap '' XFSZ && ulimit -f 2048",
        &line,
    ));
    let registry = server.registry();
    let name = |number: usize| format!("{number:060}").parse::<FarmId>().unwrap();
    let mut taken = 0;
    while registry
        .put_farm(&name(taken), rotorwatch_simulate::signals(), None)
        .await
        .is_ok()
    {
        taken += 1;
        assert!(taken < 5000);
    }
    let again = registry
        .put_farm(&name(taken), rotorwatch_simulate::signals(), None)
        .await
        .unwrap_err();
    assert!(again.message.contains("must be restarted"), "{again}");
    assert_eq!(get(&format!("http://{metrics}/livez")).await.0, 503);
    server.process.kill();
    let farms = Server::start(&folder, "registry", "")
        .registry()
        .farms()
        .await
        .unwrap();
    assert!(taken > 10 && (0..taken).all(|number| farms[number].id == name(number)));
}

#[test]
fn a_state_folder_from_a_later_release_is_refused_and_left_alone() {
    let folder = folder("later");
    std::fs::write(folder.join("format"), "2\n").unwrap();
    let error = rotorwatch(&folder, "serve --data-dir . --listen 127.0.0.1:0").fails();
    assert!(
        error.contains("has format 2, and this Rotorwatch reads up to 1; upgrade it"),
        "{error}"
    );
    assert_eq!(files_in(&folder).len(), 1);
}
