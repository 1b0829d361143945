use anyhow::{Result, bail, ensure};
use rotorwatch_domain::{
    FarmId, Secret, Severity, Timestamp, first_few,
    notification::{Channel, ChannelName, Destination, DigestSchedule, Subscription, Weekday},
};

use crate::{
    output::{Format, cell, say},
    remote::Connection,
};

#[derive(clap::Subcommand)]
pub(super) enum Notifications {
    /// Send later alarms by mail, Slack or Teams, or replace the channel of this name
    Add {
        /// What to call the channel
        name: ChannelName,
        #[command(flatten)]
        destination: DestinationFlags,
        #[command(flatten)]
        subscription: SubscriptionFlags,
        #[command(flatten)]
        connection: Connection,
    },
    /// List the channels, and how their deliveries stand
    List {
        #[command(flatten)]
        format: Format,
        #[command(flatten)]
        connection: Connection,
    },
    /// Send a test message now, and say why if it is not delivered
    Test {
        /// The channel
        name: ChannelName,
        /// Send the digest as it now stands instead
        #[arg(long)]
        digest: bool,
        #[command(flatten)]
        connection: Connection,
    },
    /// Delete a channel
    Remove {
        /// The channel
        name: ChannelName,
        #[command(flatten)]
        connection: Connection,
    },
}

#[derive(clap::Args)]
pub(super) struct DestinationFlags {
    /// Send mail to these addresses
    #[arg(long, value_name = "ADDRESS", num_args = 1.., value_delimiter = ',')]
    mail: Vec<String>,
    /// Post to this Slack incoming webhook; best given as ROTORWATCH_SLACK
    #[arg(long, value_name = "URL")]
    slack: Option<Secret>,
    /// Post to this Teams Workflows webhook; best given as ROTORWATCH_TEAMS
    #[arg(long, value_name = "URL")]
    teams: Option<Secret>,
}

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum Frequency {
    Daily,
    Weekly,
}

#[derive(clap::Args)]
pub(super) struct SubscriptionFlags {
    /// Only this farm's alarms; may be repeated [default: all farms, also those to come]
    #[arg(long, value_name = "NAME")]
    farm: Vec<FarmId>,
    /// info, warning or critical
    #[arg(long, value_name = "SEVERITY", default_value = "warning")]
    min_severity: Severity,
    /// Also send a digest of the open alarms and the coverage
    #[arg(long, value_enum)]
    digest: Option<Frequency>,
    /// The hour of the digest, from 0 to 23 [default: 7]
    #[arg(long, value_name = "HOUR")]
    digest_hour: Option<u32>,
    /// The day of a weekly digest [default: monday]
    #[arg(long, value_name = "WEEKDAY")]
    digest_day: Option<Weekday>,
    /// The digest's time zone, such as Europe/Oslo [default: the one that its farms share, or else UTC]
    #[arg(long, value_name = "ZONE")]
    digest_timezone: Option<String>,
    /// Send only the digest, and no message when an alarm changes
    #[arg(long)]
    digest_only: bool,
}

impl DestinationFlags {
    fn destination(self) -> Result<Destination> {
        match (self.mail.is_empty(), self.slack, self.teams) {
            (false, None, None) => Ok(Destination::Mail(self.mail)),
            (true, Some(url), None) => Ok(Destination::Slack(url)),
            (true, None, Some(url)) => Ok(Destination::Teams(url)),
            _ => bail!("give exactly one of --mail, --slack and --teams"),
        }
    }
}

impl SubscriptionFlags {
    fn subscription(self) -> Result<Subscription> {
        let is_weekly = self.digest == Some(Frequency::Weekly);
        ensure!(
            is_weekly || self.digest_day.is_none(),
            "--digest-day needs --digest weekly"
        );
        let describes_digest =
            self.digest_hour.is_some() || self.digest_timezone.is_some() || self.digest_only;
        ensure!(
            self.digest.is_some() || !describes_digest,
            "--digest-hour, --digest-timezone and --digest-only need --digest daily or --digest weekly"
        );
        let digest = self.digest.map(|_| DigestSchedule {
            weekday: is_weekly.then(|| self.digest_day.unwrap_or(Weekday::Monday)),
            hour: self.digest_hour.unwrap_or(DigestSchedule::DEFAULT_HOUR),
            timezone: self.digest_timezone.unwrap_or_default(),
        });
        Ok(Subscription {
            farms: self.farm,
            min_severity: self.min_severity,
            digest,
            digest_only: self.digest_only,
        })
    }
}

fn farms_in_words(subscription: &Subscription) -> String {
    if subscription.farms.is_empty() {
        "all farms".to_owned()
    } else {
        first_few(&subscription.farms)
    }
}

fn digest_in_words(subscription: &Subscription) -> Option<String> {
    let only = if subscription.digest_only {
        ", and nothing else"
    } else {
        ""
    };
    subscription
        .digest
        .as_ref()
        .map(|schedule| format!("{schedule}{only}"))
}

fn row(channel: &Channel) -> [String; 7] {
    let subscription = &channel.subscription;
    let destination = if channel.recipients.is_empty() {
        channel.kind.to_string()
    } else {
        first_few(&channel.recipients)
    };
    [
        channel.name.to_string(),
        destination,
        farms_in_words(subscription),
        subscription.min_severity.to_string(),
        cell(digest_in_words(subscription)),
        cell(channel.last_delivered_at.map(Timestamp::minute)),
        cell(channel.error.as_ref()),
    ]
}

fn confirm(channel: &Channel, public_url: &str) -> Result<()> {
    let Channel {
        name, subscription, ..
    } = channel;
    let farms = farms_in_words(subscription);
    say(format_args!(
        "Channel {name} is told of alarms of {} and above, on {farms}.",
        subscription.min_severity
    ))?;
    if let Some(digest) = digest_in_words(subscription) {
        say(format_args!("It gets a digest {digest}."))?;
    }
    say(format_args!(
        "Its links lead to {public_url}. `rotorwatch notifications test` sends a test message."
    ))
}

impl Notifications {
    pub(super) async fn run(self) -> Result<()> {
        match self {
            Self::Add {
                name,
                destination,
                subscription,
                connection,
            } => {
                let destination = destination.destination()?;
                let subscription = subscription.subscription()?;
                let registry = connection.open()?.registry;
                let (channel, public_url) = registry
                    .put_channel(&name, destination, subscription)
                    .await?;
                confirm(&channel, &public_url)
            }
            Self::List { format, connection } => format.list(
                &connection.open()?.registry.channels().await?,
                [
                    "name",
                    "to",
                    "farms",
                    "from",
                    "digest",
                    "delivered",
                    "failing",
                ],
                row,
            ),
            Self::Test {
                name,
                digest,
                connection,
            } => {
                connection
                    .open()?
                    .registry
                    .test_channel(&name, digest)
                    .await?;
                say("Delivered.")
            }
            Self::Remove { name, connection } => {
                connection.open()?.registry.delete_channel(&name).await?;
                say("Removed.")
            }
        }
    }
}
