//! The last report of each feed. Reports are timed by the wall clock, even if the registry's clock
//! is manual.

use rotorwatch_domain::{
    Deed, Error, FarmId, Result, Timestamp,
    feed::{FailingFeed, Feed, FeedName, FeedReport, truncate_to_line},
};
use rotorwatch_store::{Page, PageRequest, Reader, Table, Writer};
use serde::{Deserialize, Serialize};

use super::{audit::Author, farms};

/// Keyed by farm and name.
const FEEDS: Table<StoredFeed> = Table::new("feed");
const MAX_FEEDS_PER_FARM: usize = 32;
/// A farm's status lists at most this many failing feeds. Together with `TROUBLE_BYTES_IN_STATUS`,
/// this keeps a page of 1,000 statuses within the size of a gRPC message.
const MAX_FEEDS_IN_STATUS: usize = 8;
const TROUBLE_BYTES_IN_STATUS: usize = 300;

#[derive(Serialize, Deserialize)]
struct StoredFeed {
    farm: FarmId,
    name: FeedName,
    reported_at: Timestamp,
    report: FeedReport,
}

impl StoredFeed {
    fn trouble(&self) -> Option<String> {
        self.report.trouble(self.reported_at, Timestamp::now())
    }
}

pub(crate) fn report(
    records: &mut Writer,
    farm: FarmId,
    name: FeedName,
    report: FeedReport,
) -> Result<()> {
    farms::require(records, &farm)?;
    let key = FEEDS.key().name(&farm).name(&name);
    let is_new = records.get(&key)?.is_none();
    if is_new && records.scan(&FEEDS.key().name(&farm)).count() >= MAX_FEEDS_PER_FARM {
        return Err(Error::precondition(format!(
            "farm {farm} has {MAX_FEEDS_PER_FARM} feeds, which is the limit; \
             `rotorwatch feeds delete` removes one"
        )));
    }

    let feed = StoredFeed {
        farm,
        name,
        reported_at: Timestamp::now(),
        report: report.truncated(),
    };
    records.put(key, &feed)
}

pub(crate) fn list(
    records: &Reader,
    farm: Option<&FarmId>,
    page: &PageRequest,
) -> Result<Page<Feed>> {
    records.page(&FEEDS.key().name_or_any(farm), None, page, |stored| {
        Ok(Some(Feed {
            trouble: stored.trouble(),
            farm: stored.farm,
            name: stored.name,
            reported_at: stored.reported_at,
            report: stored.report,
        }))
    })
}

/// The feeds of a farm that need attention, up to `MAX_FEEDS_IN_STATUS`.
pub(crate) fn failing(records: &Reader, farm: &FarmId) -> Result<Vec<FailingFeed>> {
    let mut failing = Vec::new();
    for stored in records.scan(&FEEDS.key().name(farm)) {
        let stored = stored?;
        if let Some(trouble) = stored.trouble() {
            let trouble = truncate_to_line(&trouble, TROUBLE_BYTES_IN_STATUS);
            failing.push(FailingFeed {
                name: stored.name,
                trouble,
            });
        }
    }
    failing.truncate(MAX_FEEDS_IN_STATUS);
    Ok(failing)
}

/// Counts the feeds that need attention, over all farms.
pub(crate) fn count_failing(records: &Reader) -> Result<usize> {
    let mut count = 0;
    for stored in records.scan(&FEEDS.key()) {
        count += usize::from(stored?.trouble().is_some());
    }
    Ok(count)
}

pub(crate) fn delete(
    records: &mut Writer,
    author: &mut Author,
    farm: &FarmId,
    name: &FeedName,
) -> Result<()> {
    farms::require(records, farm)?;
    let key = FEEDS.key().name(farm).name(name);
    if records.get(&key)?.is_none() {
        return Err(Error::not_found(format!(
            "farm {farm} has no feed {:?}; `rotorwatch feeds list` shows those there are",
            name.as_str()
        )));
    }
    records.delete(key);

    let detail = format!("feed {name} is no longer expected to report");
    author.log(records, Deed::ChangeFarm, farm, None, detail)
}

pub(crate) fn delete_for_farm(records: &mut Writer, farm: &FarmId) -> Result<()> {
    records.delete_all(&FEEDS.key().name(farm)).map(drop)
}
