//! Names from release 0.1.0 that have been replaced.

use maud::Markup;
use rotorwatch_domain::{Accuracy, Loss, Severity, Signal};

use crate::{Standing, calibration_plot, loss_plots, severity_badge};

#[deprecated(since = "0.2.0", note = "use `loss_plots`")]
pub fn losses(losses: &[Loss]) -> Markup {
    loss_plots(losses)
}

#[deprecated(since = "0.2.0", note = "use `calibration_plot`")]
pub fn calibration(name: &str, coverages: &[(f64, f64)]) -> Markup {
    calibration_plot(name, coverages)
}

#[deprecated(since = "0.2.0", note = "use `severity_badge`")]
pub fn badge(severity: Severity) -> Markup {
    severity_badge(severity)
}

impl Standing {
    #[deprecated(since = "0.2.0", note = "use `accuracy_of`")]
    pub fn of(&self, signal: &Signal) -> Option<&Accuracy> {
        self.accuracy_of(signal)
    }
}
