//! Checks the manual: its links lead somewhere, and each page's `sh` blocks run in order in a
//! shell.
//!
//! Only the ports are changed, to free ones, and the demo's farm is a smaller one. Blocks that need
//! public data sets, a cluster or another outside system are marked `bash`, and are not run.

use std::{
    path::{Path, PathBuf},
    process::Command,
};

use rotorwatch_domain::{Period, Span, Timestamp};
use rotorwatch_simulate::Simulation;

use crate::{binary::*, checks::*, farm::*, production::outside::free_address};

/// Starts each page's script. It defines `rotorwatch` as a function that puts `serve` in the
/// background, as if in another terminal, and stops `alarms follow` after two seconds.
const PRELUDE: &str = r#"
set -e
servers=
stop() { for server in $servers; do kill $server; wait $server; done; servers=; }
trap stop EXIT
rotorwatch() {
    case "$1 $2" in
    serve*)
        case $2 in
        trainer) address=127.0.0.1:7351;;
        inference) address=127.0.0.1:7352;;
        detector) address=127.0.0.1:7353;;
        *) address=127.0.0.1:7350;;
        esac
        : > started
        ROTORWATCH_LISTEN=$address ROTORWATCH_REGISTRY_URL=127.0.0.1:7350 ROTORWATCH_INFERENCE_URL=127.0.0.1:7352 \
            ROTORWATCH_DETECTOR_URL=127.0.0.1:7353 "$BINARY" "$@" >> started 2>> serve.log &
        servers="$! $servers"
        until grep -q Listening started; do kill -0 $!; sleep 0.1; done;;
    "alarms follow") timeout 2 "$BINARY" "$@" || [ $? = 124 ];;
    *) "$BINARY" "$@";;
    esac
}
export ROTORWATCH_SERVER=127.0.0.1:7350 ROTORWATCH_CONSOLE=127.0.0.1:0
"#;

/// The ports that the manual and `PRELUDE` use.
const PORTS: [u16; 7] = [7350, 7351, 7352, 7353, 7380, 7390, 8000];

/// The pages under `docs/`, and the README.
fn pages() -> Vec<PathBuf> {
    let root = Path::new(ROOT);
    let mut pages = files_in(&root.join("docs"));
    pages.retain(|page| page.extension().unwrap() == "md");
    pages.push(root.join("README.md"));
    pages
}

/// Joins a page's `sh` blocks into one script, without those that call cargo.
fn script_of(page: &str) -> String {
    let mut script = String::new();
    for after_fence in page.split("```sh\n").skip(1) {
        let block = after_fence.split("```").next().unwrap();
        if block.starts_with("cargo ") {
            continue;
        }
        // Earlier servers must release their ports first.
        if block.contains("rotorwatch serve") {
            script += "stop\n";
        }
        script += &block.replace(" &\n", "\n");
    }
    script
}

/// Leaves the files in `folder` that `rotorwatch demo` would, for a smaller farm.
fn run_small_demo(folder: &Path) {
    let new_year: Timestamp = "2025-01-01".parse().unwrap();
    let fault_period = Period::between(Some(new_year + Span::days(5)), None);
    let fault = heat_fault(1, "gearbox", 14.0, fault_period, Span::days(20));
    let simulation = Simulation {
        turbines: 3,
        start: new_year - Span::days(100),
        days: 150,
        seed: 1,
        faults: vec![fault],
    };
    let rows = simulation.rows().unwrap();
    write_frames(&folder.join("simulated-scada.csv"), &rows);

    rotorwatch(folder, "run simulated-scada.csv --out .")
        .args(["--farm", "Simulated farm"])
        .succeeds();
}

#[test]
#[ignore = "needs bash, curl and buf"]
fn every_command_of_the_manual_runs_as_written() {
    let demo = folder("manual-demo");
    run_small_demo(&demo);

    let mut command_count = 0;
    for page in pages() {
        let folder = folder("manual");
        copy_folder(&demo, &folder.join("rotorwatch-demo"));
        copy_folder(&Path::new(ROOT).join("examples"), &folder.join("examples"));
        let commands = script_of(&read_text(&page));
        command_count += commands.matches("rotorwatch ").count();
        let mut script = format!("{PRELUDE}{commands}");
        for port in PORTS {
            script = script.replace(&format!("127.0.0.1:{port}"), &free_address());
        }

        let output = Command::new("bash")
            .args(["-xc", &script])
            .current_dir(&folder)
            .env_clear()
            .env("PATH", std::env::var_os("PATH").unwrap())
            .env("HOME", &folder)
            .env("BINARY", env!("CARGO_BIN_EXE_rotorwatch"))
            .output()
            .unwrap();

        assert!(
            output.status.success(),
            "{page:?}: {}",
            String::from_utf8_lossy(&output.stderr)
        );
    }
    assert!(command_count > 50, "{command_count}");
}

/// The anchor that links to a Markdown heading, or `None` if the line is no heading.
fn anchor_of(line: &str) -> Option<String> {
    let title = line.strip_prefix('#')?.trim_start_matches('#').trim();
    let mut anchor = title.to_lowercase().replace(' ', "-");
    anchor.retain(|letter| letter.is_alphanumeric() || letter == '-');
    Some(anchor)
}

#[test]
fn every_link_of_the_manual_leads_somewhere() {
    for page in pages() {
        let text = read_text(&page);
        for after_bracket in text.split("](").skip(1) {
            let link = after_bracket.split(')').next().unwrap();
            if link.starts_with("http") {
                continue;
            }
            let (file, anchor) = link.split_once('#').unwrap_or((link, ""));
            let target = if file.is_empty() {
                page.clone()
            } else {
                page.with_file_name(file)
            };

            assert!(target.exists(), "{page:?}: {link}");
            if !anchor.is_empty() {
                let target_text = read_text(&target);
                let mut anchors = target_text.lines().filter_map(anchor_of);
                assert!(
                    anchors.any(|candidate| candidate == anchor),
                    "{page:?}: {link}"
                );
            }
        }
    }
}
