//! Putting a farm's history right: withdrawing rows, renaming, replaying, and undoing corrections.

use std::str::FromStr;

use anyhow::Result;
use rotorwatch_domain::{
    AuditEntry, Error, FarmId, Period, Rename, SignalName, Span, Timestamp, TurbineId, counted,
};
use rotorwatch_rpc::Selection;

use super::portfolio::print_changes;
use crate::{
    output::{self, Format, say},
    remote::{OnFarm, Remote},
};

/// The flags of a command that changes a farm's history.
#[derive(clap::Args)]
pub(super) struct Change {
    /// Show what would change, and change nothing
    #[arg(long)]
    pub(super) dry_run: bool,
    #[command(flatten)]
    pub(super) target: OnFarm,
}

impl Change {
    /// Prints the changes, and waits until the scores and alarms have followed.
    pub(super) async fn finish(
        &self,
        remote: &Remote,
        farm: &FarmId,
        changes: &[AuditEntry],
    ) -> Result<()> {
        print_changes(changes)?;
        if changes.is_empty() {
            Ok(())
        } else {
            self.wait(remote, farm).await
        }
    }

    async fn wait(&self, remote: &Remote, farm: &FarmId) -> Result<()> {
        if self.dry_run {
            return say("This was a dry run: nothing was changed.");
        }
        if let Err(error) = remote.catch_up(farm).await {
            output::note(format_args!(
                "note: the change is made, and monitoring will follow when it can: {error}"
            ));
        }
        Ok(())
    }
}

#[derive(clap::Args)]
pub(super) struct Note {
    /// Why, for the audit log
    #[arg(
        long,
        value_name = "TEXT",
        default_value = "",
        hide_default_value = true
    )]
    pub(super) note: String,
}

#[derive(clap::Args)]
pub(super) struct Renaming {
    /// The present name
    #[arg(value_name = "NAME")]
    name: String,
    /// The name that it is to have
    #[arg(value_name = "TO")]
    to: String,
    #[command(flatten)]
    note: Note,
    #[command(flatten)]
    change: Change,
}

impl Renaming {
    fn rename<Name: FromStr<Err = Error>>(&self, merged: bool) -> Result<Rename<Name>> {
        Ok(Rename {
            from: self.name.parse()?,
            to: self.to.parse()?,
            merged,
            models_moved: false,
        })
    }

    pub(super) async fn of_signal(self, merge: bool) -> Result<()> {
        let (remote, farm) = self.change.target.open().await?;
        let note = self.note.note.clone();
        let changes = remote
            .registry
            .rename_signal(&farm, self.rename(merge)?, note, self.change.dry_run)
            .await?;
        self.change.finish(&remote, &farm, &changes).await
    }

    pub(super) async fn of_turbine(self, merge: bool) -> Result<()> {
        let (remote, farm) = self.change.target.open().await?;
        let note = self.note.note.clone();
        let changes = remote
            .registry
            .rename_turbine(&farm, self.rename(merge)?, note, self.change.dry_run)
            .await?;
        self.change.finish(&remote, &farm, &changes).await
    }
}

#[derive(clap::Subcommand)]
pub(super) enum Rows {
    /// Take wrong rows or values out of the history. To correct a value, just import the right one
    Withdraw {
        /// Only this turbine's; may be repeated
        #[arg(long, value_name = "NAME")]
        turbine: Vec<TurbineId>,
        /// Only this signal's values, and not whole rows; may be repeated
        #[arg(long, value_name = "NAME")]
        signal: Vec<SignalName>,
        /// Only the row of this time
        #[arg(long, value_name = "TIME", conflicts_with_all = ["from", "until"])]
        at: Option<Timestamp>,
        /// Only the rows from this time on
        #[arg(long, value_name = "TIME")]
        from: Option<Timestamp>,
        /// Only the rows before this time
        #[arg(long, value_name = "TIME")]
        until: Option<Timestamp>,
        #[command(flatten)]
        note: Note,
        #[command(flatten)]
        change: Change,
    },
}

impl Rows {
    pub(super) async fn run(self) -> Result<()> {
        let Self::Withdraw {
            turbine: turbines,
            signal: signals,
            at,
            from,
            until,
            note,
            change,
        } = self;
        let (remote, farm) = change.target.open().await?;
        let period = match at.map(|at| at.floor(Span::ROW)) {
            Some(row) => Period::new(row, row + Span::ROW),
            None => Period::between(from, until),
        };
        let selection = Selection {
            turbines,
            signals,
            ..Selection::of(&farm, period)
        };
        let withdrawn = remote
            .detector
            .withdraw_rows(&selection, note.note, change.dry_run)
            .await?;
        let what = format!(
            "{} in {}, from {} to {}",
            counted(withdrawn.values, "value"),
            counted(withdrawn.rows, "row"),
            withdrawn.period.from.minute(),
            (withdrawn.period.until - Span::ROW).minute()
        );
        match withdrawn.correction {
            Some(number) => say(format_args!(
                "Withdrew {what}. `rotorwatch corrections undo {number}` puts them back."
            ))?,
            None => say(format_args!("Would withdraw {what}."))?,
        }
        change.wait(&remote, &farm).await
    }
}

#[derive(clap::Subcommand)]
pub(super) enum Corrections {
    /// List a farm's withdrawals, renames and merges
    List {
        #[command(flatten)]
        format: Format,
        #[command(flatten)]
        target: OnFarm,
    },
    /// Undo one
    Undo {
        /// Its number
        number: u32,
        #[command(flatten)]
        change: Change,
    },
}

impl Corrections {
    pub(super) async fn run(self) -> Result<()> {
        match self {
            Self::List { format, target } => {
                let (remote, farm) = target.open().await?;
                let corrections = remote
                    .registry
                    .monitoring_plan(&farm, None)
                    .await?
                    .corrections
                    .0;
                format.list(
                    &corrections,
                    ["number", "time", "by", "state", "correction", "note"],
                    |correction| {
                        [
                            correction.number.to_string(),
                            correction.at.minute(),
                            correction.by.clone(),
                            if correction.undone {
                                "undone"
                            } else {
                                "stands"
                            }
                            .to_owned(),
                            correction.edit.to_string(),
                            correction.note.clone(),
                        ]
                    },
                )
            }
            Self::Undo { number, change } => {
                let (remote, farm) = change.target.open().await?;
                let changes = remote
                    .registry
                    .undo_correction(&farm, number, change.dry_run)
                    .await?;
                change.finish(&remote, &farm, &changes).await
            }
        }
    }
}

#[derive(clap::Args)]
pub(super) struct Replay {
    /// From this time on [default: from the start of monitoring]
    #[arg(long, value_name = "TIME")]
    from: Option<Timestamp>,
    #[command(flatten)]
    target: OnFarm,
}

impl Replay {
    pub(super) async fn run(self) -> Result<()> {
        let (remote, farm) = self.target.open().await?;
        remote.detector.replay(&farm, self.from).await?;
        remote.catch_up(&farm).await?;
        let from = self
            .from
            .map_or_else(|| "its start".to_owned(), Timestamp::minute);
        say(format_args!(
            "Farm {farm} has been monitored again from {from}."
        ))
    }
}
