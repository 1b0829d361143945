//! The flags of the commands that correct a farm's history.

use std::str::FromStr;

use anyhow::Result;
use rotorwatch_domain::{Error, Rename};

use super::FarmFlags;

/// The flags of every command that changes a farm's history.
#[derive(clap::Args)]
pub(crate) struct ChangeFlags {
    /// Show what would change, and change nothing
    #[arg(long)]
    pub(crate) dry_run: bool,
    #[command(flatten)]
    pub(crate) target: FarmFlags,
}

#[derive(clap::Args)]
pub(crate) struct NoteFlag {
    /// The reason, for the audit log
    #[arg(
        long,
        value_name = "TEXT",
        default_value = "",
        hide_default_value = true
    )]
    note: String,
}

impl NoteFlag {
    pub(crate) fn text(&self) -> String {
        self.note.clone()
    }
}

/// The arguments for renaming or merging a turbine or a signal.
#[derive(clap::Args)]
pub(crate) struct RenameFlags {
    /// The current name
    #[arg(value_name = "NAME")]
    name: String,
    /// The name to change it to
    #[arg(value_name = "TO")]
    to: String,
    #[command(flatten)]
    pub(crate) note: NoteFlag,
    #[command(flatten)]
    pub(crate) change: ChangeFlags,
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum RenameKind {
    /// The new name is not in use yet.
    Rename,
    /// The new name already has a history, which the two then share.
    Merge,
}

impl RenameFlags {
    pub(crate) fn parse<Name: FromStr<Err = Error>>(
        &self,
        kind: RenameKind,
    ) -> Result<Rename<Name>> {
        Ok(Rename {
            from: self.name.parse()?,
            to: self.to.parse()?,
            merged: kind == RenameKind::Merge,
            models_moved: false,
        })
    }
}
