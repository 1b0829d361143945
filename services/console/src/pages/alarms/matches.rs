//! The alarms that an address's filters select.

use rotorwatch_domain::{Alarm, AlarmSearch, Result};
use rotorwatch_rpc::fingerprint;

use crate::{alarm_list::by_urgency, params::Params, visit::Visit};

/// Ranking needs all the matches in memory, so no more than these are read.
pub(super) const MOST_READ: usize = 10_000;
/// Ended alarms pile up for years. A page that includes them stops here, so that it stays quick.
const MOST_READ_WITH_ENDED: usize = 2500;

pub(super) fn search_of(params: &Params) -> Result<AlarmSearch> {
    let assignee = match params.text("assignee").trim() {
        "" => params.has("unassigned").then(String::new),
        name => Some(name.to_owned()),
    };
    let search = AlarmSearch {
        farm: params.get("farm")?,
        turbine: params.get("turbine")?,
        open_only: params.text("state") != "all",
        severity: params.get("severity")?,
        component: params.get("component")?,
        kind: params.get("kind")?,
        assignee,
        text: params.text("q").to_owned(),
    };
    search.check()?;
    Ok(search)
}

pub(super) struct Matches {
    /// The most urgent first.
    pub(super) alarms: Vec<Alarm>,
    /// False if more alarms match than were read.
    pub(super) is_complete: bool,
}

impl Matches {
    pub(super) async fn read(visit: &Visit, search: &AlarmSearch, most: usize) -> Result<Self> {
        let mut alarms = by_urgency(visit.detector.search_alarms(search, most).await?);
        let is_complete = alarms.len() <= most;
        alarms.truncate(most);
        Ok(Self {
            alarms,
            is_complete,
        })
    }

    pub(super) async fn for_page(visit: &Visit, search: &AlarmSearch) -> Result<Self> {
        Self::read(
            visit,
            search,
            if search.open_only {
                MOST_READ
            } else {
                MOST_READ_WITH_ENDED
            },
        )
        .await
    }

    /// It changes when an alarm joins or leaves the matches, and not when their order does.
    pub(super) fn fingerprint(&self) -> String {
        let mut ids: Vec<String> = self
            .alarms
            .iter()
            .map(|alarm| alarm.id.to_string())
            .collect();
        ids.sort();
        fingerprint(&ids.concat()).to_string()
    }
}
