//! A feed from a folder or a bucket: list it, wait for each changed file to settle, copy it, and
//! send what is new in it.

mod delivery;
mod edges;
mod ledger;
mod names;
mod origin;
mod progress;
mod settling;
mod staging;

use std::{cmp::Reverse, time::Duration};

use rotorwatch_domain::{Error, Result, Span, Timestamp};
use rotorwatch_rpc::Retry;
use rotorwatch_scada::Options;
use rotorwatch_store::Location;

use self::{
    delivery::{Delivered, Delivery, Failure},
    origin::Origin,
    progress::FileRecord,
    settling::{ReadyFile, SETTLING_TIMES_UNTIL_OVERDUE, Watcher},
    staging::{Staged, Tail},
};
use crate::{
    Feed,
    digest::digest,
    health::{Note, Part},
    meanings::{LocalCopy, Meanings},
    samples,
    server::is_farm_deleted,
    state::remove_folder,
    time::span,
};

/// A batch of copies ends when it reaches either of these limits.
const FILES_PER_BATCH: usize = 64;
const BYTES_PER_BATCH: u64 = 128 << 20;
/// The delay before retrying a file that could not be copied, or that the server refused. The cause
/// may go away without a change to the file.
const SHORT_RETRY: Span = Span::seconds(60);
/// The delay before retrying an unreadable file. The readers may have run out of space, or been
/// fixed by an upgrade since.
const LONG_RETRY: Span = Span::DAY;
/// The shortest pause between listings.
const SHORTEST_PAUSE: Duration = Duration::from_millis(50);
/// After failures the pause grows up to the longer of this and the polling interval.
const MIN_BACKOFF_LIMIT: Duration = Duration::from_secs(1);

/// Each round makes up to two attempts at a file.
#[derive(Clone, Copy, PartialEq)]
enum Attempt {
    /// A file may be postponed until the others have registered their turbines.
    First,
    /// The postponed files are sent.
    Final,
}

/// The flags and the mapping that one round reads its files with.
struct RoundOptions {
    options: Options,
    /// The digest of `options`. Files are read again when it changes.
    digest: u64,
}

struct Poller<'a> {
    feed: &'a Feed,
    origin: Origin,
    meanings: Meanings,
    watcher: Watcher,
}

