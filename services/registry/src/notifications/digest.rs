//! What a digest says: the open alarms, and how well the farms were watched. Quiet must mean watched, so a digest names
//! every way in which a farm was not.

use std::cmp::Reverse;

use rotorwatch_domain::{
    Alarm, Coverage, FarmStatus, FarmSummary, Result, Severity, Timestamp, counted, first_few,
    notification::{DigestSchedule, Subscription},
};
use rotorwatch_rpc::AlarmFilter;

use super::{
    alarm_entry,
    message::{MOST_ENTRIES, Message},
};
use crate::{Registry, farms};

/// The detector summarises at most 1,000 farms in one call.
const FARMS_PER_CALL: usize = 500;

/// How a channel's farms stand.
#[derive(Default)]
pub(super) struct Survey {
    statuses: Vec<FarmStatus>,
    /// The most urgent of the open alarms that the channel wants, in that order.
    alarms: Vec<Alarm>,
    /// How many open alarms the channel wants.
    alarm_count: usize,
}

impl Registry {
    /// A farm that the detector cannot tell of is marked as unreachable, and is no error.
    pub(super) async fn survey(&self, subscription: &Subscription) -> Result<Survey> {
        let farms = match subscription.farms.as_slice() {
            [] => self.records.read(farms::ids).await?,
            listed => listed.to_vec(),
        };
        let mut survey = Survey::default();
        for farms in farms.chunks(FARMS_PER_CALL) {
            for mut status in self.statuses(farms.to_vec()).await? {
                let has_open_alarms =
                    |summary: &FarmSummary| summary.critical + summary.warning + summary.info > 0;
                if status.monitoring.as_ref().is_some_and(has_open_alarms) {
                    // Farm by farm, since a listing of all farms fails if any one shard is away.
                    let filter = AlarmFilter {
                        farm: Some(status.farm.clone()),
                        turbine: None,
                        open_only: true,
                    };
                    match self.detector.alarms(&filter).await {
                        Ok(alarms) => survey.add_alarms(alarms, subscription.min_severity),
                        Err(error) => {
                            tracing::warn!(farm = %status.farm, %error, "a digest lacks a farm's alarms");
                            status.monitoring = None;
                        }
                    }
                }
                survey.statuses.push(status);
            }
        }
        Ok(survey)
    }
}

impl Survey {
    fn add_alarms(&mut self, mut alarms: Vec<Alarm>, min_severity: Severity) {
        alarms.retain(|alarm| alarm.severity >= min_severity);
        self.alarm_count += alarms.len();
        self.alarms.extend(alarms);
        self.alarms.sort_by_key(|alarm| Reverse(alarm.urgency()));
        self.alarms.truncate(MOST_ENTRIES);
    }

    /// Whether the detector told of every farm.
    pub(super) fn is_complete(&self) -> bool {
        self.statuses
            .iter()
            .all(|status| status.monitoring.is_some())
    }

    pub(super) fn digest(&self, subscription: &Subscription, now: Timestamp) -> Message {
        let zone = subscription
            .digest
            .as_ref()
            .map(DigestSchedule::zone)
            .unwrap_or_default();
        let title = format!(
            "Rotorwatch digest of {}: {}",
            zone.date(now),
            self.headline(subscription)
        );
        self.message(&title, Vec::new())
    }

    /// For a channel whose cursor the detector has refused.
    pub(super) fn gap_notice(&self, subscription: &Subscription) -> Message {
        let title = format!(
            "Rotorwatch may have missed messages: {}",
            self.headline(subscription)
        );
        let explanation = "The detector no longer has this channel's place in its log of alarms. It was restored \
            from a backup, or the steps were deleted for their age. This is how things stand now, and messages go on from here.";
        self.message(&title, vec![explanation.to_owned()])
    }

    fn headline(&self, subscription: &Subscription) -> String {
        let noun = match subscription.min_severity {
            Severity::Critical => "open critical alarm",
            Severity::Warning | Severity::Info => "open alarm",
        };
        let alarms = counted(self.alarm_count, noun);
        let has_gap =
            |status: &&FarmStatus| GAPS.iter().any(|(_, describe)| describe(status).is_some());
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
        for (label, describe) in GAPS {
            let farms: Vec<String> = self.statuses.iter().filter_map(describe).collect();
            if !farms.is_empty() {
                paragraphs.push(format!("{label}: {}.", first_few(&farms)));
            }
        }
        let now = Timestamp::now();
        let entries = self
            .alarms
            .iter()
            .map(|alarm| alarm_entry::of_open(alarm, now))
            .collect();
        Message::new(title, &paragraphs, entries, self.alarm_count)
    }
}

/// Names a farm if it has one kind of gap in its monitoring.
type DescribeGap = fn(&FarmStatus) -> Option<String>;

/// The ways in which a farm may not be watched, each with its label.
const GAPS: [(&str, DescribeGap); 6] = [
    ("Unreachable, so their alarms are not known", |status| {
        status.monitoring.is_none().then(|| status.farm.to_string())
    }),
    ("Silent", |status| {
        with_turbines(status, status.monitoring.as_ref()?.silent.len())
    }),
    ("Poorly covered", |status| {
        with_turbines(status, status.monitoring.as_ref()?.poorly_covered.len())
    }),
    ("Without a model", |status| {
        with_turbines(status, status.without_model.len())
    }),
    ("Never sent live rows", |status| {
        (!status.monitoring.as_ref()?.live).then(|| status.farm.to_string())
    }),
    ("In need of a replay", |status| {
        status
            .monitoring
            .as_ref()?
            .replay_needed_from
            .map(|_| status.farm.to_string())
    }),
];

/// As `north (2 of 10 turbines)`. Absent if the count is zero.
fn with_turbines(status: &FarmStatus, count: usize) -> Option<String> {
    (count > 0).then(|| {
        format!(
            "{} ({count} of {})",
            status.farm,
            counted(status.turbines, "turbine")
        )
    })
}

#[cfg(test)]
mod tests {
    use rotorwatch_domain::GapReason;

    use super::*;
    use crate::{notifications::testing::warning, tests::day};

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
        let digest = Survey {
            statuses,
            ..Survey::default()
        }
        .digest(&Subscription::default(), day(0));
        assert_eq!(
            digest.title,
            "Rotorwatch digest of 2024-01-01: 0 open alarms, 2 farms not fully watched"
        );
        let expected = [
            "Open on 2 farms: 0 critical, 0 warnings and 0 for information.",
            "Coverage: 75% of the last week's producing time was charted. The rest: 25% no rows came.",
            "Unreachable, so their alarms are not known: east.",
            "Silent: south (1 of 3 turbines).",
            "Poorly covered: south (1 of 3 turbines).",
        ];
        assert_eq!(digest.paragraphs, expected);
    }

    #[test]
    fn alarms_are_ranked_by_stake_across_farms() {
        let mut survey = Survey::default();
        let info = Alarm {
            severity: Severity::Info,
            ..warning("north", "T2", 0.0)
        };
        survey.add_alarms(vec![warning("north", "T1", 5.0), info], Severity::Warning);
        survey.add_alarms(vec![warning("south", "T1", 50.0)], Severity::Warning);
        let digest = survey.digest(&Subscription::default(), day(0));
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
