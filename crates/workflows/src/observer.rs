//! How a workflow reports to its caller while it runs.

/// Receives a workflow's progress and notes.
pub trait Observer: Send + Sync {
    /// Announces a long step. The step is over when the bar is dropped.
    fn start_step(&self, label: &str) -> Box<dyn ProgressBar>;

    /// Passes on a remark that should be seen even if the workflow then fails.
    fn note(&self, text: &str);
}

/// The progress of one long step.
pub trait ProgressBar: Send + Sync {
    fn set_label(&self, label: &str);

    /// Sets how much of the step is done, from 0 to 1.
    fn set_fraction(&self, fraction: f32);
}

/// A progress bar that shows nothing.
pub(crate) struct HiddenBar;

impl ProgressBar for HiddenBar {
    fn set_label(&self, _: &str) {}

    fn set_fraction(&self, _: f32) {}
}
