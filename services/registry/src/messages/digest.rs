//! The text of a digest: the open alarms, and how well the farms were watched.
//!
//! A digest names every way in which a farm was not watched, so that a reader can trust one that
//! lists no alarms.

use std::cmp::Reverse;

use rotorwatch_domain::{
    Alarm, Coverage, FarmStatus, FarmSummary, Severity, Timestamp, counted, first_few,
    notification::{DigestSchedule, Subscription},
};

use super::{
    alarm_entry,
    message::{MAX_ENTRIES, Message},
};

/// The statuses and the open alarms of a channel's farms.
#[derive(Default)]
pub(crate) struct Overview {
    statuses: Vec<FarmStatus>,
    /// The most urgent of the open alarms that the channel wants, most urgent first.
    alarms: Vec<Alarm>,
    /// How many open alarms the channel wants.
    alarm_count: usize,
}

impl Overview {
    pub(crate) fn add_status(&mut self, status: FarmStatus) {
        self.statuses.push(status);
    }

    pub(crate) fn add_alarms(&mut self, mut alarms: Vec<Alarm>, min_severity: Severity) {
        alarms.retain(|alarm| alarm.severity >= min_severity);
        self.alarm_count += alarms.len();
        self.alarms.extend(alarms);
        self.alarms.sort_by_key(|alarm| Reverse(alarm.urgency()));
        self.alarms.truncate(MAX_ENTRIES);
    }

    /// Whether the detector answered for every farm.
    pub(crate) fn is_complete(&self) -> bool {
        self.statuses
            .iter()
            .all(|status| status.monitoring.is_some())
    }

    pub(crate) fn digest(&self, subscription: &Subscription, now: Timestamp) -> Message {
        let zone = subscription
            .digest
            .as_ref()
            .map(DigestSchedule::zone)
            .unwrap_or_default();
        let title = format!(
            "Rotorwatch digest of {}: {}",
            zone.format_date(now),
            self.headline(subscription)
        );
        self.message(&title, Vec::new())
    }

    /// The message for a channel whose cursor the detector has refused.
    pub(crate) fn gap_notice(&self, subscription: &Subscription) -> Message {
        let title = format!(
            "Rotorwatch may have missed messages: {}",
            self.headline(subscription)
        );
        let explanation = "The detector no longer has this channel's place in its log of alarms. \
            It was restored from a backup, or the steps were deleted for their age. \
            This is how things stand now, and messages go on from here.";
        self.message(&title, vec![explanation.to_owned()])
    }

    fn headline(&self, subscription: &Subscription) -> String {
        let noun = match subscription.min_severity {
            Severity::Critical => "open critical alarm",
            Severity::Warning | Severity::Info => "open alarm",
        };
        let alarms = counted(self.alarm_count, noun);
        let has_gap =
            |status: &&FarmStatus| GAPS.iter().any(|gap| (gap.describe)(status).is_some());
        match self.statuses.iter().filter(has_gap).count() {
            0 => alarms,
            count => format!("{alarms}, {} not fully watched", counted(count, "farm")),
        }
    }

    fn message(&self, title: &str, mut paragraphs: Vec<String>) -> Message {
        let summaries: Vec<&FarmSummary> = self
            .statuses
            .iter()
            .filter_map(|status| status.monitoring.as_ref())
            .collect();
        if !summaries.is_empty() || self.statuses.is_empty() {
            let total =
                |count: fn(&FarmSummary) -> u32| summaries.iter().copied().map(count).sum::<u32>();
            paragraphs.push(format!(
                "Open on {}: {} critical, {} and {} for information.",
                counted(summaries.len(), "farm"),
                total(|summary| summary.critical),
                counted(total(|summary| summary.warning), "warning"),
                total(|summary| summary.info),
            ));
            let coverage = Coverage::sum(summaries.iter().map(|summary| &summary.coverage));
            paragraphs.push(format!("Coverage: {}", coverage.sentence()));
        }

        for Gap { label, describe } in GAPS {
            let farms: Vec<String> = self.statuses.iter().filter_map(describe).collect();
            if !farms.is_empty() {
                paragraphs.push(format!("{label}: {}.", first_few(&farms)));
            }
        }

        let now = Timestamp::now();
        let entries = self
            .alarms
            .iter()
            .map(|alarm| alarm_entry::of_open_alarm(alarm, now))
            .collect();
        Message::new(title, &paragraphs, entries, self.alarm_count)
    }
}

