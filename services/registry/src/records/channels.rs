//! The stored notification channels.

use std::collections::BTreeSet;

use rotorwatch_domain::{
    Cursor, Deed, Error, FarmId, Grant, Result, Timestamp,
    notification::{Channel, ChannelName, Subscription},
};
use rotorwatch_store::{Reader, Table, Writer};
use serde::{Deserialize, Serialize};

use super::{audit::Author, farms, policies};
use crate::messages::destination::StoredDestination;

/// Keyed by name.
const CHANNELS: Table<StoredChannel> = Table::new("channel");
const LATEST_REVISION: Table<u64> = Table::new("channel_revision");
/// Channels are limited because each keeps a stream open to the detector, and one connection
/// carries 2,048 calls.
const MAX_CHANNELS: usize = 1000;
/// A page of this many channels, with 1,000 farms each, fits gRPC's default message size.
const MAX_PAGE_SIZE: usize = 40;

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct StoredChannel {
    pub(crate) name: ChannelName,
    /// A number that changes whenever the channel is replaced or loses a farm. No two channels ever
    /// have the same revision.
    pub(crate) revision: u64,
    pub(crate) destination: StoredDestination,
    pub(crate) subscription: Subscription,
    /// The cursor of the last step that was delivered or skipped. `None` if the channel gets only
    /// digests.
    pub(crate) cursor: Option<Cursor>,
    pub(crate) next_digest_at: Option<Timestamp>,
    pub(crate) last_delivered_at: Option<Timestamp>,
    /// Why the last delivery failed, or `None` if it did not.
    pub(crate) error: Option<String>,
}

/// What a caller asks of a channel.
pub(crate) struct ChannelChange {
    pub(crate) name: ChannelName,
    pub(crate) destination: StoredDestination,
    pub(crate) subscription: Subscription,
    /// The end of the detector's log, where a new channel starts. `None` if the channel gets only
    /// digests.
    pub(crate) latest_cursor: Option<Cursor>,
}

