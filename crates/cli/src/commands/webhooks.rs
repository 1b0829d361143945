//! `rotorwatch webhooks`: the URLs that alarms are posted to.

use anyhow::Result;
use rotorwatch_domain::{Secret, Severity, Webhook};

use crate::{
    flags::{FarmFlags, ListingFlags},
    output::{cell, say},
};

#[derive(clap::Subcommand)]
pub(super) enum Webhooks {
    /// Post each future step of a farm's alarms to a URL, or change a webhook's secret or severity
    Add {
        /// The receiver's http or https address
        url: String,
        /// The key that signs each delivery, of at least 16 bytes; best given as ROTORWATCH_SECRET
        #[arg(long, value_name = "TEXT")]
        secret: Secret,
        /// The lowest severity to post: info, warning or critical [default: the webhook's current
        /// one, or warning for a new webhook]
        #[arg(long, value_name = "SEVERITY")]
        min_severity: Option<Severity>,
        /// How long a replaced secret keeps signing alongside the new one; use 0 if it has leaked
        /// [default: 24]
        #[arg(long, value_name = "N")]
        overlap_hours: Option<u32>,
        #[command(flatten)]
        target: FarmFlags,
    },
    /// List the webhooks, and the state of their deliveries
    List {
        #[command(flatten)]
        listing: ListingFlags,
    },
    /// Stop posting to a URL
    Remove {
        /// The receiver's http or https address
        url: String,
        #[command(flatten)]
        target: FarmFlags,
    },
}

impl Webhooks {
    pub(super) async fn run(self) -> Result<()> {
        match self {
            Self::Add {
                url,
                secret,
                min_severity,
                overlap_hours,
                target,
            } => {
                let (remote, farm) = target.open().await?;
                let min_severity = remote
                    .detector
                    .set_webhook(&farm, url, &secret, min_severity, overlap_hours)
                    .await?;
                say(format_args!(
                    "Alarms of farm {farm} of {min_severity} and above will be posted there."
                ))
            }
            Self::List { listing } => {
                let detector = listing.connection.open()?.detector;
                let webhooks = detector.webhooks(listing.farm.as_ref()).await?;
                let header = ["farm", "url", "from", "cursor", "failing"];
                listing.format.list(&webhooks, header, webhook_row)
            }
            Self::Remove { url, target } => {
                let (remote, farm) = target.open().await?;
                remote.detector.delete_webhook(&farm, url).await?;
                say("Removed.")
            }
        }
    }
}

fn webhook_row(webhook: &Webhook) -> [String; 5] {
    [
        webhook.farm.to_string(),
        webhook.url.clone(),
        webhook.min_severity.to_string(),
        webhook.cursor.to_string(),
        cell(webhook.error.as_ref()),
    ]
}
