//! Printing alarms' steps as they happen.

use anyhow::{Result, bail};
use futures::TryStreamExt;
use rotorwatch_domain::{Alarm, Cursor};
use serde::Serialize;

use crate::{
    flags::ListingFlags,
    output::{cell, say},
};

#[derive(clap::Args)]
pub(in crate::commands) struct Follow {
    /// Start after this cursor; 0 gives every past step [default: from now on]
    #[arg(long, value_name = "CURSOR")]
    cursor: Option<Cursor>,
    #[command(flatten)]
    listing: ListingFlags,
}

/// An alarm as it was after one step, and the cursor from which to resume after that step.
#[derive(Serialize)]
struct Step<'a> {
    cursor: &'a Cursor,
    #[serde(flatten)]
    alarm: &'a Alarm,
}

impl Step<'_> {
    fn line(&self) -> String {
        let last_change = self.alarm.history.last();
        format!(
            "{}  {}  {}  {}  {}  {}",
            self.cursor,
            cell(last_change.map(|change| change.at.format_minute())),
            cell(last_change.map(|change| change.step)),
            self.alarm.severity,
            self.alarm.farm,
            self.alarm.summary
        )
    }
}

impl Follow {
    /// Runs until the stream breaks, and then fails with the cursor to resume from.
    pub(super) async fn run(self) -> Result<()> {
        let listing = self.listing;
        let detector = listing.connection.open()?.detector;
        let mut cursor = match self.cursor {
            Some(cursor) => cursor,
            None => detector.alarm_cursor().await?,
        };

        let farm = listing.farm.as_ref();
        let mut steps = detector.watch_alarms(farm, &cursor).await?;
        let cause = loop {
            let (next_cursor, alarm) = match steps.try_next().await {
                Ok(Some(step)) => step,
                Ok(None) => break "the detector ended the stream".to_owned(),
                Err(error) => break error.to_string(),
            };
            cursor = next_cursor;

            let step = Step {
                cursor: &cursor,
                alarm: &alarm,
            };
            if listing.format.json {
                say(serde_json::to_string(&step)?)?;
            } else {
                say(step.line())?;
            }
        };
        bail!("{cause} (the last cursor was {cursor})")
    }
}
