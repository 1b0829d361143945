use anyhow::Result;
use rotorwatch_domain::{
    Timestamp,
    feed::{Feed, FeedName},
    thousands,
};

use crate::{
    output::{cell, say},
    remote::{Listing, OnFarm},
};

#[derive(clap::Subcommand)]
pub(super) enum Feeds {
    /// List the feeds, with what they have set aside and assumed
    List(Listing),
    /// Forget a feed that has been stopped for good; its rows stay
    Delete {
        /// The feed's name
        name: FeedName,
        #[command(flatten)]
        target: OnFarm,
    },
}

const HEADER: [&str; 8] = [
    "farm",
    "feed",
    "state",
    "reported",
    "rows",
    "last row",
    "set aside",
    "source",
];

fn row(feed: &Feed) -> [String; 8] {
    let report = &feed.report;
    [
        feed.farm.to_string(),
        feed.name.to_string(),
        if feed.trouble.is_some() {
            "needs attention"
        } else {
            "ok"
        }
        .to_owned(),
        feed.reported_at.minute(),
        thousands(report.rows),
        cell(report.last_row.map(Timestamp::minute)),
        thousands(
            report
                .files_set_aside
                .saturating_add(report.messages_set_aside),
        ),
        report.source.clone(),
    ]
}

/// What the table has no room for.
fn print_details(feed: &Feed) -> Result<()> {
    if feed.trouble.is_none() && feed.report.notes.is_empty() {
        return Ok(());
    }
    say("")?;
    let state = feed.trouble.as_deref().unwrap_or("is well");
    say(format_args!("{}: feed {} {state}.", feed.farm, feed.name))?;
    for entry in &feed.report.set_aside {
        say(format_args!(
            "  set aside at {}: {}: {}",
            entry.at.minute(),
            entry.item,
            entry.reason
        ))?;
    }
    for note in &feed.report.notes {
        say(format_args!("  note: {note}"))?;
    }
    Ok(())
}

impl Feeds {
    pub(super) async fn run(self) -> Result<()> {
        match self {
            Self::List(Listing {
                farm,
                format,
                connection,
            }) => {
                let feeds = connection.open()?.registry.feeds(farm.as_ref()).await?;
                format.list(&feeds, HEADER, row)?;
                feeds
                    .iter()
                    .filter(|_| !format.json)
                    .try_for_each(print_details)
            }
            Self::Delete { name, target } => {
                let (remote, farm) = target.open().await?;
                remote.registry.delete_feed(&farm, &name).await?;
                say(format_args!(
                    "Deleted feed {name} of farm {farm}. If it still runs, its next report brings it back."
                ))
            }
        }
    }
}
