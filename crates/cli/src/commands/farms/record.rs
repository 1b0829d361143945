//! A farm's track record: its alarms' verdicts, and the notice that its logged failures had.

use anyhow::Result;
use rotorwatch_domain::LoggedFailure;

use crate::{
    flags::FarmFlags,
    output::{self, Format, blank_line, cell, say, short_id},
};

#[derive(clap::Args)]
pub(in crate::commands) struct ShowRecord {
    #[command(flatten)]
    format: Format,
    #[command(flatten)]
    target: FarmFlags,
}

impl ShowRecord {
    pub(super) async fn run(self) -> Result<()> {
        let (remote, farm) = self.target.open().await?;
        let record = remote.detector.track_record(&farm).await?;
        if self.format.json {
            return output::json(&record);
        }

        say(record.sentences())?;
        if record.failures.is_empty() {
            return Ok(());
        }
        blank_line()?;
        let header = ["logged", "turbine", "component", "alarm", "outcome", "text"];
        output::table(header, record.failures.iter().map(failure_row))
    }
}

fn failure_row(failure: &LoggedFailure) -> [String; 6] {
    let event = &failure.event;
    let outcome = match failure.notice_days {
        None => "missed".to_owned(),
        Some(_) if failure.is_standing_finding => "missed, but had a standing finding".to_owned(),
        Some(days) => format!("{days:.1} days' notice"),
    };
    [
        event.start.format_minute(),
        event.turbine.to_string(),
        cell(event.component.as_ref()),
        cell(failure.alarm.map(short_id)),
        outcome,
        event.text.clone(),
    ]
}