/// One way in which a farm may not be watched.
struct Gap {
    label: &'static str,
    /// Names the farm if it has this gap.
    describe: fn(&FarmStatus) -> Option<String>,
}

const GAPS: [Gap; 6] = [
    Gap {
        label: "Unreachable, so their alarms are not known",
        describe: |status| farm_name_if(status, status.monitoring.is_none()),
    },
    Gap {
        label: "Silent",
        describe: |status| {
            farm_with_turbine_count(status, status.monitoring.as_ref()?.silent.len())
        },
    },
    Gap {
        label: "Poorly covered",
        describe: |status| {
            farm_with_turbine_count(status, status.monitoring.as_ref()?.poorly_covered.len())
        },
    },
    Gap {
        label: "Without a model",
        describe: |status| farm_with_turbine_count(status, status.without_model.len()),
    },
    Gap {
        label: "Never sent live rows",
        describe: |status| farm_name_if(status, !status.monitoring.as_ref()?.live),
    },
    Gap {
        label: "In need of a replay",
        describe: |status| {
            let summary = status.monitoring.as_ref()?;
            farm_name_if(status, summary.replay_needed_from.is_some())
        },
    },
];

fn farm_name_if(status: &FarmStatus, has_gap: bool) -> Option<String> {
    has_gap.then(|| status.farm.to_string())
}

/// Names a farm like `north (2 of 10 turbines)`, or returns `None` if `count` is zero.
fn farm_with_turbine_count(status: &FarmStatus, count: usize) -> Option<String> {
    if count == 0 {
        return None;
    }
    let total = counted(status.turbines, "turbine");
    Some(format!("{} ({count} of {total})", status.farm))
}

#[cfg(test)]
mod tests {
    use rotorwatch_domain::GapReason;

    use super::*;
    use crate::testing::{day, warning};

    fn status(farm: &str, monitoring: Option<FarmSummary>) -> FarmStatus {
        FarmStatus {
            farm: farm.parse().unwrap(),
            turbines: 3,
            monitoring,
            without_model: Vec::new(),
            stale: Vec::new(),
            candidates: Vec::new(),
            failed_job: None,
            next_training: None,
            failing_channels: Vec::new(),
            failing_feeds: Vec::new(),
        }
    }

    #[test]
    fn a_digest_with_no_alarm_still_says_what_was_not_watched() {
        let turbines = vec!["T1".parse().unwrap()];
        let coverage = Coverage {
            producing_rows: 100,
            gaps: [(GapReason::NoRows, 25)].into(),
        };
        let live = FarmSummary {
            live: true,
            coverage,
            ..FarmSummary::default()
        };
        let statuses = vec![
            status("east", None),
            status("north", Some(live.clone())),
            status(
                "south",
                Some(FarmSummary {
                    silent: turbines.clone(),
                    poorly_covered: turbines,
                    ..live
                }),
            ),
        ];
        let digest = Overview {
            statuses,
            ..Overview::default()
        }
        .digest(&Subscription::default(), day(0));
        assert_eq!(
            digest.title,
            "Rotorwatch digest of 2024-01-01: 0 open alarms, 2 farms not fully watched"
        );
        let expected = [
            "Open on 2 farms: 0 critical, 0 warnings and 0 for information.",
            "Coverage: 75% of the last week's producing time was charted. \
             The rest: 25% no rows came.",
            "Unreachable, so their alarms are not known: east.",
            "Silent: south (1 of 3 turbines).",
            "Poorly covered: south (1 of 3 turbines).",
        ];
        assert_eq!(digest.paragraphs, expected);
    }

    #[test]
    fn alarms_are_ranked_by_stake_across_farms() {
        let mut overview = Overview::default();
        let info = Alarm {
            severity: Severity::Info,
            ..warning("north", "T2", 0.0)
        };
        overview.add_alarms(vec![warning("north", "T1", 5.0), info], Severity::Warning);
        overview.add_alarms(vec![warning("south", "T1", 50.0)], Severity::Warning);
        let digest = overview.digest(&Subscription::default(), day(0));
        let headings: Vec<&str> = digest
            .entries
            .iter()
            .map(|entry| entry.heading.as_str())
            .collect();
        assert_eq!(
            headings,
            ["Warning: south, T1, gearbox", "Warning: north, T1, gearbox"]
        );
    }
}
