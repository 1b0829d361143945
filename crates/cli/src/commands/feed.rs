//! `rotorwatch feed`: keeping a farm supplied from a folder, a bucket or a broker.

use std::{path::PathBuf, sync::Arc, time::Duration};

use anyhow::{Context, Result, bail};
use rotorwatch_domain::{Error, FarmId, Secret, feed::FeedName};
use rotorwatch_feed::{Clients, Settings, Source, Timing, TopicPattern};
use rotorwatch_platform::interruption;
use rotorwatch_workflows::error_line;

use crate::flags::{ConnectionFlags, LogFlags, ReadingFlags};

const DEFAULT_SILENT_AFTER: Duration = Duration::from_mins(5);
/// The default with `--once`, which allows for one run a day.
const DEFAULT_SILENT_AFTER_ONCE: Duration = Duration::from_hours(25);
/// The longest duration that a flag accepts: a leap year.
const MAX_DURATION: Duration = Duration::from_hours(366 * 24);

#[derive(clap::Args)]
pub(super) struct Feed {
    /// A folder; a bucket as s3://, az:// or gs://; or a broker as mqtt://host or mqtts://host
    // It is parsed later, because clap's error message would quote a password.
    #[arg(value_name = "SOURCE")]
    source: String,
    /// The farm; it is created if it does not exist
    #[arg(long, value_name = "NAME")]
    farm: FarmId,
    /// The feed's name in the farm's status [default: from the source]
    #[arg(long, value_name = "NAME")]
    name: Option<FeedName>,
    /// Where the feed keeps its state, in a subfolder of feeds/
    #[arg(long, value_name = "DIR", default_value = "rotorwatch-data")]
    data_dir: PathBuf,
    /// Send the data that is there now, and exit
    #[arg(long)]
    once: bool,
    #[command(flatten)]
    timing: TimingFlags,
    #[command(flatten)]
    mqtt: MqttFlags,
    #[command(flatten)]
    reading: ReadingFlags,
    #[command(flatten)]
    connection: ConnectionFlags,
    #[command(flatten)]
    logs: LogFlags,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Timing")]
struct TimingFlags {
    /// How often to list a folder or a bucket
    #[arg(long, value_name = "TIME", default_value = "30s", value_parser = parse_duration)]
    poll: Duration,
    /// How long a file, or ten minutes of messages, must be unchanged before it is sent
    #[arg(long, value_name = "TIME", default_value = "10s", value_parser = parse_duration)]
    settle: Duration,
    /// How long a file must be unchanged before a last line with no line break counts as complete
    #[arg(long, value_name = "TIME", default_value = "15m", value_parser = parse_duration)]
    last_line: Duration,
    /// How long to keep the samples of an average, so that late ones can join them
    #[arg(long, value_name = "TIME", default_value = "6h", value_parser = parse_duration)]
    keep_samples: Duration,
    /// How long the feed may go without reporting before the farm needs attention [default: 5m, or
    /// 25h with --once]
    #[arg(long, value_name = "TIME", value_parser = parse_duration)]
    silent_after: Option<Duration>,
}

#[derive(clap::Args)]
#[command(next_help_heading = "MQTT")]
struct MqttFlags {
    /// A topic filter, in which {turbine} and {signal} may stand for levels; may be repeated
    /// [default: all topics]
    #[arg(long, value_name = "FILTER")]
    topic: Vec<TopicPattern>,
    /// The user to log in to the broker as
    #[arg(long, value_name = "NAME")]
    mqtt_user: Option<Secret>,
    /// That user's password; best given as ROTORWATCH_MQTT_PASSWORD
    #[arg(long, value_name = "TEXT")]
    mqtt_password: Option<Secret>,
    /// The authorities that may sign the broker's certificate, as PEM [default: the system's]
    #[arg(long, value_name = "FILE")]
    mqtt_ca: Option<PathBuf>,
    /// The name of the feed's session at the broker [default: a random one, kept in its state]
    #[arg(long, value_name = "TEXT")]
    mqtt_client_id: Option<String>,
}

fn parse_duration(text: &str) -> Result<Duration> {
    humantime::parse_duration(text)
        .ok()
        .filter(|&duration| duration <= MAX_DURATION)
        .context("write a time of up to a year, such as 30s, 15m or 6h")
}

impl TimingFlags {
    fn timing(&self, default_silent_after: Duration) -> Timing {
        Timing {
            poll: self.poll,
            settle: self.settle,
            last_line: self.last_line,
            keep_samples: self.keep_samples,
            silent_after: self.silent_after.unwrap_or(default_silent_after),
        }
    }
}

impl MqttFlags {
    /// Adds the flags to a broker's settings. They override a user and a password in its URL.
    fn apply_to(self, source: &mut Source) -> Result<()> {
        match source {
            Source::Broker(broker) => {
                broker.topics.extend(self.topic);
                broker.user = self.mqtt_user.or(broker.user.take());
                broker.password = self.mqtt_password.or(broker.password.take());
                broker.ca_file = self.mqtt_ca;
                broker.client_id = self.mqtt_client_id;
            }
            Source::Files(_) if !self.topic.is_empty() => {
                bail!("--topic is for a broker, as in mqtt://host")
            }
            Source::Files(_) => {}
        }
        Ok(())
    }
}

impl Feed {
    pub(super) async fn run(self) -> Result<()> {
        let mut source: Source = self.source.parse().context("the source")?;
        self.mqtt.apply_to(&mut source)?;
        let default_silent_after = if self.once {
            DEFAULT_SILENT_AFTER_ONCE
        } else {
            DEFAULT_SILENT_AFTER
        };

        let connection = self.connection;
        let read_settings = self.reading.settings();
        let settings = Settings {
            source,
            farm: self.farm,
            name: self.name,
            data_dir: self.data_dir,
            once: self.once,
            timing: self.timing.timing(default_silent_after),
            connect: Arc::new(move || connect(&connection)),
            read_options: Arc::new(move || read_settings.load()),
        };

        self.logs.start()?;
        Ok(rotorwatch_feed::run(settings, interruption()?).await?)
    }
}

fn connect(connection: &ConnectionFlags) -> rotorwatch_domain::Result<Clients> {
    let remote = connection
        .open()
        .map_err(|error| Error::invalid(error_line(&error)))?;
    Ok(Clients {
        registry: remote.registry,
        detector: remote.detector,
    })
}
