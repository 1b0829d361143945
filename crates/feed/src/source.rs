//! Where a feed reads from.

use std::{
    fmt,
    path::{Path, PathBuf},
    str::FromStr,
};

use percent_encoding::percent_decode_str;
use rotorwatch_domain::{Error, Result, Secret, feed::FeedName};
use rotorwatch_store::Location;
use url::Url;

use crate::{TopicPattern, digest::digest};

const MQTT_PORT: u16 = 1883;
const MQTT_TLS_PORT: u16 = 8883;
/// The most characters of the source that go into a feed's default name.
const MAX_NAME_CHARACTERS: usize = 20;

/// Where a feed reads from. It is parsed from a folder's path or a URL.
pub enum Source {
    Files(Location),
    Broker(Broker),
}

/// An MQTT broker, and how to log in and subscribe.
pub struct Broker {
    pub(crate) host: String,
    pub(crate) port: u16,
    pub(crate) uses_tls: bool,
    /// The topics to subscribe to. If empty, the feed subscribes to all topics.
    pub topics: Vec<TopicPattern>,
    pub user: Option<Secret>,
    pub password: Option<Secret>,
    /// A PEM file of the certificate authorities to trust. If `None`, the system's are used.
    pub ca_file: Option<PathBuf>,
    /// The MQTT client id, which names the session. If `None`, one is generated and kept in the
    /// state.
    pub client_id: Option<String>,
}

impl FromStr for Source {
    type Err = Error;

    /// Errors never quote `text`, which may hold a password.
    fn from_str(text: &str) -> Result<Self> {
        let Some((scheme, address)) = text.split_once("://") else {
            return parse_location(text).map(Self::Files);
        };
        match scheme.to_ascii_lowercase().as_str() {
            scheme @ ("mqtt" | "mqtts") => {
                let uses_tls = scheme == "mqtts";
                Broker::parse(address, uses_tls).map(Self::Broker)
            }
            "file" | "s3" | "gs" | "az" => parse_location(text).map(Self::Files),
            _ => Err(Error::invalid(
                "write a folder, or a URL of s3://, gs://, az://, mqtt:// or mqtts://",
            )),
        }
    }
}

/// Parses a folder or a bucket. A folder's path is made absolute.
fn parse_location(text: &str) -> Result<Location> {
    match text.parse()? {
        Location::Folder(folder) => {
            let absolute = std::path::absolute(folder).map_err(Error::invalid_from)?;
            // Collecting the components drops a trailing slash.
            Ok(Location::Folder(absolute.components().collect()))
        }
        bucket @ Location::Cloud(_) => Ok(bucket),
    }
}

/// Percent-decodes a user name or a password. `None` if it is empty.
fn decode_secret(text: &str) -> Option<Secret> {
    (!text.is_empty()).then(|| Secret::new(&percent_decode_str(text).decode_utf8_lossy()))
}

impl Broker {
    /// `text` is `user:password@host:port/filter`, of which only the host is needed.
    fn parse(text: &str, uses_tls: bool) -> Result<Self> {
        // Everything before the last @ is the login, so that no part of a password is ever taken
        // for a host or a topic.
        let (login, address) = text.rsplit_once('@').unwrap_or(("", text));
        let (user, password) = login.split_once(':').unwrap_or((login, ""));
        let (host_and_port, filter) = address.split_once('/').unwrap_or((address, ""));

        let url = Url::parse(&format!("mqtt://{host_and_port}"))
            .ok()
            .filter(|url| url.has_host() && url.query().is_none() && url.fragment().is_none())
            .ok_or_else(|| Error::invalid("write a broker as mqtt://host or mqtts://host:8883"))?;
        let default_port = if uses_tls { MQTT_TLS_PORT } else { MQTT_PORT };

        let mut topics = Vec::new();
        if !filter.is_empty() {
            topics.push(percent_decode_str(filter).decode_utf8_lossy().parse()?);
        }
        Ok(Self {
            host: url.host_str().unwrap_or_default().to_owned(),
            port: url.port().unwrap_or(default_port),
            uses_tls,
            topics,
            user: decode_secret(user),
            password: decode_secret(password),
            ca_file: None,
            client_id: None,
        })
    }
}

impl fmt::Display for Broker {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let scheme = if self.uses_tls { "mqtts" } else { "mqtt" };
        write!(f, "{scheme}://{}:{}", self.host, self.port)
    }
}

impl fmt::Display for Source {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Files(location) => f.write_str(location.to_string().trim_end_matches('/')),
            Self::Broker(broker) => broker.fmt(f),
        }
    }
}

impl Source {
    /// The feed's default name: the last part of the path, or the broker's host, and four hex
    /// digits that tell similar sources apart.
    pub(crate) fn feed_name(&self) -> Result<FeedName> {
        let text = self.to_string();
        let last_part = match self {
            Self::Files(_) => text.rsplit(['/', '\\']).next().unwrap_or_default(),
            Self::Broker(broker) => &broker.host,
        };
        let printable = last_part
            .chars()
            .filter(|character| !character.is_control());
        let start: String = printable.take(MAX_NAME_CHARACTERS).collect();
        format!("{start}-{:04x}", digest(&text) as u16).parse()
    }

    /// Refuses settings that can never work, so that the feed does not retry them for ever.
    pub(crate) fn check(&self, data_dir: &Path) -> Result<()> {
        match self {
            Self::Files(Location::Folder(folder)) if folder.is_file() => Err(Error::invalid(
                "it is a file; give the folder that holds it, or send it with `rotorwatch import`",
            )
            .at(folder.display())),
            Self::Files(Location::Folder(folder))
                if resolved(data_dir).starts_with(resolved(folder)) =>
            {
                Err(Error::invalid(format!(
                    "the state in {} would lie inside the source, which a feed never writes to; \
                     pass another --data-dir",
                    data_dir.display()
                )))
            }
            Self::Broker(broker) if broker.password.is_some() && broker.user.is_none() => Err(
                Error::invalid("a password for the broker needs --mqtt-user"),
            ),
            Self::Broker(broker) if broker.ca_file.is_some() && !broker.uses_tls => {
                Err(Error::invalid(
                    "--mqtt-ca is for a broker with TLS; write its address as mqtts://host",
                ))
            }
            _ => Ok(()),
        }
    }
}

/// Makes `path` absolute, and resolves the links in the part of it that exists.
fn resolved(path: &Path) -> PathBuf {
    let absolute = std::path::absolute(path).unwrap_or_else(|_| path.to_owned());
    for ancestor in absolute.ancestors() {
        if let Ok(canonical) = ancestor.canonicalize()
            && let Ok(remainder) = absolute.strip_prefix(ancestor)
        {
            return canonical.join(remainder);
        }
    }
    absolute
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_feed_never_shows_the_login_in_its_brokers_address() {
        let source: Source = "mqtts://hush:hush/#%40@x@broker.example/north/#"
            .parse()
            .unwrap();
        assert_eq!(source.to_string(), "mqtts://broker.example:8883");
        let name = source.feed_name().unwrap();
        assert!(name.as_str().starts_with("broker.example-"));
        let Source::Broker(broker) = source else {
            panic!("it is a broker")
        };
        assert_eq!(broker.password.unwrap().reveal(), "hush/#@@x");
        assert_eq!(broker.topics[0].filter(), "north/#");
        for text in [
            "mqtt://hush:hush",
            "mqtt://hush:hush@",
            "mqtt://host?key=hush",
            "amqp://hush:hush@host",
        ] {
            let error = text.parse::<Source>().err().unwrap();
            assert!(!error.message.contains("hush"), "{text}");
        }
    }
}
