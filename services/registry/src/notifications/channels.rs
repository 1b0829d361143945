//! The stored notification channels.

use std::collections::BTreeSet;

use rotorwatch_domain::{
    Cursor, Deed, Error, FarmId, Grant, Result, Timestamp,
    notification::{Channel, ChannelName, Subscription},
};
use rotorwatch_store::{Reader, Table, Writer};
use serde::{Deserialize, Serialize};

use super::destination::StoredDestination;
use crate::{audit::Author, farms, policies};

/// By name.
const CHANNELS: Table<StoredChannel> = Table::new("channel");
const LATEST_REVISION: Table<u64> = Table::new("channel_revision");
/// Each channel keeps a stream open to the detector, and one connection carries 2,048 calls.
const MOST_CHANNELS: usize = 1000;
/// This many channels of 1,000 farms each stay within gRPC's default size of a message.
const LARGEST_PAGE: usize = 40;

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct StoredChannel {
    pub(super) name: ChannelName,
    /// Changes with the destination or the subscription. No two channels ever share one.
    pub(super) revision: u64,
    pub(super) destination: StoredDestination,
    pub(super) subscription: Subscription,
    /// That of the last step that was delivered or passed over. Absent if the channel gets only digests.
    pub(super) cursor: Option<Cursor>,
    pub(super) next_digest_at: Option<Timestamp>,
    pub(super) last_delivered_at: Option<Timestamp>,
    /// Why the last delivery failed.
    pub(super) error: Option<String>,
}

/// What a caller asks of a channel.
pub(super) struct ChannelChange {
    pub(super) name: ChannelName,
    pub(super) destination: StoredDestination,
    pub(super) subscription: Subscription,
    /// The end of the detector's log, where a new channel starts. Absent if the channel gets only digests.
    pub(super) latest_cursor: Option<Cursor>,
}

impl StoredChannel {
    pub(super) fn without_secrets(self) -> Channel {
        Channel {
            name: self.name,
            kind: self.destination.kind(),
            recipients: self.destination.recipients().to_vec(),
            subscription: self.subscription,
            last_delivered_at: self.last_delivered_at,
            next_digest_at: self.next_digest_at,
            error: self.error,
        }
    }

    /// For the audit log, which a viewer of any one of its farms can read. So it names no farm, recipient or URL.
    fn describe(&self) -> String {
        let subscription = &self.subscription;
        let mut detail = format!(
            "{}: {}, {} and above",
            self.name,
            self.destination.kind(),
            subscription.min_severity
        );
        if let Some(schedule) = &subscription.digest {
            let only = if subscription.digest_only {
                "only "
            } else {
                ""
            };
            detail.push_str(&format!(", {only}a digest {schedule}"));
        }
        detail
    }
}

fn next_revision(records: &mut Writer) -> Result<u64> {
    let revision = records.get(&LATEST_REVISION.key())?.unwrap_or(0) + 1;
    records.put(LATEST_REVISION.key(), &revision)?;
    Ok(revision)
}

/// Enters a deed under each farm of the subscriptions, and under no farm if one of them is for all.
fn audit(
    records: &mut Writer,
    by: &mut Author,
    deed: Deed,
    subscriptions: &[&Subscription],
    detail: &str,
) -> Result<()> {
    if subscriptions
        .iter()
        .any(|subscription| subscription.farms.is_empty())
    {
        by.did_for_no_farm(records, deed, detail.to_owned())?;
    }
    let farms: BTreeSet<&FarmId> = subscriptions
        .iter()
        .flat_map(|subscription| &subscription.farms)
        .collect();
    for farm in farms {
        by.did(records, deed, farm, None, detail.to_owned())?;
    }
    Ok(())
}

/// The time zone that all these farms have, or else UTC. An empty list stands for every farm.
fn shared_timezone(records: &Reader, listed_farms: &[FarmId]) -> Result<String> {
    let farms = if listed_farms.is_empty() {
        farms::ids(records)?
    } else {
        listed_farms.to_vec()
    };
    let mut timezones = BTreeSet::new();
    for farm in &farms {
        timezones.insert(
            policies::get(records, farm)?
                .reporting()
                .zone()
                .name()
                .to_owned(),
        );
    }
    let shared = if timezones.len() == 1 {
        timezones.pop_first()
    } else {
        None
    };
    Ok(shared.unwrap_or_else(|| "UTC".to_owned()))
}

