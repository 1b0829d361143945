use std::{path::PathBuf, sync::Arc, time::Duration};

use anyhow::{Context, Result, bail};
use rotorwatch_domain::{Error, FarmId, Secret, feed::FeedName};
use rotorwatch_feed::{Clients, Settings, Source, Timing, TopicPattern};

use crate::{input::Reading, logs::Logs, output, platform::interruption, remote::Connection};

#[derive(clap::Args)]
pub(super) struct Feed {
    /// A folder; a bucket as s3://, az:// or gs://; or a broker as mqtt://host or mqtts://host
    // It is parsed later, because a parser's complaint here would quote a password.
    #[arg(value_name = "SOURCE")]
    source: String,
    /// The farm; it is made if need be
    #[arg(long, value_name = "NAME")]
    farm: FarmId,
    /// What the farm's status calls this feed [default: from the source]
    #[arg(long, value_name = "NAME")]
    name: Option<FeedName>,
    /// Where it keeps its state, in a folder of its own under feeds/
    #[arg(long, value_name = "DIR", default_value = "rotorwatch-data")]
    data_dir: PathBuf,
    /// Send what there is now, and end
    #[arg(long)]
    once: bool,
    #[command(flatten)]
    timing: TimingFlags,
    #[command(flatten)]
    mqtt: MqttFlags,
    #[command(flatten)]
    reading: Reading,
    #[command(flatten)]
    connection: Connection,
    #[command(flatten)]
    logs: Logs,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Timing")]
struct TimingFlags {
    /// How often to list a folder or a bucket
    #[arg(long, value_name = "TIME", default_value = "30s", value_parser = duration)]
    poll: Duration,
    /// How long a file, or ten minutes of messages, must be unchanged before it is sent
    #[arg(long, value_name = "TIME", default_value = "10s", value_parser = duration)]
    settle: Duration,
    /// How long a file must be unchanged before a last line with no line break is taken as whole
    #[arg(long, value_name = "TIME", default_value = "15m", value_parser = duration)]
    last_line: Duration,
    /// How long to keep the samples of an average, so that late ones can join them
    #[arg(long, value_name = "TIME", default_value = "6h", value_parser = duration)]
    keep_samples: Duration,
    /// How long without a report makes the farm need attention [default: 5m, or 25h with --once]
    #[arg(long, value_name = "TIME", value_parser = duration)]
    silent_after: Option<Duration>,
}

#[derive(clap::Args)]
#[command(next_help_heading = "MQTT")]
struct MqttFlags {
    /// A topic filter, in which {turbine} and {signal} may stand for levels; may be repeated [default: #]
    #[arg(long, value_name = "FILTER")]
    topic: Vec<TopicPattern>,
    /// The user at the broker
    #[arg(long, value_name = "NAME")]
    mqtt_user: Option<Secret>,
    /// Its password; best given as ROTORWATCH_MQTT_PASSWORD
    #[arg(long, value_name = "TEXT")]
    mqtt_password: Option<Secret>,
    /// The authorities that may sign the broker's certificate, as PEM [default: the system's]
    #[arg(long, value_name = "FILE")]
    mqtt_ca: Option<PathBuf>,
    /// The name of its session at the broker [default: a random one, kept in its state]
    #[arg(long, value_name = "TEXT")]
    mqtt_client_id: Option<String>,
}

fn duration(text: &str) -> Result<Duration> {
    const YEAR: Duration = Duration::from_secs(366 * 86_400);
    let duration = humantime::parse_duration(text)
        .ok()
        .filter(|&duration| duration <= YEAR);
    duration.context("write a time of up to a year, such as 30s, 15m or 6h")
}

impl Feed {
    pub(super) async fn run(self) -> Result<()> {
        let Self {
            source,
            farm,
            name,
            data_dir,
            once,
            timing,
            mqtt,
            reading,
            connection,
            logs,
        } = self;
        let mut source: Source = source.parse().context("the source")?;
        match &mut source {
            Source::Broker(broker) => {
                broker.topics.extend(mqtt.topic);
                broker.user = mqtt.mqtt_user.or(broker.user.take());
                broker.password = mqtt.mqtt_password.or(broker.password.take());
                broker.authority = mqtt.mqtt_ca;
                broker.client_id = mqtt.mqtt_client_id;
            }
            Source::Files(_) if !mqtt.topic.is_empty() => {
                bail!("--topic is for a broker, as in mqtt://host")
            }
            Source::Files(_) => {}
        }
        let TimingFlags {
            poll,
            settle,
            last_line,
            keep_samples,
            silent_after,
        } = timing;
        let usual_silence = Duration::from_secs(if once { 25 * 3600 } else { 300 });
        let timing = Timing {
            poll,
            settle,
            last_line,
            keep_samples,
            silent_after: silent_after.unwrap_or(usual_silence),
        };
        let connect = move || {
            let remote = connection
                .open()
                .map_err(|error| Error::invalid(output::one_line(&error)))?;
            Ok(Clients {
                registry: remote.registry,
                detector: remote.detector,
            })
        };
        let settings = Settings {
            source,
            farm,
            name,
            data_dir,
            once,
            timing,
            connect: Arc::new(connect),
            read_options: Arc::new(move || reading.options()),
        };
        logs.start()?;
        Ok(rotorwatch_feed::run(settings, interruption()?).await?)
    }
}
