//! `rotorwatch feeds`: the feeds that supply the farms.

use anyhow::Result;
use rotorwatch_domain::{
    Timestamp,
    feed::{Feed, FeedName},
    thousands,
};

use crate::{
    flags::{FarmFlags, ListingFlags},
    output::{blank_line, cell, say},
};

#[derive(clap::Subcommand)]
pub(super) enum Feeds {
    /// List the feeds, with what they have set aside and assumed
    List(ListingFlags),
    /// Forget a feed that has been stopped permanently; its rows stay
    Delete {
        /// The feed's name
        name: FeedName,
        #[command(flatten)]
        target: FarmFlags,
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

fn feed_row(feed: &Feed) -> [String; 8] {
    let report = &feed.report;
    let state = if feed.trouble.is_some() {
        "needs attention"
    } else {
        "ok"
    };
    let set_aside_count = report
        .files_set_aside
        .saturating_add(report.messages_set_aside);
    [
        feed.farm.to_string(),
        feed.name.to_string(),
        state.to_owned(),
        feed.reported_at.format_minute(),
        thousands(report.rows),
        cell(report.last_row.map(Timestamp::format_minute)),
        thousands(set_aside_count),
        report.source.clone(),
    ]
}

/// If a feed has trouble or notes, prints them with the items that it has set aside.
fn print_details(feed: &Feed) -> Result<()> {
    if feed.trouble.is_none() && feed.report.notes.is_empty() {
        return Ok(());
    }
    blank_line()?;
    let state = feed.trouble.as_deref().unwrap_or("is well");
    say(format_args!("{}: feed {} {state}.", feed.farm, feed.name))?;
    for entry in &feed.report.set_aside {
        say(format_args!(
            "  set aside at {}: {}: {}",
            entry.at.format_minute(),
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
            Self::List(listing) => {
                let registry = listing.connection.open()?.registry;
                let feeds = registry.feeds(listing.farm.as_ref()).await?;
                listing.format.list(&feeds, HEADER, feed_row)?;
                if !listing.format.json {
                    feeds.iter().try_for_each(print_details)?;
                }
                Ok(())
            }
            Self::Delete { name, target } => {
                let (remote, farm) = target.open().await?;
                remote.registry.delete_feed(&farm, &name).await?;
                say(format_args!(
                    "Deleted feed {name} of farm {farm}. \
                     If it still runs, its next report brings it back."
                ))
            }
        }
    }
}