impl StoredChannel {
    pub(crate) fn without_secrets(self) -> Channel {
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

    /// Describes the channel for the audit log. A viewer of any one of the channel's farms can read
    /// that, so it names no farm, recipient or URL.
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

/// Logs a deed under each farm of the subscriptions. If a subscription covers all farms, it also
/// logs the deed without a farm.
fn log_for_subscriptions(
    records: &mut Writer,
    author: &mut Author,
    deed: Deed,
    subscriptions: &[&Subscription],
    detail: &str,
) -> Result<()> {
    let covers_all_farms = subscriptions
        .iter()
        .any(|subscription| subscription.farms.is_empty());
    if covers_all_farms {
        author.log_without_farm(records, deed, detail.to_owned())?;
    }

    let farms: BTreeSet<&FarmId> = subscriptions
        .iter()
        .flat_map(|subscription| &subscription.farms)
        .collect();
    for farm in farms {
        author.log(records, deed, farm, None, detail.to_owned())?;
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
        let policy = policies::get(records, farm)?;
        timezones.insert(policy.reporting().zone().name().to_owned());
    }

    match timezones.pop_first() {
        Some(timezone) if timezones.is_empty() => Ok(timezone),
        _ => Ok("UTC".to_owned()),
    }
}

/// Creates a channel or replaces it. A replaced channel keeps its cursor, and the time of its next
/// digest if the schedule is the same.
pub(crate) fn put(
    records: &mut Writer,
    author: &mut Author,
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

    let existing = records.get(&CHANNELS.key().name(&name))?;
    let existing = existing.as_ref();
    if existing.is_some_and(|existing| !existing.subscription.is_within(grant)) {
        return Err(Error::forbidden(format!(
            "the name {name} is taken; give the channel another"
        )));
    }
    if existing.is_none() && records.scan(&CHANNELS.key()).count() >= MAX_CHANNELS {
        return Err(Error::precondition(format!(
            "there can be at most {MAX_CHANNELS} channels; remove one"
        )));
    }

    if let Some(schedule) = &mut subscription.digest
        && schedule.timezone.is_empty()
    {
        schedule.timezone = shared_timezone(records, &subscription.farms)?;
    }
    let next_digest_at = match (existing, &subscription.digest) {
        (_, None) => None,
        (Some(existing), _) if existing.subscription.digest == subscription.digest => {
            existing.next_digest_at
        }
        (_, Some(schedule)) => Some(schedule.next_after(author.now)?),
    };

    let old_cursor = existing.and_then(|existing| existing.cursor.clone());
    let channel = StoredChannel {
        name,
        revision: next_revision(records)?,
        destination,
        subscription,
        cursor: latest_cursor.map(|latest| old_cursor.unwrap_or(latest)),
        next_digest_at,
        last_delivered_at: existing.and_then(|existing| existing.last_delivered_at),
        error: None,
    };
    records.put(CHANNELS.key().name(&channel.name), &channel)?;

    let mut subscriptions = vec![&channel.subscription];
    subscriptions.extend(existing.map(|existing| &existing.subscription));
    log_for_subscriptions(
        records,
        author,
        Deed::PutChannel,
        &subscriptions,
        &channel.describe(),
    )?;
    Ok(channel)
}

/// A channel that the caller may not see gives NotFound.
pub(crate) fn find(records: &Reader, name: &ChannelName, grant: &Grant) -> Result<StoredChannel> {
    match records.get(&CHANNELS.key().name(name))? {
        Some(channel) if channel.subscription.is_within(grant) => Ok(channel),
        _ => Err(Error::not_found(format!(
            "there is no channel {name}; `rotorwatch notifications list` shows those there are"
        ))),
    }
}

pub(crate) fn read_all(records: &Reader) -> Result<Vec<StoredChannel>> {
    records.scan(&CHANNELS.key()).collect()
}

/// Lists the caller's channels whose names follow `after`, and returns the next page's token.
///
/// The token is the name of a listed channel. The store's page tokens are not used, because they
/// could name a channel that the caller may not see.
pub(crate) fn list(
    records: &Reader,
    grant: &Grant,
    after: &str,
    size: usize,
) -> Result<(Vec<Channel>, String)> {
    let mut channels = read_all(records)?;
    channels.retain(|channel| {
        channel.subscription.is_within(grant) && channel.name.to_string().as_str() > after
    });

    let size = size.min(MAX_PAGE_SIZE);
    let has_more = channels.len() > size;
    channels.truncate(size);
    let next_token = match channels.last() {
        Some(last) if has_more => last.name.to_string(),
        _ => String::new(),
    };

    let channels = channels.into_iter().map(StoredChannel::without_secrets);
    Ok((channels.collect(), next_token))
}

/// The channels whose last delivery failed.
pub(crate) fn failing(records: &Reader) -> Result<Vec<Channel>> {
    let failing = read_all(records)?
        .into_iter()
        .filter(|channel| channel.error.is_some());
    Ok(failing.map(StoredChannel::without_secrets).collect())
}

/// Changes a channel, unless it has been replaced or deleted since that revision.
pub(crate) fn update(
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
    author: &mut Author,
    grant: &Grant,
    name: &ChannelName,
) -> Result<()> {
    let channel = find(records, name, grant)?;
    records.delete(CHANNELS.key().name(name));
    log_for_subscriptions(
        records,
        author,
        Deed::DeleteChannel,
        &[&channel.subscription],
        &channel.describe(),
    )
}

/// Takes a deleted farm out of every channel. A channel with no farm left is deleted, because an
/// empty list would mean all farms.
pub(crate) fn remove_farm(records: &mut Writer, author: &mut Author, farm: &FarmId) -> Result<()> {
    for mut channel in read_all(records)? {
        if !channel.subscription.farms.contains(farm) {
            continue;
        }
        channel.subscription.farms.retain(|listed| listed != farm);
        let key = CHANNELS.key().name(&channel.name);
        if channel.subscription.farms.is_empty() {
            records.delete(key);
            let detail = format!("{}, with its last farm", channel.name);
            author.log(records, Deed::DeleteChannel, farm, None, detail)?;
        } else {
            channel.revision = next_revision(records)?;
            records.put(key, &channel)?;
        }
    }
    Ok(())
}
