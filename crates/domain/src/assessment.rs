//! Adds to an alarm what the monitor does not know: its earlier episodes and repairs, its trip
//! limit, its value in money, and its stake. These come from the farm's other alarms, its logbook
//! and its policy.

use serde::{Deserialize, Serialize};

use crate::{
    Alarm, AlarmId, AlarmKind, Event, EventKind, Reporting, Severity, Span, Stake, Timestamp, Unit,
    Verdict, Zone, counted, format_money,
};

/// An alarm keeps this many of its latest earlier episodes, and as many repairs.
const MAX_EARLIER_ENTRIES: usize = 10;

/// An earlier warning or critical alarm about the same component of the same turbine.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Episode {
    pub id: AlarmId,
    pub severity: Severity,
    pub raised_at: Timestamp,
    pub cleared_at: Option<Timestamp>,
    /// The alarm's largest departure, in `unit`.
    pub size: f64,
    pub unit: Unit,
    pub verdict: Option<Verdict>,
}

/// Whether the alarm reports a fault in a part of the turbine, as opposed to a sensor or the feed.
/// Info alarms and withdrawn alarms do not count.
fn is_about_a_part(alarm: &Alarm) -> bool {
    use AlarmKind::{Drift, Sudden, UnlikePeers, YawMisaligned, YawStuck};
    let is_fault = matches!(
        alarm.kind,
        Drift | Sudden | YawStuck | YawMisaligned | UnlikePeers
    );
    is_fault && alarm.severity > Severity::Info && !alarm.withdrawn
}

impl Episode {
    /// The alarm as an episode. `None` for a standing finding, and for an alarm that does not
    /// report a fault in a part.
    pub fn of(alarm: &Alarm) -> Option<Self> {
        (is_about_a_part(alarm) && alarm.kind != AlarmKind::UnlikePeers).then(|| Self {
            id: alarm.id,
            severity: alarm.severity,
            raised_at: alarm.raised_at,
            cleared_at: alarm.cleared_at,
            size: alarm.size,
            unit: alarm.unit.clone(),
            verdict: alarm.verdict,
        })
    }
}

/// Keeps the last `MAX_EARLIER_ENTRIES` items.
fn latest<T>(mut items: Vec<T>) -> Vec<T> {
    items.split_off(items.len().saturating_sub(MAX_EARLIER_ENTRIES))
}

/// Replaces each `(name, display_name)` pair's name wherever it occurs as whole words. Where two
/// names match at the same place, the longer one wins.
fn replace_names(text: &str, names: &[(&str, &str)]) -> String {
    let is_word_part = |letter: char| letter.is_alphanumeric() || letter == '_';
    let mut replaced = String::new();
    let mut unread = text;
    while let Some(letter) = unread.chars().next() {
        let is_word_start = !replaced.ends_with(is_word_part);
        let occurs_here = |name: &str| {
            unread
                .strip_prefix(name)
                .is_some_and(|after| !after.starts_with(is_word_part))
        };
        let longest_match = names
            .iter()
            .filter(|(name, _)| is_word_start && occurs_here(name))
            .max_by_key(|(name, _)| name.len());
        match longest_match {
            Some((name, display_name)) => {
                replaced.push_str(display_name);
                unread = &unread[name.len()..];
            }
            None => {
                replaced.push(letter);
                unread = &unread[letter.len_utf8()..];
            }
        }
    }
    replaced
}

impl Alarm {
    /// Fills in the fields that depend on the farm, and adds sentences about them to the summary.
    /// Calling it again replaces the earlier result.
    ///
    /// `episodes` are all the episodes of this turbine and component, and `faults` are the farm's
    /// logged failures and repairs. Both must be sorted by time.
    pub fn assess(&mut self, episodes: &[Episode], faults: &[Event], reporting: &Reporting) {
        self.set_earlier_history(episodes, faults);

        self.timezone.clone_from(&reporting.timezone);
        self.currency.clone_from(&reporting.currency);
        self.trip_limit = reporting.trip_limits.get(self.lead_signal()).copied();
        self.lost_revenue = self
            .lost_energy_mwh
            .zip(reporting.energy_price)
            .map(|(mwh, price)| (mwh * price).round());
        self.stake = Stake::of(self, reporting);

        let plain = self.take_plain_summary();
        let mut sentences = vec![self.localised(&plain, reporting)];
        sentences.extend(self.revenue_sentence());
        sentences.extend(self.trip_sentence());
        sentences.extend(self.episodes_sentence());
        sentences.extend(self.repair_sentence());
        self.summary = sentences.join(" ");
        if self.summary != plain {
            self.plain_summary = plain;
        }
    }

    /// Keeps the episodes and logged faults of this component that came before the alarm.
    fn set_earlier_history(&mut self, episodes: &[Episode], faults: &[Event]) {
        if !is_about_a_part(self) {
            self.earlier_episodes.clear();
            self.earlier_repairs.clear();
            return;
        }
        let earlier_episodes = episodes
            .iter()
            .filter(|episode| episode.raised_at < self.raised_at);
        self.earlier_episodes = latest(earlier_episodes.cloned().collect());

        let earlier_repairs = faults.iter().filter(|fault| {
            fault.turbine == self.turbine
                && fault.component.as_ref() == Some(&self.component)
                && fault.start < self.raised_at
        });
        self.earlier_repairs = latest(earlier_repairs.cloned().collect());
    }