/// Follows a folder or a bucket. Unless the feed runs once, failed rounds are retried until the
/// farm is deleted.
pub(crate) async fn run(feed: &Feed, location: &Location) -> Result<()> {
    let origin = Origin::open(location)?;
    let mut poller = Poller {
        feed,
        origin,
        meanings: Meanings::default(),
        watcher: Watcher::default(),
    };
    let timing = feed.settings.timing;
    if feed.settings.once {
        return poller.run_once().await;
    }

    let mut retry = Retry::up_to(timing.poll.max(MIN_BACKOFF_LIMIT));
    loop {
        match poller.round().await {
            Ok(has_more) => {
                feed.health.succeeded(Part::Sending);
                retry.reset();
                let is_waiting = has_more || !poller.watcher.is_empty();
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
    /// Runs rounds until one finds no more to do, and no file is left to wait for. The waits for
    /// files to settle are limited, so that a file which keeps changing does not prolong the run.
    async fn run_once(&mut self) -> Result<()> {
        let mut waits_left = SETTLING_TIMES_UNTIL_OVERDUE;
        loop {
            if self.round().await? {
                waits_left = SETTLING_TIMES_UNTIL_OVERDUE;
            } else if self.watcher.is_empty() || waits_left == 0 {
                return Ok(());
            }
            if !self.watcher.is_empty() {
                waits_left -= 1;
                tokio::time::sleep(self.feed.settings.timing.settle).await;
            }
        }
    }

    /// Lists the source, and sends the files that are ready. Returns whether a new listing would
    /// find more to do.
    async fn round(&mut self) -> Result<bool> {
        let options = (self.feed.settings.read_options)()?;
        let options = RoundOptions {
            digest: digest(format!("{options:?}")),
            options,
        };
        let turbine_count = self.feed.server.farm().await?.turbines.len();
        let listing = progress::list(self.feed, &self.origin, options.digest, turbine_count).await;
        let listing = listing.map_err(listing_failed)?;
        let passed_over = |ending| format!("Files that end in .{ending} are passed over.");
        self.feed
            .health
            .show_notes(listing.other_endings.iter().map(passed_over))
            .await?;

        let ready = self.watcher.take_ready(listing.due, &self.feed.settings);
        self.expire_samples().await?;
        if ready.is_empty() {
            return Ok(false);
        }
        let postponed = self.send(ready, &options, Attempt::First).await?;
        self.send(postponed, &options, Attempt::Final).await?;
        self.feed.state.reset_staging()?;

        if listing.is_cut_short {
            return Ok(true);
        }
        // Logs and asset tables are due again once the number of turbines has changed.
        Ok(self.feed.server.farm().await?.turbines.len() != turbine_count)
    }

    /// Stages and sends the files, a batch at a time. Returns those that were postponed, in the
    /// order in which to send them.
    async fn send(
        &mut self,
        ready: Vec<ReadyFile>,
        options: &RoundOptions,
        attempt: Attempt,
    ) -> Result<Vec<ReadyFile>> {
        let mut postponed = Vec::new();
        let mut ready = ready.into_iter().peekable();
        while ready.peek().is_some() {
            let batch = self.stage_batch(&mut ready, options).await?;
            let copies: Vec<LocalCopy> = batch
                .iter()
                .filter_map(|(_, staged)| staged.copy.clone())
                .collect();
            for (file, staged) in batch {
                match self.deliver(&staged, &copies, options, attempt).await {
                    Ok(Delivered::Postponed(evidence)) => postponed.push((evidence, file)),
                    Ok(Delivered::Done) => self.record_sent(&file, &staged, options, None).await?,
                    Ok(Delivered::ForTurbines(count)) => {
                        self.record_sent(&file, &staged, options, Some(count))
                            .await?;
                    }
                    Err(Failure::Unreadable(reason)) => {
                        let delay = self.unreadable_retry_delay(&staged);
                        self.set_aside(&file, options, reason, delay).await?;
                    }
                    Err(Failure::Refused(reason)) => {
                        self.set_aside(&file, options, reason, SHORT_RETRY).await?;
                    }
                    Err(Failure::Other(error)) => return Err(error),
                }
            }
        }

        // The files that say most about their turbines go first.
        postponed.sort_by_key(|(evidence, _)| Reverse(*evidence));
        Ok(postponed.into_iter().map(|(_, file)| file).collect())
    }

    /// Sends one staged file. `batch` has the copies of all files that were staged with it.
    async fn deliver(
        &mut self,
        staged: &Staged,
        batch: &[LocalCopy],
        options: &RoundOptions,
        attempt: Attempt,
    ) -> Result<Delivered, Failure> {
        let Some(copy) = &staged.copy else {
            return Ok(Delivered::Done);
        };
        let delivery = Delivery {
            feed: self.feed,
            options: &options.options,
            meanings: &mut self.meanings,
            copy,
            batch,
            may_postpone: attempt == Attempt::First,
        };
        delivery.run().await
    }

    fn unreadable_retry_delay(&self, staged: &Staged) -> Span {
        if staged.tail == Tail::HeldBack {
            // The file may be unreadable only because its last line is held back.
            span(self.feed.settings.timing.last_line)
        } else {
            LONG_RETRY
        }
    }

    /// Copies the next batch of files to the staging folder. A file that cannot be copied is set
    /// aside, unless the whole source is unreachable.
    async fn stage_batch(
        &mut self,
        ready: &mut impl Iterator<Item = ReadyFile>,
        options: &RoundOptions,
    ) -> Result<Vec<(ReadyFile, Staged)>> {
        let staging = self.feed.state.reset_staging()?;
        let mut batch = Vec::new();
        let mut bytes = 0;
        for (number, file) in ready.take(FILES_PER_BATCH).enumerate() {
            let folder = staging.join(number.to_string());
            bytes += file.listed.bytes;
            match staging::stage(&self.origin, &file.listed, file.stability, &folder).await {
                Ok(Some(staged)) => batch.push((file, staged)),
                Ok(None) => {}
                Err(error) => {
                    remove_folder(&folder)?;
                    self.origin
                        .require_reachable()
                        .await
                        .map_err(listing_failed)?;
                    let reason = format!("it cannot be copied: {error}");
                    self.set_aside(&file, options, reason, SHORT_RETRY).await?;
                }
            }
            if bytes >= BYTES_PER_BATCH {
                break;
            }
        }
        Ok(batch)
    }

    /// Records that a file was sent, and tells the user if part of it was not. `turbines` is as in
    /// [`FileRecord`].
    async fn record_sent(
        &mut self,
        file: &ReadyFile,
        staged: &Staged,
        options: &RoundOptions,
        turbines: Option<usize>,
    ) -> Result<()> {
        let last_line = span(self.feed.settings.timing.last_line);
        let mut record = FileRecord {
            turbines,
            ..self.stop_watching(file, options)
        };
        if staged.tail == Tail::HeldBack {
            record.retry_at = Some(file.unchanged_since + last_line);
        }

        if let Some(remark) = remark_on(staged, last_line) {
            let note = Note {
                text: format!("{}: {remark}", record.name),
                kind: remark,
            };
            self.feed.health.show_notes_by_kind(vec![note]).await?;
        }

        let set_aside_reason = (staged.tail == Tail::Broken)
            .then(|| "it ends in the middle of a line; the lines before it were sent".to_owned());
        progress::record(self.feed, record, set_aside_reason).await
    }

    /// Records that a file could not be used, and is to be tried again after `retry_delay`.
    async fn set_aside(
        &mut self,
        file: &ReadyFile,
        options: &RoundOptions,
        reason: String,
        retry_delay: Span,
    ) -> Result<()> {
        let record = FileRecord {
            retry_at: Some(Timestamp::now() + retry_delay),
            ..self.stop_watching(file, options)
        };
        progress::record(self.feed, record, Some(reason)).await
    }

    /// Stops watching a file that has been handled, and returns a record for it.
    fn stop_watching(&mut self, file: &ReadyFile, options: &RoundOptions) -> FileRecord {
        self.watcher.forget(&file.listed.name);
        FileRecord {
            name: file.listed.name.clone(),
            version: file.listed.version.clone(),
            options: options.digest,
            turbines: None,
            unchanged_since: file.unchanged_since,
            retry_at: None,
        }
    }

    /// Deletes samples from files' edges that have been kept long enough.
    async fn expire_samples(&self) -> Result<()> {
        let keep = self.feed.settings.timing.keep_samples;
        let expiring = self.feed.state.records.write(move |records| {
            for slot in samples::expired(records, keep, |_| Ok(true))? {
                samples::delete(records, &slot)?;
            }
            Ok(())
        });
        expiring.await
    }
}

fn listing_failed(error: Error) -> Error {
    error.at("the source cannot be listed")
}

/// What the user should know about how a file ends, if anything.
fn remark_on(staged: &Staged, last_line: Span) -> Option<String> {
    if staged.tail == Tail::HeldBack {
        Some(format!(
            "its last line may be unfinished, and waits until it is, \
             or until the file has been unchanged for {last_line} (--last-line)."
        ))
    } else if staged.copy.is_none() {
        Some("it has no rows so far.".to_owned())
    } else if staged.lacks_last_break {
        let remark = "its last line has no line break, \
                      and is taken as whole since the file has stopped changing.";
        Some(remark.to_owned())
    } else {
        None
    }
}
