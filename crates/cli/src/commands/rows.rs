//! `rotorwatch rows`: withdrawing stored rows.

use anyhow::Result;
use rotorwatch_domain::{Period, SignalName, Span, Timestamp, TurbineId, counted};
use rotorwatch_rpc::Selection;

use super::corrections::wait_for_monitoring;
use crate::{
    flags::{ChangeFlags, NoteFlag},
    output::say,
};

#[derive(clap::Subcommand)]
pub(super) enum Rows {
    /// Take wrong rows or values out of the history. To correct a value, just import the right one
    Withdraw(Withdraw),
}

impl Rows {
    pub(super) async fn run(self) -> Result<()> {
        let Self::Withdraw(command) = self;
        command.run().await
    }
}

#[derive(clap::Args)]
pub(super) struct Withdraw {
    /// Only this turbine; may be repeated
    #[arg(long, value_name = "NAME")]
    turbine: Vec<TurbineId>,
    /// Only this signal's values, and not whole rows; may be repeated
    #[arg(long, value_name = "NAME")]
    signal: Vec<SignalName>,
    /// Only the row at this time
    #[arg(long, value_name = "TIME", conflicts_with_all = ["from", "until"])]
    at: Option<Timestamp>,
    /// Only the rows from this time on
    #[arg(long, value_name = "TIME")]
    from: Option<Timestamp>,
    /// Only the rows before this time
    #[arg(long, value_name = "TIME")]
    until: Option<Timestamp>,
    #[command(flatten)]
    note: NoteFlag,
    #[command(flatten)]
    change: ChangeFlags,
}

impl Withdraw {
    async fn run(self) -> Result<()> {
        let (remote, farm) = self.change.target.open().await?;
        let period = match self.at.map(|time| time.floor(Span::ROW)) {
            Some(row_start) => Period::new(row_start, row_start + Span::ROW),
            None => Period::between(self.from, self.until),
        };
        let selection = Selection {
            turbines: self.turbine,
            signals: self.signal,
            ..Selection::of(&farm, period)
        };
        let withdrawn = remote
            .detector
            .withdraw_rows(&selection, self.note.text(), self.change.dry_run)
            .await?;

        let extent = format!(
            "{} in {}, from {} to {}",
            counted(withdrawn.values, "value"),
            counted(withdrawn.rows, "row"),
            withdrawn.period.from.format_minute(),
            (withdrawn.period.until - Span::ROW).format_minute()
        );
        match withdrawn.correction {
            Some(number) => say(format_args!(
                "Withdrew {extent}. `rotorwatch corrections undo {number}` puts them back."
            ))?,
            None => say(format_args!("Would withdraw {extent}."))?,
        }
        wait_for_monitoring(&remote, &farm, &self.change).await
    }
}
