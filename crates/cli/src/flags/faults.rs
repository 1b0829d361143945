//! The flags for the failures and injected faults that an evaluation tests a detector on.

use anyhow::{Result, ensure};
use clap::value_parser;
use rotorwatch_domain::EvaluationSpec;

#[derive(clap::Args)]
pub(crate) struct FaultFlags {
    /// An alarm counts as warning of a failure if it comes at most this many days before it
    #[arg(
        long,
        value_name = "N",
        default_value_t = EvaluationSpec::DEFAULT_NOTICE_DAYS,
        value_parser = value_parser!(u32).range(1..=i64::from(EvaluationSpec::MAX_NOTICE_DAYS))
    )]
    notice_days: u32,
    /// The temperature rise at the end of an injected ramp; the other shapes are multiples of it
    #[arg(
        long,
        value_name = "K",
        default_value_t = EvaluationSpec::DEFAULT_FAULT_KELVIN,
        value_parser = parse_fault_size
    )]
    fault_kelvin: f64,
    /// The share of power that is missing at the end of an injected loss
    #[arg(
        long,
        value_name = "PERCENT",
        default_value_t = EvaluationSpec::DEFAULT_FAULT_PERCENT,
        value_parser = parse_fault_size
    )]
    fault_percent: f64,
}

fn parse_fault_size(text: &str) -> Result<f64> {
    let size = text.parse()?;
    ensure!(
        (0.0..=EvaluationSpec::MAX_FAULT_SIZE).contains(&size),
        "use 0 to {}",
        EvaluationSpec::MAX_FAULT_SIZE
    );
    Ok(size)
}

impl FaultFlags {
    /// An evaluation with these faults, and with no set-ups yet.
    pub(crate) fn spec(&self, rounds: u8) -> EvaluationSpec {
        EvaluationSpec {
            rounds: rounds.into(),
            notice_days: self.notice_days,
            fault_kelvin: self.fault_kelvin,
            fault_percent: self.fault_percent,
            ..EvaluationSpec::default()
        }
    }
}