pub(super) fn put(
    records: &mut Writer,
    by: &mut Author,
    grant: &Grant,
    change: ChannelChange,
) -> Result<StoredChannel> {
    let ChannelChange {
        name,
        destination,
        mut subscription,
        latest_cursor,
    } = change;
    for farm in &subscription.farms {
        farms::require(records, farm)?;
    }
    let former = records.get(&CHANNELS.key().name(&name))?;
    let former = former.as_ref();
    if former.is_some_and(|former| !former.subscription.is_within(grant)) {
        return Err(Error::forbidden(format!(
            "the name {name} is taken; give the channel another"
        )));
    }
    if former.is_none() && records.scan(&CHANNELS.key()).count() >= MOST_CHANNELS {
        return Err(Error::precondition(format!(
            "there can be at most {MOST_CHANNELS} channels; remove one"
        )));
    }
    if let Some(schedule) = subscription
        .digest
        .as_mut()
        .filter(|schedule| schedule.timezone.is_empty())
    {
        schedule.timezone = shared_timezone(records, &subscription.farms)?;
    }
    let next_digest_at = match (former, &subscription.digest) {
        (_, None) => None,
        (Some(former), _) if former.subscription.digest == subscription.digest => {
            former.next_digest_at
        }
        (_, Some(schedule)) => Some(schedule.next_after(by.now)?),
    };
    let former_cursor = former.and_then(|former| former.cursor.clone());
    let channel = StoredChannel {
        name,
        revision: next_revision(records)?,
        destination,
        subscription,
        cursor: latest_cursor.map(|latest| former_cursor.unwrap_or(latest)),
        next_digest_at,
        last_delivered_at: former.and_then(|former| former.last_delivered_at),
        error: None,
    };
    records.put(CHANNELS.key().name(&channel.name), &channel)?;

    let mut subscriptions = vec![&channel.subscription];
    subscriptions.extend(former.map(|former| &former.subscription));
    audit(
        records,
        by,
        Deed::PutChannel,
        &subscriptions,
        &channel.describe(),
    )?;
    Ok(channel)
}

/// A channel that the caller may not see gives NotFound.
pub(super) fn find(records: &Reader, name: &ChannelName, grant: &Grant) -> Result<StoredChannel> {
    let channel = records.get(&CHANNELS.key().name(name))?;
    channel
        .filter(|channel| channel.subscription.is_within(grant))
        .ok_or_else(|| {
            Error::not_found(format!(
                "there is no channel {name}; `rotorwatch notifications list` shows those there are"
            ))
        })
}

pub(super) fn all(records: &Reader) -> Result<Vec<StoredChannel>> {
    records.scan(&CHANNELS.key()).collect()
}

/// The caller's channels whose names follow `after`, and the next page's token.
///
/// The token is a listed channel's name. The store's own page tokens could name a channel that the caller may not see.
pub(crate) fn list(
    records: &Reader,
    grant: &Grant,
    after: &str,
    size: usize,
) -> Result<(Vec<Channel>, String)> {
    let mut channels = all(records)?;
    channels.retain(|channel| {
        channel.subscription.is_within(grant) && channel.name.to_string().as_str() > after
    });
    let size = size.min(LARGEST_PAGE);
    let has_more = channels.len() > size;
    channels.truncate(size);
    let next_token = channels
        .last()
        .filter(|_| has_more)
        .map(|last| last.name.to_string());
    Ok((
        channels
            .into_iter()
            .map(StoredChannel::without_secrets)
            .collect(),
        next_token.unwrap_or_default(),
    ))
}

/// The channels whose last delivery failed.
pub(crate) fn failing(records: &Reader) -> Result<Vec<Channel>> {
    let failing = all(records)?
        .into_iter()
        .filter(|channel| channel.error.is_some());
    Ok(failing.map(StoredChannel::without_secrets).collect())
}

/// Changes a channel, unless it has been replaced or deleted since that revision.
pub(super) fn update(
    records: &mut Writer,
    name: &ChannelName,
    revision: u64,
    change: impl FnOnce(&mut StoredChannel),
) -> Result<()> {
    let stored = records.get(&CHANNELS.key().name(name))?;
    let Some(mut channel) = stored.filter(|channel| channel.revision == revision) else {
        return Ok(());
    };
    change(&mut channel);
    records.put(CHANNELS.key().name(name), &channel)
}

pub(crate) fn delete(
    records: &mut Writer,
    by: &mut Author,
    grant: &Grant,
    name: &ChannelName,
) -> Result<()> {
    let channel = find(records, name, grant)?;
    records.delete(CHANNELS.key().name(name));
    audit(
        records,
        by,
        Deed::DeleteChannel,
        &[&channel.subscription],
        &channel.describe(),
    )
}

/// Takes a deleted farm out of every channel. A channel with no farm left is deleted, since an empty list means all farms.
pub(crate) fn forget_farm(records: &mut Writer, by: &mut Author, farm: &FarmId) -> Result<()> {
    for mut channel in all(records)? {
        if !channel.subscription.farms.contains(farm) {
            continue;
        }
        channel.subscription.farms.retain(|listed| listed != farm);
        let key = CHANNELS.key().name(&channel.name);
        if channel.subscription.farms.is_empty() {
            records.delete(key);
            by.did(
                records,
                Deed::DeleteChannel,
                farm,
                None,
                format!("{}, with its last farm", channel.name),
            )?;
        } else {
            channel.revision = next_revision(records)?;
            records.put(key, &channel)?;
        }
    }
    Ok(())
}
