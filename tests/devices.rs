//! Training on the CPU and on GPUs, and several jobs at once.

use std::process::Command;

use crate::{binary::*, checks::*, farm::*};

#[test]
fn a_device_is_either_there_or_plainly_refused_and_auto_says_which() {
    let folder = folder("devices");
    let error = rotorwatch(&folder, "serve trainer --device cuda:99").fails();
    assert_contains(&error, "CUDA");

    let mut trainer = Server::start(
        &folder,
        "trainer",
        "--device auto --registry-url 127.0.0.1:0",
    );
    assert!(trainer.process.terminate());

    let log = read_text(folder.join("trainer.log"));
    let chose_cpu = log.contains("Training on the CPU, as ");
    let chose_cuda = log.contains(r#""device":"cuda:0""#);
    assert_ne!(chose_cpu, chose_cuda, "{log}");
}

/// The `[observed, mean, std]` of the same rows, before and after fine-tuning.
struct FineTuning {
    before: Vec<[f32; 3]>,
    after: Vec<[f32; 3]>,
}

fn fine_tune_on(device: &str, binary: &str) -> FineTuning {
    let folder = with_state(&format!("on-{device}"), &EARLY_RUN);
    write_rows(&folder.join("rows.csv"), days(0, 3));
    let serve = format!("serve --listen 127.0.0.1:0 --log warn --data-dir state --device {device}");
    let server = Server::from_command(
        Command::new(binary)
            .current_dir(&folder)
            .args(serve.split(' ')),
    );

    let train = format!(
        "train --fine-tune --hold --train-from {} {TRAIN_FLAGS}",
        day(-10)
    );
    server.run(&folder, &train);

    let predict_with = |version: u32| {
        let line = format!("predict rows.csv --model-version {version} --output predicted.parquet");
        server.run(&folder, &line);
        let predictions = read_predictions(&folder.join("predicted.parquet"));
        predictions
            .into_values()
            .flat_map(|series| series.into_values())
            .collect()
    };
    FineTuning {
        before: predict_with(1),
        after: predict_with(2),
    }
}

/// The largest difference between two lists' means, in standard deviations of `reference`.
fn largest_difference(reference: &[[f32; 3]], other: &[[f32; 3]]) -> f32 {
    reference
        .iter()
        .zip(other)
        .map(|([_, mean, std], [_, other_mean, _])| (mean - other_mean).abs() / std)
        .fold(0.0, f32::max)
}

/// The GPU's kernels train the models, and the CPU serves them. Mesa's software Vulkan will do.
#[test]
#[ignore = "needs WGPU_BINARY, built with that feature, and a device for it"]
fn fine_tuning_on_wgpu_gives_the_models_that_the_cpu_does() {
    let wgpu_binary = std::env::var("WGPU_BINARY").unwrap();

    let cpu = fine_tune_on("cpu", env!("CARGO_BIN_EXE_rotorwatch"));
    let gpu = fine_tune_on("wgpu", &wgpu_binary);

    let moved = largest_difference(&cpu.after, &cpu.before);
    let between_devices = largest_difference(&cpu.after, &gpu.after);
    println!(
        "In deviations, fine-tuning moved a mean by up to {moved}, \
         and the devices differ by up to {between_devices}."
    );
    assert_eq!(cpu.after.len(), gpu.after.len());
    assert!(moved > 0.5);
    assert!(between_devices < 0.01);
}

#[test]
#[ignore = "needs CUDA_BINARY, built with that feature"]
fn a_build_with_cuda_names_what_is_missing_in_one_line() {
    let mut command = Command::new(std::env::var("CUDA_BINARY").unwrap());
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
    write_rows(&folder.join("past.csv"), days(-20, 0));
    let server = Server::start(&folder, "all", "--jobs-at-once 2");
    let client = |line: &str| server.command(&folder, line);
    for farm in ["slow", "quick"] {
        client(&format!("import past.csv --farm {farm}")).succeeds();
    }

    // This recipe pretrains a single network, which leaves the other threads free.
    let endless = "--recipe schroeder --set model.simulated_epochs=100000";
    let slow_job = client(&format!("train --farm slow --detach {endless}")).succeeds();
    client("train --farm quick --model tree").succeeds();

    let job = client(&format!("jobs show {slow_job}")).json();
    assert_eq!(job["state"], "running");
}
