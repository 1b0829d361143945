use anyhow::Result;
use rotorwatch_domain::{Secret, Severity, Webhook};

use crate::{
    output::{cell, say},
    remote::{Listing, OnFarm},
};

#[derive(clap::Subcommand)]
pub(super) enum Webhooks {
    /// Post each later step of a farm's alarms to a URL, or change its secret or severity
    Add {
        /// The receiver's http or https address
        url: String,
        /// The key that signs each delivery, of at least 16 bytes; best given as ROTORWATCH_SECRET
        #[arg(long, value_name = "TEXT")]
        secret: Secret,
        /// info, warning or critical [default: what the webhook has, or warning for a new one]
        #[arg(long, value_name = "SEVERITY")]
        min_severity: Option<Severity>,
        /// For how long a secret that is replaced still signs too; 0 for one that has leaked [default: 24]
        #[arg(long, value_name = "N")]
        overlap_hours: Option<u32>,
        #[command(flatten)]
        target: OnFarm,
    },
    /// List the webhooks, and how their deliveries stand
    List {
        #[command(flatten)]
        listing: Listing,
    },
    /// Stop posting to a URL
    Remove {
        /// The receiver's http or https address
        url: String,
        #[command(flatten)]
        target: OnFarm,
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
            Self::List {
                listing:
                    Listing {
                        farm,
                        format,
                        connection,
                    },
            } => {
                let row = |hook: &Webhook| {
                    [
                        hook.farm.to_string(),
                        hook.url.clone(),
                        hook.min_severity.to_string(),
                        hook.cursor.to_string(),
                        cell(hook.error.as_ref()),
                    ]
                };
                format.list(
                    &connection.open()?.detector.webhooks(farm.as_ref()).await?,
                    ["farm", "url", "from", "cursor", "failing"],
                    row,
                )
            }
            Self::Remove { url, target } => {
                let (remote, farm) = target.open().await?;
                remote.detector.delete_webhook(&farm, url).await?;
                say("Removed.")
            }
        }
    }
}
