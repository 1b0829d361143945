//! A feed from a folder or a bucket: list it, wait for each changed file to settle, copy it, and send what is new in it.

mod delivery;
mod edges;
mod ledger;
mod names;
mod origin;
mod progress;
mod staging;

use std::{
    cmp::Reverse,
    collections::HashMap,
    time::{Duration, Instant, UNIX_EPOCH},
};

use rotorwatch_domain::{Result, Span, Timestamp};
use rotorwatch_rpc::Retry;
use rotorwatch_scada::Options;
use rotorwatch_store::Location;

use self::{
    delivery::{Delivered, Delivery, Failure},
    origin::Origin,
    progress::{DueFile, FileRecord},
    staging::{Staged, Stillness, Tail},
};
use crate::{
    Feed,
    digest::digest,
    health::Part,
    meanings::{LocalCopy, Meanings},
    samples,
    server::is_farm_deleted,
    time::span,
};

/// Files are copied in batches of at most so many, or until they have so many bytes.
const FILES_PER_BATCH: usize = 64;
const BYTES_PER_BATCH: u64 = 128 << 20;
/// A file that has kept changing for so many settling times is read as far as it is whole.
const SETTLING_TIMES_UNTIL_OVERDUE: u32 = 3;
/// What keeps a file from being copied, or makes the server refuse it, may pass without a change of the file.
const SHORT_RETRY: Span = Span::seconds(60);
/// The readers may have failed for lack of room, or been mended by an upgrade.
const LONG_RETRY: Span = Span::DAY;
const SHORTEST_PAUSE: Duration = Duration::from_millis(50);

/// A file that has changed, and has not settled yet.
struct Watched {
    version: String,
    unchanged_since: Instant,
    changing_since: Instant,
}

/// A file whose turn has come.
#[derive(Clone)]
struct Ready {
    file: DueFile,
    stillness: Stillness,
    unchanged_since: Timestamp,
}

/// The flags and the mapping as they are for one listing.
struct RoundOptions {
    options: Options,
    digest: u64,
}

struct Poller<'a> {
    feed: &'a Feed,
    origin: Origin,
    meanings: Meanings,
    watched: HashMap<String, Watched>,
}

pub(crate) async fn run(feed: &Feed, location: &Location) -> Result<()> {
    let origin = Origin::open(location)?;
    let mut poller = Poller {
        feed,
        origin,
        meanings: Meanings::default(),
        watched: HashMap::new(),
    };
    let timing = feed.settings.timing;
    if feed.settings.once {
        return poller.run_once().await;
    }
    let mut retry = Retry::up_to(timing.poll.max(Duration::from_secs(1)));
    loop {
        match poller.round().await {
            Ok(has_more) => {
                feed.health.succeeded(Part::Sending);
                retry.succeeded();
                let is_waiting = has_more || !poller.watched.is_empty();
                let pause = if is_waiting {
                    timing.poll.min(timing.settle)
                } else {
                    timing.poll
                };
                tokio::time::sleep(pause.max(SHORTEST_PAUSE)).await;
            }
            Err(error) if is_farm_deleted(&error) => return Err(error),
            Err(error) => {
                feed.health.failed(Part::Sending, &error);
                retry.pause().await;
            }
        }
    }
}

