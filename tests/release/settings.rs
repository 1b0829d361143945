//! Generates `docs/detector-settings.md` from the detector's table of settings, and checks that the
//! committed page is the same.

use std::fmt::Write;

use rotorwatch_detect::Settings;

use crate::{binary::ROOT, farm::folder};

const INTRODUCTION: &str = "# The detector's settings

These are all the thresholds of the default detector, generated from [`settings.rs`](../crates/detect/src/settings.rs).
[How detection works](detection.md) explains the terms. A *scale* is the spread of a daily statistic on a healthy turbine.

Change one in a recipe's `[detector]` table, or with `--set detector.NAME=VALUE`. It takes effect with the next model that is
trained, and that model's artifact records every value. To get more or fewer alarms, try [the budget](alarms.md#the-budget) first.
";

#[test]
fn the_page_of_settings_is_what_the_detector_says() {
    let mut text = INTRODUCTION.to_owned();
    for group in Settings::descriptions().chunk_by(|a, b| a.group == b.group) {
        writeln!(
            text,
            "\n## {}\n\n| Setting | Default | Range | Meaning |\n|---|---|---|---|",
            group[0].group
        )
        .unwrap();
        for setting in group {
            writeln!(
                text,
                "| `{}` | {} | {} | {} |",
                setting.name, setting.default, setting.range, setting.meaning
            )
            .unwrap();
        }
    }
    let generated = folder("detector-settings").join("detector-settings.md");
    std::fs::write(&generated, &text).unwrap();

    let stored =
        std::fs::read_to_string(format!("{ROOT}/docs/detector-settings.md")).unwrap_or_default();
    assert!(
        stored == text,
        "the settings have changed: copy {} to docs/",
        generated.display()
    );
}
