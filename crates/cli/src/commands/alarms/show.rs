//! Printing one alarm in full.

use anyhow::Result;
use rotorwatch_domain::Alarm;

use super::{describe_annotations, describe_state};
use crate::{
    flags::ConnectionFlags,
    output::{self, Format, blank_line, say},
};

#[derive(clap::Args)]
pub(in crate::commands) struct Show {
    /// The alarm's id, or its first eight or more characters
    id: String,
    #[command(flatten)]
    format: Format,
    #[command(flatten)]
    connection: ConnectionFlags,
}

impl Show {
    pub(super) async fn run(self) -> Result<()> {
        let alarm = self.connection.open()?.detector.alarm(self.id).await?;
        if self.format.json {
            return output::json(&alarm);
        }
        print_overview(&alarm)?;
        print_tables(&alarm)
    }
}

fn print_overview(alarm: &Alarm) -> Result<()> {
    say(&alarm.summary)?;
    say(format_args!(
        "{}, {}; onset about {}; model version {}; id {}",
        alarm.severity,
        describe_state(alarm),
        alarm.onset.format_minute(),
        alarm.model_version,
        alarm.id
    ))?;
    if let Some(stake) = &alarm.stake {
        let amount = stake.show(&alarm.currency);
        say(format_args!("At stake: {amount}. That is {}", stake.reason))?;
    }
    if !alarm.comments.is_empty() {
        say(describe_annotations(alarm))?;
    }
    Ok(())
}

fn print_tables(alarm: &Alarm) -> Result<()> {
    let contributions = alarm.contributions.iter().map(|contribution| {
        let departure = contribution.unit.show(contribution.size);
        [contribution.signal.to_string(), departure]
    });
    blank_line()?;
    output::table(["signal", "departure"], contributions)?;

    let history = alarm.history.iter().map(|change| {
        [
            change.at.format_minute(),
            change.step.to_string(),
            change.by.clone(),
            change.note.clone(),
        ]
    });
    blank_line()?;
    output::table(["time", "step", "by", "note"], history)?;

    if alarm.comments.is_empty() {
        return Ok(());
    }
    let comments = alarm.comments.iter().map(|comment| {
        [
            comment.at.format_minute(),
            comment.by.clone(),
            comment.text.clone(),
        ]
    });
    blank_line()?;
    output::table(["time", "by", "comment"], comments)
}