    /// Empties both summary fields, and returns the summary as the detector wrote it.
    fn take_plain_summary(&mut self) -> String {
        let assessed = std::mem::take(&mut self.summary);
        let plain = std::mem::take(&mut self.plain_summary);
        if plain.is_empty() { assessed } else { plain }
    }

    /// The `plain` summary with signals under their display names, and the onset in the farm's time
    /// zone.
    fn localised(&self, plain: &str, reporting: &Reporting) -> String {
        let text = plain.replace(
            &Zone::default().in_words(self.onset),
            &reporting.zone().in_words(self.onset),
        );
        let contributors = self.contributions.iter().map(|part| &part.signal);
        let mut names = Vec::new();
        for signal in contributors.chain([&self.signal]) {
            if let Some(display_name) = reporting.display_names.get(signal) {
                names.push((signal.as_str(), display_name.as_str()));
            }
        }
        replace_names(&text, &names)
    }

    /// How far below its trip limit the signal would stay at full load on a warm day. It is
    /// negative if it would trip.
    pub fn trip_margin(&self) -> Option<f64> {
        Some(self.trip_limit? - self.full_load?.temperature)
    }

    /// The number of earlier episodes raised within `span` before this alarm. Episodes that were
    /// closed as false do not count.
    pub fn episodes_within(&self, span: Span) -> usize {
        let counts = |episode: &&Episode| {
            self.raised_at - episode.raised_at <= span && episode.verdict != Some(Verdict::False)
        };
        self.earlier_episodes.iter().filter(counts).count()
    }

    fn revenue_sentence(&self) -> Option<String> {
        Some(format!(
            "The lost energy is worth {}.",
            format_money(self.lost_revenue?, &self.currency)
        ))
    }

    fn trip_sentence(&self) -> Option<String> {
        let full_load = self.full_load.filter(|_| self.is_open())?;
        let margin = self.trip_margin()?;
        let air = full_load
            .air_celsius
            .map(|celsius| format!(" in air of {celsius:.0} °C"))
            .unwrap_or_default();
        Some(format!(
            "At full load{air} it would reach about {}, which is {} {} its trip limit of {}.",
            self.unit.show(full_load.temperature),
            self.unit.show(margin.abs()),
            if margin >= 0.0 { "below" } else { "above" },
            self.unit.show(self.trip_limit?)
        ))
    }

    fn episodes_sentence(&self) -> Option<String> {
        let last = self
            .earlier_episodes
            .iter()
            .rfind(|episode| episode.verdict != Some(Verdict::False))?;
        let date = self.zone().date_in_words(last.raised_at);
        Some(match self.episodes_within(Span::YEAR) {
            0 => format!("This component last had an alarm on {date}."),
            count => {
                let at_least = if count == MAX_EARLIER_ENTRIES {
                    "at least "
                } else {
                    ""
                };
                let alarms = counted(count, "earlier alarm");
                format!("This component had {at_least}{alarms} within a year, the last on {date}.")
            }
        })
    }

    fn repair_sentence(&self) -> Option<String> {
        let last = self.earlier_repairs.last()?;
        let what = if last.kind == EventKind::Repair {
            "repair"
        } else {
            "failure"
        };
        Some(format!(
            "Its last logged {what} was on {}.",
            self.zone().date_in_words(last.start)
        ))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{
        FullLoad,
        testing::{logged, warning},
    };

    #[test]
    fn a_third_warning_tells_of_the_others_and_assessing_again_replaces_that() {
        let alarms =
            [10, 100, 200, 300].map(|raised_on| warning("T07", "generator_bearing", raised_on));
        let episodes: Vec<Episode> = alarms.iter().filter_map(Episode::of).collect();
        let faults = [
            logged(EventKind::Repair, "T07", "generator_bearing", -31),
            logged(EventKind::Repair, "T07", "gearbox", 0),
            logged(EventKind::Failure, "T07", "generator_bearing", 205),
        ];
        let reporting = Reporting {
            timezone: "Europe/Oslo".to_owned(),
            display_names: [("temp".parse().unwrap(), "Rear bearing".to_owned())].into(),
            trip_limits: [("temp".parse().unwrap(), 95.0)].into(),
            ..Reporting::default()
        };
        let plain = Alarm {
            summary: "T07: temp stepped at 00:00 UTC on 19 July 2024. Check the temperature."
                .to_owned(),
            full_load: Some(FullLoad {
                temperature: 88.0,
                air_celsius: Some(31.0),
            }),
            ..alarms[2].clone()
        };
        let mut alarm = plain.clone();
        alarm.assess(&episodes, &faults, &reporting);
        alarm.assess(&episodes, &faults, &reporting);
        assert_eq!(
            alarm.summary,
            "T07: Rear bearing stepped at 02:00 CEST on 19 July 2024. Check the temperature. \
             At full load in air of 31 °C it would reach about 88 °C, \
             which is 7.0 °C below its trip limit of 95 °C. \
             This component had 2 earlier alarms within a year, the last on 10 April 2024. \
             Its last logged repair was on 1 December 2023."
        );
        assert_eq!(alarm.stake.as_ref().unwrap().mwh, 150.0);

        alarm.assess(&[], &[], &Reporting::default());
        assert_eq!(
            Alarm {
                stake: None,
                ..alarm
            },
            plain
        );
    }
}
