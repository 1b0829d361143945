//! A disk that fills, a write that fails, and a folder from a later release.

use std::{path::Path, process::Command};

use rotorwatch_domain::*;

use super::{cluster::*, outside::free_address, row_stream, wait_until};
use crate::{binary::*, farm::*};

/// A command that runs `script` in the shell that `launcher` starts, and then `rotorwatch` with the
/// arguments in `line`.
fn rotorwatch_after_script(folder: &Path, launcher: &[&str], script: &str, line: &str) -> Command {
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
    let folder = with_state("full", &EARLY_RUN);
    let farm = &"farm".parse().unwrap();
    let metrics = free_address();
    let script = "mkdir disk && mount -t tmpfs -o size=100m none disk && cp -r state disk";
    let line = format!("serve --data-dir disk/state --listen 127.0.0.1:0 --metrics {metrics}");
    let launcher = ["unshare", "-rm", "sh"];
    let server = Server::from_command(&mut rotorwatch_after_script(
        &folder, &launcher, script, &line,
    ));
    let detector = &server.detector();
    let filler = format!("/proc/{}/cwd/disk/filler", server.process.id());
    detector
        .ingest(farm, row_stream(Period::new(day(1), day(16))))
        .await
        .unwrap();
    let alarm_id = await_alarms(detector, farm).await[0].id.to_string();

    // On a full disk every write is refused, and the server is not ready.
    let error = std::fs::write(&filler, vec![1; 100 << 20]).unwrap_err();
    assert_eq!(error.kind(), std::io::ErrorKind::StorageFull);
    let refusals = [
        detector
            .ingest(farm, row_stream(Period::new(day(16), day(DAYS))))
            .await
            .unwrap_err(),
        detector
            .act(alarm_id.clone(), Action::Acknowledge, String::new())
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
    assert!(!detector.alarm(alarm_id).await.unwrap().acknowledged);
    let is_ready = async || get(&format!("http://{metrics}/readyz")).await.0 == 200;
    assert!(!is_ready().await);

    // With room again, the server goes on without a restart.
    std::fs::remove_file(filler).unwrap();
    wait_until("it is ready", is_ready).await;
    detector
        .ingest(farm, row_stream(Period::new(day(16), day(DAYS))))
        .await
        .unwrap();
    assert_eq!(
        await_alarms(detector, farm).await.len(),
        read_csv(&FULL_RUN.join("alarms.csv")).len()
    );
    assert_rows_intact(detector, farm, day(DAYS)).await;
}

#[tokio::test]
async fn after_a_failed_write_nothing_is_acknowledged_and_a_restart_has_all_that_was() {
    let folder = folder("failed_write");
    let metrics = free_address();
    let line = format!("serve registry --listen 127.0.0.1:0 --metrics {metrics}");
    // A limit on the size of files makes a write fail once the database has grown.
    let script = "trap '' XFSZ && ulimit -f 2048";
    let mut server = Server::from_command(&mut rotorwatch_after_script(
        &folder,
        &["sh"],
        script,
        &line,
    ));
    let registry = server.registry();
    let farm_id = |number: usize| format!("{number:060}").parse::<FarmId>().unwrap();
    let put_farm = async |number: usize| {
        let signals = rotorwatch_simulate::signals();
        registry.put_farm(&farm_id(number), signals, None).await
    };

    let mut accepted_count = 0;
    while put_farm(accepted_count).await.is_ok() {
        accepted_count += 1;
        assert!(accepted_count < 5000);
    }

    let refusal = put_farm(accepted_count).await.unwrap_err();
    assert!(refusal.message.contains("must be restarted"), "{refusal}");
    assert_eq!(get(&format!("http://{metrics}/livez")).await.0, 503);

    server.process.kill();
    let restarted = Server::start(&folder, "registry", "");
    let farms = restarted.registry().farms().await.unwrap();
    assert!(accepted_count > 10);
    assert!((0..accepted_count).all(|number| farms[number].id == farm_id(number)));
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
