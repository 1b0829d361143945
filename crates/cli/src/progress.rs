//! Progress bars. They show only on a terminal, and leave nothing behind.

use std::time::Duration;

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

const STEPS: u64 = 1000;

#[derive(Clone)]
pub(crate) struct Bar(ProgressBar);

impl Bar {
    pub(crate) fn new(stage: &str) -> Self {
        let style =
            ProgressStyle::with_template("{spinner} {msg:40} {bar:30} {percent:>3}%  {elapsed}");
        let bar = ProgressBar::new(STEPS)
            .with_style(style.unwrap_or_else(|_| ProgressStyle::default_bar()));
        bar.enable_steady_tick(Duration::from_millis(120));
        Self(
            bar.with_message(stage.to_owned())
                .with_finish(ProgressFinish::AndClear),
        )
    }

    pub(crate) fn hidden() -> Self {
        Self(ProgressBar::hidden())
    }

    pub(crate) fn stage(&self, stage: &str) {
        self.0.set_message(stage.to_owned());
    }

    /// From 0 to 1.
    pub(crate) fn set(&self, fraction: f32) {
        self.0.set_position((fraction * STEPS as f32) as u64);
    }
}
