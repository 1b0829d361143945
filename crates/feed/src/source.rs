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
/// In a name that is made from the source.
const MOST_NAME_CHARACTERS: usize = 20;

pub enum Source {
    Files(Location),
    Broker(Broker),
}

pub struct Broker {
    pub(crate) host: String,
    pub(crate) port: u16,
    pub(crate) uses_tls: bool,
    /// All topics if there are none.
    pub topics: Vec<TopicPattern>,
    pub user: Option<Secret>,
    pub password: Option<Secret>,
    /// A PEM file of the authorities that may sign its certificate. The system's if absent.
    pub authority: Option<PathBuf>,
    /// The name of the session. One is made and kept in the state if absent.
    pub client_id: Option<String>,
}

impl FromStr for Source {
    type Err = Error;

    /// No error quotes the text, which may hold a password.
    fn from_str(text: &str) -> Result<Self> {
        let scheme = text
            .split_once("://")
            .map(|(scheme, rest)| (scheme.to_ascii_lowercase(), rest));
        match scheme
            .as_ref()
            .map(|(scheme, rest)| (scheme.as_str(), *rest))
        {
            Some(("mqtt", rest)) => Broker::parse(rest, false).map(Self::Broker),
            Some(("mqtts", rest)) => Broker::parse(rest, true).map(Self::Broker),
            None | Some(("file" | "s3" | "gs" | "az", _)) => match text.parse()? {
                Location::Folder(folder) => {
                    let absolute = std::path::absolute(folder).map_err(Error::invalid_from)?;
                    // Collecting the components drops a slash at the end.
                    Ok(Self::Files(Location::Folder(
                        absolute.components().collect(),
                    )))
                }
                bucket @ Location::Cloud(_) => Ok(Self::Files(bucket)),
            },
            Some(_) => Err(Error::invalid(
                "write a folder, or a URL of s3://, gs://, az://, mqtt:// or mqtts://",
            )),
        }
    }
}

impl Broker {
    /// `text` is `user:password@host:port/filter`, of which only the host is needed.
    fn parse(text: &str, uses_tls: bool) -> Result<Self> {
        // All up to the last @ is the login, so that no part of a password is ever taken for a host or a topic.
        let (login, address) = text.rsplit_once('@').unwrap_or(("", text));
        let (user, password) = login.split_once(':').unwrap_or((login, ""));
        let decoded = |text: &str| {
            (!text.is_empty()).then(|| Secret::new(&percent_decode_str(text).decode_utf8_lossy()))
        };
        let (host_and_port, filter) = address.split_once('/').unwrap_or((address, ""));
        let url = Url::parse(&format!("mqtt://{host_and_port}")).ok();
        let url =
            url.filter(|url| url.has_host() && url.query().is_none() && url.fragment().is_none());
        let url = url
            .ok_or_else(|| Error::invalid("write a broker as mqtt://host or mqtts://host:8883"))?;
        let mut topics = Vec::new();
        if !filter.is_empty() {
            topics.push(percent_decode_str(filter).decode_utf8_lossy().parse()?);
        }
        Ok(Self {
            host: url.host_str().unwrap_or_default().to_owned(),
            port: url
                .port()
                .unwrap_or(if uses_tls { MQTT_TLS_PORT } else { MQTT_PORT }),
            uses_tls,
            topics,
            user: decoded(user),
            password: decoded(password),
            authority: None,
            client_id: None,
        })
    }
}

impl fmt::Display for Broker {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "{}://{}:{}",
            if self.uses_tls { "mqtts" } else { "mqtt" },
            self.host,
            self.port
        )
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
    /// The source's last part, and four digits that tell it from others that end alike.
    pub(crate) fn feed_name(&self) -> Result<FeedName> {
        let text = self.to_string();
        let last_part = match self {
            Self::Files(_) => text.rsplit(['/', '\\']).next().unwrap_or_default(),
            Self::Broker(broker) => &broker.host,
        };
        let printable = last_part
            .chars()
            .filter(|character| !character.is_control());
        let start: String = printable.take(MOST_NAME_CHARACTERS).collect();
        format!("{start}-{:04x}", digest(&text) as u16).parse()
    }

    /// Refuses settings that no waiting would mend.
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
                    "the state in {} would lie inside the source, which a feed never writes to; pass another --data-dir",
                    data_dir.display()
                )))
            }
            Self::Broker(broker) if broker.password.is_some() && broker.user.is_none() => Err(
                Error::invalid("a password for the broker needs --mqtt-user"),
            ),
            Self::Broker(broker) if broker.authority.is_some() && !broker.uses_tls => {
                Err(Error::invalid(
                    "--mqtt-ca is for a broker with TLS; write its address as mqtts://host",
                ))
            }
            _ => Ok(()),
        }
    }
}

/// An absolute path without links, as far as it exists.
fn resolved(path: &Path) -> PathBuf {
    let absolute = std::path::absolute(path).unwrap_or_else(|_| path.to_owned());
    for ancestor in absolute.ancestors() {
        if let (Ok(real), Ok(rest)) = (ancestor.canonicalize(), absolute.strip_prefix(ancestor)) {
            return real.join(rest);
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
        assert!(
            source
                .feed_name()
                .unwrap()
                .as_str()
                .starts_with("broker.example-")
        );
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
            assert!(
                !text
                    .parse::<Source>()
                    .err()
                    .unwrap()
                    .message
                    .contains("hush"),
                "{text}"
            );
        }
    }
}
