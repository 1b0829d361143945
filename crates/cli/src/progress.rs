//! Shows a workflow's progress and notes on standard error. Progress bars appear only on a
//! terminal, and are erased when their step ends.

use std::{sync::Arc, time::Duration};

use indicatif::{ProgressFinish, ProgressStyle};
use rotorwatch_workflows::{Observer, ProgressBar};

use crate::output;

/// The number of positions between an empty bar and a full one.
const BAR_LENGTH: u64 = 1000;
const BAR_TEMPLATE: &str = "{spinner} {msg:40} {bar:30} {percent:>3}%  {elapsed}";
const REDRAW_INTERVAL: Duration = Duration::from_millis(120);

/// The observer of every workflow that the command line runs.
pub(crate) struct Terminal;

impl Terminal {
    pub(crate) fn shared() -> Arc<dyn Observer> {
        Arc::new(Self)
    }
}

impl Observer for Terminal {
    fn start_step(&self, label: &str) -> Box<dyn ProgressBar> {
        let style = ProgressStyle::with_template(BAR_TEMPLATE)
            .unwrap_or_else(|_| ProgressStyle::default_bar());
        let bar = indicatif::ProgressBar::new(BAR_LENGTH)
            .with_style(style)
            .with_message(label.to_owned())
            .with_finish(ProgressFinish::AndClear);
        bar.enable_steady_tick(REDRAW_INTERVAL);
        Box::new(TerminalBar(bar))
    }

    fn note(&self, text: &str) {
        output::note(text);
    }
}

struct TerminalBar(indicatif::ProgressBar);

impl ProgressBar for TerminalBar {
    fn set_label(&self, label: &str) {
        self.0.set_message(label.to_owned());
    }

    fn set_fraction(&self, fraction: f32) {
        self.0.set_position((fraction * BAR_LENGTH as f32) as u64);
    }
}
