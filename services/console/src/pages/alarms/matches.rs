//! The alarms that a request's filters select.

use rotorwatch_domain::{Alarm, AlarmSearch, Result};
use rotorwatch_rpc::fingerprint;

use crate::{params::Params, visit::Visit, widgets::alarm_list::by_urgency};

/// The most alarms that are read, because ranking needs all of them in memory.
pub(super) const MAX_READ: usize = 10_000;
/// The lower limit for a page that includes ended alarms. They pile up for years, and would make it
/// slow.
const MAX_READ_WITH_ENDED: usize = 2500;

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
    /// Sorted with the most urgent first.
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
        let most = if search.open_only {
            MAX_READ
        } else {
            MAX_READ_WITH_ENDED
        };
        Self::read(visit, search, most).await
    }

    /// A hash of the matching alarms' ids, regardless of their order.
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
