//! Notification channels, with their destinations and subscriptions.

use rotorwatch_domain::{
    Error, Result, Secret, Severity,
    notification::{Channel, ChannelKind, Destination, DigestSchedule, Subscription, Weekday},
};
use rotorwatch_proto::v1;

use super::{Wire, names, non_empty, optional_enum, required, sorted_farms, wire_enum};

wire_enum!(ChannelKind: Mail, Slack, Teams);
wire_enum!(Weekday: Monday, Tuesday, Wednesday, Thursday, Friday, Saturday, Sunday);

impl Wire for DigestSchedule {
    type Message = v1::DigestSchedule;

    fn to_wire(self) -> v1::DigestSchedule {
        v1::DigestSchedule {
            weekday: self.weekday.to_wire().unwrap_or_default(),
            hour: Some(self.hour),
            timezone: self.timezone,
        }
    }

    fn from_wire(message: v1::DigestSchedule) -> Result<Self> {
        Ok(Self {
            weekday: optional_enum(message.weekday)?,
            hour: message.hour.unwrap_or(Self::DEFAULT_HOUR),
            timezone: message.timezone,
        })
    }
}

impl Wire for Subscription {
    type Message = v1::Subscription;

    fn to_wire(self) -> v1::Subscription {
        v1::Subscription {
            farms: names(&self.farms),
            min_severity: self.min_severity.to_wire(),
            digest: self.digest.to_wire(),
            digest_only: self.digest_only,
        }
    }

    fn from_wire(message: v1::Subscription) -> Result<Self> {
        Ok(Self {
            farms: sorted_farms(message.farms)?,
            min_severity: optional_enum(message.min_severity)?.unwrap_or(Severity::Warning),
            digest: Wire::from_wire(message.digest)?,
            digest_only: message.digest_only,
        })
    }
}

impl Wire for Destination {
    type Message = v1::Destination;

    fn to_wire(self) -> v1::Destination {
        let webhook = |kind: ChannelKind, url: Secret| v1::Destination {
            kind: kind.to_wire(),
            recipients: Vec::new(),
            url: url.reveal().to_owned(),
        };
        match self {
            Self::Mail(recipients) => v1::Destination {
                kind: ChannelKind::Mail.to_wire(),
                recipients,
                url: String::new(),
            },
            Self::Slack(url) => webhook(ChannelKind::Slack, url),
            Self::Teams(url) => webhook(ChannelKind::Teams, url),
        }
    }

    fn from_wire(message: v1::Destination) -> Result<Self> {
        match ChannelKind::from_wire(message.kind)? {
            ChannelKind::Mail if message.url.is_empty() => Ok(Self::Mail(message.recipients)),
            ChannelKind::Slack if message.recipients.is_empty() => {
                Ok(Self::Slack(Secret::new(&message.url)))
            }
            ChannelKind::Teams if message.recipients.is_empty() => {
                Ok(Self::Teams(Secret::new(&message.url)))
            }
            _ => Err(Error::invalid(
                "a mail channel has only recipients, and any other only a URL",
            )),
        }
    }
}

impl Wire for Channel {
    type Message = v1::Channel;

    fn to_wire(self) -> v1::Channel {
        v1::Channel {
            name: self.name.to_string(),
            kind: self.kind.to_wire(),
            recipients: self.recipients,
            subscription: Some(self.subscription.to_wire()),
            last_delivered_at: self.last_delivered_at.to_wire(),
            next_digest_at: self.next_digest_at.to_wire(),
            error: self.error.unwrap_or_default(),
        }
    }

    fn from_wire(message: v1::Channel) -> Result<Self> {
        Ok(Self {
            name: message.name.parse()?,
            kind: Wire::from_wire(message.kind)?,
            recipients: message.recipients,
            subscription: required(message.subscription, "subscription")?,
            last_delivered_at: Wire::from_wire(message.last_delivered_at)?,
            next_digest_at: Wire::from_wire(message.next_digest_at)?,
            error: non_empty(message.error),
        })
    }
}
