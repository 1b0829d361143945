//! Acting on alarms and annotating them, several at a time.

use anyhow::{Result, ensure};
use rotorwatch_domain::{Action, Alarm, Annotation};

use super::{describe_annotations, describe_state};
use crate::{
    flags::ConnectionFlags,
    output::{say, say_to_stderr},
};

#[derive(clap::Args)]
pub(in crate::commands) struct ActionFlags {
    /// The alarms' ids, or the first eight or more characters of each
    #[arg(value_name = "ID", required = true)]
    ids: Vec<String>,
    /// A remark for each alarm's history
    #[arg(
        long,
        value_name = "TEXT",
        default_value = "",
        hide_default_value = true
    )]
    note: String,
    #[command(flatten)]
    connection: ConnectionFlags,
}

impl ActionFlags {
    pub(super) async fn act(self, action: Action) -> Result<()> {
        let detector = self.connection.open()?.detector;
        let change = async |id| detector.act(id, action, self.note.clone()).await;
        change_each(self.ids, change, describe_state).await
    }
}

pub(super) async fn annotate(
    ids: Vec<String>,
    annotation: Annotation,
    connection: ConnectionFlags,
) -> Result<()> {
    let detector = connection.open()?.detector;
    let change = async |id| detector.annotate(id, annotation.clone()).await;
    change_each(ids, change, describe_annotations).await
}

/// Changes each alarm in turn, and prints a line about it. A failure does not stop the others.
async fn change_each(
    ids: Vec<String>,
    change: impl AsyncFn(String) -> rotorwatch_domain::Result<Alarm>,
    describe: fn(&Alarm) -> String,
) -> Result<()> {
    let alarm_count = ids.len();
    let mut failures = 0;
    for id in ids {
        match change(id).await {
            Ok(alarm) => say(format_args!(
                "{} {}: {}",
                alarm.turbine,
                alarm.component.label(),
                describe(&alarm)
            ))?,
            Err(error) if alarm_count == 1 => return Err(error.into()),
            Err(error) => {
                say_to_stderr(format_args!("error: {error}"));
                failures += 1;
            }
        }
    }
    ensure!(
        failures == 0,
        "{failures} of {alarm_count} alarms could not be changed"
    );
    Ok(())
}
