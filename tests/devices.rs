//! Where training runs.

use crate::{binary::*, farm::*};

#[test]
fn a_device_is_either_there_or_plainly_refused_and_auto_says_which() {
    let folder = folder("devices");
    assert!(
        rotorwatch(&folder, "serve trainer --device cuda:99")
            .fails()
            .contains("CUDA")
    );
    let mut trainer = Server::start(
        &folder,
        "trainer",
        "--device auto --registry-url 127.0.0.1:0",
    );
    assert!(trainer.process.terminate());
    let log = std::fs::read_to_string(folder.join("trainer.log")).unwrap();
    assert_ne!(
        log.contains("Training on the CPU, as "),
        log.contains(r#""device":"cuda:0""#),
        "{log}"
    );
}

/// The GPU's kernels train the models, and the CPU serves them. Mesa's software Vulkan will do.
#[test]
#[ignore = "needs WGPU_BINARY, built with that feature, and a device for it"]
fn fine_tuning_on_wgpu_gives_the_models_that_the_cpu_does() {
    let binaries = [
        ("cpu", env!("CARGO_BIN_EXE_rotorwatch").to_owned()),
        ("wgpu", std::env::var("WGPU_BINARY").unwrap()),
    ];
    let predictions = binaries.map(|(device, binary)| {
        let folder = with_state(&format!("on-{device}"), &EARLY);
        write(
            &folder.join("rows.csv"),
            rotorwatch_domain::Period::new(day(0), day(3)),
        );
        let line =
            format!("serve --listen 127.0.0.1:0 --log warn --data-dir state --device {device}");
        let server = Server::of(
            std::process::Command::new(binary)
                .current_dir(&folder)
                .args(line.split(' ')),
        );
        server
            .client(
                &folder,
                &format!("train --fine-tune --hold --train-from {} {TRAIN}", day(-10)),
            )
            .succeeds();
        [1, 2].map(|version| {
            server
                .client(
                    &folder,
                    &format!(
                        "predict rows.csv --model-version {version} --output predicted.parquet"
                    ),
                )
                .succeeds();
            let predicted = read_predictions(&folder.join("predicted.parquet"));
            predicted
                .into_values()
                .flat_map(|series| series.into_values())
                .collect::<Vec<_>>()
        })
    });
    let apart = |a: &[[f32; 3]], b: &[[f32; 3]]| {
        a.iter()
            .zip(b)
            .map(|(a, b)| (a[1] - b[1]).abs() / a[2])
            .fold(0.0, f32::max)
    };
    let [[before, cpu], [_, gpu]] = &predictions;
    println!(
        "In deviations, fine-tuning moved a mean by up to {}, and the devices differ by up to {}.",
        apart(cpu, before),
        apart(cpu, gpu)
    );
    assert!(cpu.len() == gpu.len() && apart(cpu, before) > 0.5 && apart(cpu, gpu) < 0.01);
}

#[test]
#[ignore = "needs CUDA_BINARY, built with that feature"]
fn a_build_with_cuda_names_what_is_missing_in_one_line() {
    let mut command = std::process::Command::new(std::env::var("CUDA_BINARY").unwrap());
    let error = command
        .current_dir(folder("cuda"))
        .args("serve trainer --device cuda:99".split(' '))
        .fails();
    assert!(
        error.contains("CUDA driver") || error.contains("no CUDA device 99"),
        "{error}"
    );
}

#[test]
fn a_trainer_with_room_for_two_jobs_finishes_a_short_one_beside_an_endless_one() {
    let folder = folder("jobs-at-once");
    write(
        &folder.join("past.csv"),
        rotorwatch_domain::Period::new(day(-20), day(0)),
    );
    let server = Server::start(&folder, "all", "--jobs-at-once 2");
    let client = |line: &str| server.client(&folder, line);
    for farm in ["slow", "quick"] {
        client(&format!("import past.csv --farm {farm}")).succeeds();
    }
    // It pretrains one network, and so leaves the other threads free.
    let endless = "--recipe schroeder --set model.simulated_epochs=100000";
    let slow_job = client(&format!("train --farm slow --detach {endless}")).succeeds();
    client("train --farm quick --model tree").succeeds();
    assert_eq!(
        client(&format!("jobs show {slow_job}")).json()["state"],
        "running"
    );
}
