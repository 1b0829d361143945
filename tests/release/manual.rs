//! Each page's commands, run in their order by a shell.
//!
//! Only the ports are changed, to free ones, and the demo's farm is a smaller one. Commands that need public data
//! sets, a cluster or another outside system are marked `bash`, and left out.

use std::{fs, path::Path, process::Command};

use rotorwatch_domain::{Period, Span, Timestamp};
use rotorwatch_simulate::Simulation;

use crate::{binary::*, farm::*, production::outside::free_address};

/// `serve` goes to the background, as if in another terminal, and `alarms follow` is stopped after a line.
const SHELL: &str = r#"
set -e
servers=
stop() { for server in $servers; do kill $server; wait $server; done; servers=; }
trap stop EXIT
rotorwatch() {
    case "$1 $2" in
    serve*)
        case $2 in trainer) own=127.0.0.1:7351;; inference) own=127.0.0.1:7352;; detector) own=127.0.0.1:7353;; *) own=127.0.0.1:7350;; esac
        : > started
        ROTORWATCH_LISTEN=$own ROTORWATCH_REGISTRY_URL=127.0.0.1:7350 ROTORWATCH_INFERENCE_URL=127.0.0.1:7352 \
            ROTORWATCH_DETECTOR_URL=127.0.0.1:7353 "$BINARY" "$@" >> started 2>> serve.log &
        servers="$! $servers"
        until grep -q Listening started; do kill -0 $!; sleep 0.1; done;;
    "alarms follow") timeout 2 "$BINARY" "$@" || [ $? = 124 ];;
    *) "$BINARY" "$@";;
    esac
}
export ROTORWATCH_SERVER=127.0.0.1:7350 ROTORWATCH_CONSOLE=127.0.0.1:0
"#;

fn script(page: &str) -> String {
    let blocks = page
        .split("```sh\n")
        .skip(1)
        .map(|rest| rest.split("```").next().unwrap());
    let own = blocks.filter(|block| !block.starts_with("cargo "));
    own.map(|block| {
        format!(
            "{}{}",
            if block.contains("rotorwatch serve") {
                "stop\n"
            } else {
                ""
            },
            block.replace(" &\n", "\n")
        )
    })
    .collect()
}

fn small_demo(folder: &Path) {
    let turn: Timestamp = "2025-01-01".parse().unwrap();
    let faults = vec![heat(
        1,
        "gearbox",
        14.0,
        Period::between(Some(turn + Span::days(5)), None),
        Span::days(20),
    )];
    let rows = Simulation {
        turbines: 3,
        start: turn - Span::days(100),
        days: 150,
        seed: 1,
        faults,
    }
    .rows()
    .unwrap();
    write_frames(&folder.join("simulated-scada.csv"), &rows);
    rotorwatch(folder, "run simulated-scada.csv --out .")
        .args(["--farm", "Simulated farm"])
        .succeeds();
}

#[test]
#[ignore = "needs bash, curl and buf"]
fn every_command_of_the_manual_runs_as_written() {
    let demo = folder("manual-demo");
    let root = Path::new(ROOT);
    let mut commands = 0;
    small_demo(&demo);
    let pages = files_in(&root.join("docs"))
        .into_iter()
        .filter(|page| page.extension().unwrap() == "md");
    for page in pages.chain([root.join("README.md")]) {
        let folder = folder("manual");
        let script = script(&fs::read_to_string(&page).unwrap());
        copy(&demo, &folder.join("rotorwatch-demo"));
        copy(&root.join("examples"), &folder.join("examples"));
        commands += script.matches("rotorwatch ").count();
        let ports =
            [7350, 7351, 7352, 7353, 7380, 7390, 8000].map(|port| format!("127.0.0.1:{port}"));
        let script = ports
            .iter()
            .fold(format!("{SHELL}{script}"), |script, port| {
                script.replace(port, &free_address())
            });
        let mut shell = Command::new("bash");
        shell
            .args(["-xc", &script])
            .current_dir(&folder)
            .env_clear()
            .env("PATH", std::env::var_os("PATH").unwrap());
        let output = shell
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
    assert!(commands > 50, "{commands}");
}

#[test]
fn every_link_of_the_manual_leads_somewhere() {
    let root = Path::new(ROOT);
    let pages = files_in(&root.join("docs"))
        .into_iter()
        .filter(|page| page.extension().unwrap() == "md");
    for page in pages.chain([root.join("README.md")]) {
        let text = fs::read_to_string(&page).unwrap();
        let links = text
            .split("](")
            .skip(1)
            .map(|rest| rest.split(')').next().unwrap());
        for link in links.filter(|link| !link.starts_with("http")) {
            let (file, anchor) = link.split_once('#').unwrap_or((link, ""));
            let target = if file.is_empty() {
                page.clone()
            } else {
                page.with_file_name(file)
            };
            let is_named = |line: &str| {
                let words = line
                    .trim_start_matches('#')
                    .trim()
                    .to_lowercase()
                    .replace(' ', "-");
                line.starts_with('#')
                    && words.replace(
                        |letter: char| !letter.is_alphanumeric() && letter != '-',
                        "",
                    ) == anchor
            };
            let found = target.exists()
                && (anchor.is_empty()
                    || fs::read_to_string(&target).unwrap().lines().any(is_named));
            assert!(found, "{page:?}: {link}");
        }
    }
}