impl Poller<'_> {
    /// Ends once every file that was there has been read, also if files keep coming or changing.
    async fn run_once(&mut self) -> Result<()> {
        let mut waits_left = SETTLING_TIMES_UNTIL_OVERDUE;
        loop {
            if self.round().await? {
                waits_left = SETTLING_TIMES_UNTIL_OVERDUE;
            } else if self.watched.is_empty() || waits_left == 0 {
                return Ok(());
            }
            if !self.watched.is_empty() {
                waits_left -= 1;
                tokio::time::sleep(self.feed.settings.timing.settle).await;
            }
        }
    }

    /// Lists the source, and sends the files that are ready. Gives whether a new listing would find more to do.
    async fn round(&mut self) -> Result<bool> {
        let options = (self.feed.settings.read_options)()?;
        let options = RoundOptions {
            digest: digest(format!("{options:?}")),
            options,
        };
        let turbine_count = self.feed.server.farm().await?.turbines.len();
        let listing = progress::list(self.feed, &self.origin, options.digest, turbine_count).await;
        let listing = listing.map_err(|error| error.at("the source cannot be listed"))?;
        let passed_over = |ending| format!("Files that end in .{ending} are passed over.");
        self.feed
            .health
            .show_notes(listing.other_endings.iter().map(passed_over))
            .await?;

        let ready = self.take_ready(listing.due);
        self.expire_samples().await?;
        if ready.is_empty() {
            return Ok(false);
        }
        let postponed = self.send(ready, &options, true).await?;
        self.send(postponed, &options, false).await?;
        self.feed.state.empty_staging()?;
        Ok(listing.is_cut_short || self.feed.server.farm().await?.turbines.len() != turbine_count)
    }

    /// Picks the files that have settled or are overdue, and watches the others.
    fn take_ready(&mut self, due: Vec<DueFile>) -> Vec<Ready> {
        let timing = self.feed.settings.timing;
        let now = Instant::now();
        let mut watched_before = std::mem::take(&mut self.watched);
        let mut ready = Vec::new();
        for file in due {
            let version = &file.listed.version;
            let fresh = || Watched {
                version: version.clone(),
                unchanged_since: now,
                changing_since: now,
            };
            let mut watched = watched_before
                .remove(&file.listed.name)
                .unwrap_or_else(fresh);
            if watched.version != *version {
                watched = Watched {
                    changing_since: watched.changing_since,
                    ..fresh()
                };
            }
            let unchanged_since = unchanged_since(
                &file,
                now - watched.unchanged_since,
                self.feed.settings.once,
            );
            let was_read = file
                .record
                .as_ref()
                .is_some_and(|record| record.version == *version);
            let stillness = if was_read || now - watched.unchanged_since >= timing.settle {
                let is_finished = Timestamp::now() >= unchanged_since + span(timing.last_line);
                Some(if is_finished {
                    Stillness::Finished
                } else {
                    Stillness::Settled
                })
            } else if now - watched.changing_since >= timing.settle * SETTLING_TIMES_UNTIL_OVERDUE {
                watched.changing_since = now;
                Some(Stillness::Changing)
            } else {
                None
            };
            // It stays watched until it is recorded, so that it need not settle again after an outage.
            self.watched.insert(file.listed.name.clone(), watched);
            ready.extend(stillness.map(|stillness| Ready {
                file,
                stillness,
                unchanged_since,
            }));
        }
        ready
    }

    /// Gives the files that were postponed, in the order in which to send them.
    async fn send(
        &mut self,
        ready: Vec<Ready>,
        options: &RoundOptions,
        may_postpone: bool,
    ) -> Result<Vec<Ready>> {
        let mut postponed = Vec::new();
        let mut ready = ready.into_iter().peekable();
        while ready.peek().is_some() {
            let batch = self.stage_batch(&mut ready, options).await?;
            let copies: Vec<LocalCopy> = batch
                .iter()
                .filter_map(|(_, staged)| staged.copy.clone())
                .collect();
            for (file, staged) in batch {
                let outcome = match &staged.copy {
                    None => Ok(Delivered::Done),
                    Some(copy) => {
                        let delivery = Delivery {
                            feed: self.feed,
                            options: &options.options,
                            meanings: &mut self.meanings,
                            copy,
                            batch: &copies,
                            may_postpone,
                        };
                        delivery.run().await
                    }
                };
                match outcome {
                    Ok(Delivered::Postponed(evidence)) => postponed.push((evidence, file)),
                    Ok(Delivered::Done) => self.record_sent(&file, &staged, options, None).await?,
                    Ok(Delivered::ForTurbines(count)) => {
                        self.record_sent(&file, &staged, options, Some(count))
                            .await?
                    }
                    Err(Failure::Unreadable(reason)) => {
                        // The line that is held back may be what it lacks.
                        let last_line = span(self.feed.settings.timing.last_line);
                        let pause = if staged.tail == Tail::HeldBack {
                            last_line
                        } else {
                            LONG_RETRY
                        };
                        self.set_aside(&file, options, reason, pause).await?;
                    }
                    Err(Failure::Refused(reason)) => {
                        self.set_aside(&file, options, reason, SHORT_RETRY).await?
                    }
                    Err(Failure::Other(error)) => return Err(error),
                }
            }
        }
        postponed.sort_by_key(|(evidence, _)| Reverse(*evidence));
        Ok(postponed.into_iter().map(|(_, file)| file).collect())
    }

    async fn stage_batch(
        &mut self,
        ready: &mut impl Iterator<Item = Ready>,
        options: &RoundOptions,
    ) -> Result<Vec<(Ready, Staged)>> {
        let staging = self.feed.state.empty_staging()?;
        let mut batch = Vec::new();
        let mut bytes = 0;
        for (number, file) in ready.take(FILES_PER_BATCH).enumerate() {
            let folder = staging.join(number.to_string());
            bytes += file.file.listed.bytes;
            match staging::stage(&self.origin, &file.file.listed, file.stillness, &folder).await {
                Ok(staged) => batch.extend(staged.map(|staged| (file, staged))),
                Err(error) => {
                    crate::state::remove_folder(&folder)?;
                    self.origin
                        .require_reachable()
                        .await
                        .map_err(|error| error.at("the source cannot be listed"))?;
                    self.set_aside(
                        &file,
                        options,
                        format!("it cannot be copied: {error}"),
                        SHORT_RETRY,
                    )
                    .await?;
                }
            }
            if bytes >= BYTES_PER_BATCH {
                break;
            }
        }
        Ok(batch)
    }

    async fn record_sent(
        &mut self,
        file: &Ready,
        staged: &Staged,
        options: &RoundOptions,
        turbines: Option<usize>,
    ) -> Result<()> {
        let last_line = span(self.feed.settings.timing.last_line);
        let mut record = FileRecord {
            turbines,
            ..self.new_record(file, options)
        };
        let mut reason = None;
        let mut remark = staged.lacks_last_break.then(|| {
            "its last line has no line break, and is taken as whole since the file has stopped changing."
                .to_owned()
        });
        if staged.copy.is_none() {
            remark = Some("it has no rows so far.".to_owned());
        }
        match staged.tail {
            Tail::Nothing => {}
            Tail::HeldBack => {
                record.retry_at = Some(file.unchanged_since + last_line);
                remark = Some(format!(
                    "its last line may be unfinished, and waits until it is, or until the file has been unchanged for {last_line} (--last-line)."
                ));
            }
            Tail::Broken => {
                reason = Some(
                    "it ends in the middle of a line; the lines before it were sent".to_owned(),
                )
            }
        }
        if let Some(remark) = remark {
            let note = format!("{}: {remark}", record.name);
            self.feed
                .health
                .show_notes_by_kind(vec![(remark, note)])
                .await?;
        }
        progress::record(self.feed, record, reason).await
    }

    async fn set_aside(
        &mut self,
        file: &Ready,
        options: &RoundOptions,
        reason: String,
        pause: Span,
    ) -> Result<()> {
        let record = FileRecord {
            retry_at: Some(Timestamp::now() + pause),
            ..self.new_record(file, options)
        };
        progress::record(self.feed, record, Some(reason)).await
    }

    /// The record of a file that has had its turn, and is no longer watched.
    fn new_record(&mut self, file: &Ready, options: &RoundOptions) -> FileRecord {
        let listed = &file.file.listed;
        self.watched.remove(&listed.name);
        FileRecord {
            name: listed.name.clone(),
            version: listed.version.clone(),
            options: options.digest,
            turbines: None,
            unchanged_since: file.unchanged_since,
            retry_at: None,
        }
    }

    async fn expire_samples(&self) -> Result<()> {
        let keep = self.feed.settings.timing.keep_samples;
        let expiring = self.feed.state.records.write(move |records| {
            let expired = samples::expired(records, keep, |_| Ok(true))?;
            expired
                .iter()
                .try_for_each(|slot| samples::delete(records, slot))
        });
        expiring.await
    }
}

/// Since when a file has been as it is. The source's clock may be wrong, so it counts only for a new file of a feed that
/// runs `once`, which cannot wait to see.
fn unchanged_since(file: &DueFile, watched_for: Duration, once: bool) -> Timestamp {
    let observed = Timestamp::now() - span(watched_for);
    match &file.record {
        Some(record) if record.version == file.listed.version => record.unchanged_since,
        None if once => {
            let since_1970 = file
                .listed
                .modified
                .duration_since(UNIX_EPOCH)
                .unwrap_or_default();
            Timestamp::from_unix(since_1970.as_secs() as i64)
                .map_or(observed, |modified| modified.min(observed))
        }
        _ => observed,
    }
}
