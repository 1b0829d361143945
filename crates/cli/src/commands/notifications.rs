//! `rotorwatch notifications`: the channels that send alarms by mail, Slack and Teams.

use anyhow::{Result, bail, ensure};
use rotorwatch_domain::{
    FarmId, Secret, Severity, Timestamp, first_few,
    notification::{Channel, ChannelName, Destination, DigestSchedule, Subscription, Weekday},
};

use crate::{
    flags::ConnectionFlags,
    output::{Format, cell, say},
};

#[derive(clap::Subcommand)]
pub(super) enum Notifications {
    /// Send future alarms by mail, Slack or Teams, or replace the channel of this name
    Add {
        /// The channel's name
        name: ChannelName,
        #[command(flatten)]
        destination: DestinationFlags,
        #[command(flatten)]
        subscription: SubscriptionFlags,
        #[command(flatten)]
        connection: ConnectionFlags,
    },
    /// List the channels, and the state of their deliveries
    List {
        #[command(flatten)]
        format: Format,
        #[command(flatten)]
        connection: ConnectionFlags,
    },
    /// Send a test message now, and say why if it is not delivered
    Test {
        /// The channel
        name: ChannelName,
        /// Send the current digest instead
        #[arg(long)]
        digest: bool,
        #[command(flatten)]
        connection: ConnectionFlags,
    },
    /// Delete a channel
    Remove {
        /// The channel
        name: ChannelName,
        #[command(flatten)]
        connection: ConnectionFlags,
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
    /// Only this farm's alarms; may be repeated [default: all farms, including future ones]
    #[arg(long, value_name = "NAME")]
    farm: Vec<FarmId>,
    /// The lowest severity to send: info, warning or critical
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
    /// The digest's time zone, such as Europe/Oslo [default: the one that its farms share, or
    /// else UTC]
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
        let has_digest_flags =
            self.digest_hour.is_some() || self.digest_timezone.is_some() || self.digest_only;
        ensure!(
            self.digest.is_some() || !has_digest_flags,
            "--digest-hour, --digest-timezone and --digest-only need \
             --digest daily or --digest weekly"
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

fn describe_farms(subscription: &Subscription) -> String {
    if subscription.farms.is_empty() {
        "all farms".to_owned()
    } else {
        first_few(&subscription.farms)
    }
}

fn describe_digest(subscription: &Subscription) -> Option<String> {
    let suffix = if subscription.digest_only {
        ", and nothing else"
    } else {
        ""
    };
    subscription
        .digest
        .as_ref()
        .map(|schedule| format!("{schedule}{suffix}"))
}

const HEADER: [&str; 7] = [
    "name",
    "to",
    "farms",
    "from",
    "digest",
    "delivered",
    "failing",
];

fn channel_row(channel: &Channel) -> [String; 7] {
    let subscription = &channel.subscription;
    let destination = if channel.recipients.is_empty() {
        channel.kind.to_string()
    } else {
        first_few(&channel.recipients)
    };
    [
        channel.name.to_string(),
        destination,
        describe_farms(subscription),
        subscription.min_severity.to_string(),
        cell(describe_digest(subscription)),
        cell(channel.last_delivered_at.map(Timestamp::format_minute)),
        cell(channel.error.as_ref()),
    ]
}

fn print_added(channel: &Channel, public_url: &str) -> Result<()> {
    let name = &channel.name;
    let subscription = &channel.subscription;
    let farms = describe_farms(subscription);
    say(format_args!(
        "Channel {name} is told of alarms of {} and above, on {farms}.",
        subscription.min_severity
    ))?;
    if let Some(digest) = describe_digest(subscription) {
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
                print_added(&channel, &public_url)
            }
            Self::List { format, connection } => {
                let channels = connection.open()?.registry.channels().await?;
                format.list(&channels, HEADER, channel_row)
            }
            Self::Test {
                name,
                digest,
                connection,
            } => {
                let registry = connection.open()?.registry;
                registry.test_channel(&name, digest).await?;
                say("Delivered.")
            }
            Self::Remove { name, connection } => {
                connection.open()?.registry.delete_channel(&name).await?;
                say("Removed.")
            }
        }
    }
}
