//! The farm's notices: alarms about sensors, feeds, and heat that all turbines share.
//!
//! One renamed column or one broken link affects many turbines or signals at once. Each turbine
//! only lists its *troubles*, and troubles that seem to have one cause become *members* of one
//! notice. The notice's alarm is filed under the first turbine, and lists them all.

use std::collections::BTreeMap;

use rotorwatch_domain::{
    Affected, Alarm, AlarmKind, Component, Contribution, FarmId, Severity, SignalName, Span,
    Timestamp, TurbineId, Version,
};

use super::{Change, wording::Wording};
use crate::Settings;

/// The maximum number of signals that an alarm names.
const MAX_SIGNALS: usize = 20;

/// What a trouble is about.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Subject {
    Sensor(SignalName),
    Feed,
    SharedHeat(Component),
}

/// Something that is currently wrong on one turbine.
pub(crate) struct Trouble {
    pub(crate) subject: Subject,
    pub(crate) component: Component,
    pub(crate) kind: AlarmKind,
    pub(crate) wording: Wording,
    pub(crate) severity: Severity,
    pub(crate) since: Timestamp,
    pub(crate) lead: Contribution,
}

/// A turbine and its current troubles.
pub(crate) struct TurbineTroubles<'a> {
    pub(crate) turbine: &'a TurbineId,
    pub(crate) version: Version,
    pub(crate) settings: &'a Settings,
    pub(crate) troubles: Vec<Trouble>,
}

/// The latest occurrence of one trouble in a notice.
#[derive(Clone, Debug)]
pub(crate) struct Member {
    pub(crate) component: Component,
    pub(crate) since: Timestamp,
    /// When the trouble ended. `None` while it is active.
    pub(crate) until: Option<Timestamp>,
}

#[derive(Clone, Debug)]
pub(crate) struct Notice {
    pub(crate) alarm: Alarm,
    pub(crate) wording: Wording,
    pub(crate) members: BTreeMap<TurbineId, BTreeMap<Subject, Member>>,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Notices {
    pub(crate) notices: Vec<Notice>,
    /// The changes that the monitor has not yet collected, in order.
    pub(crate) changes: Vec<Change>,
}

impl Notice {
    fn all_members(&self) -> impl Iterator<Item = (&TurbineId, &Subject, &Member)> {
        self.members.iter().flat_map(|(turbine, members)| {
            members
                .iter()
                .map(move |(subject, member)| (turbine, subject, member))
        })
    }

    fn is_active(&self) -> bool {
        self.all_members()
            .any(|(.., member)| member.until.is_none())
    }

    fn has_active_trouble(&self, turbine: &TurbineId, trouble: &Trouble) -> bool {
        let member = self
            .members
            .get(turbine)
            .and_then(|members| members.get(&trouble.subject));
        self.wording == trouble.wording && member.is_some_and(|member| member.until.is_none())
    }

    /// Whether a new trouble seems to have the same cause as this notice.
    fn shares_cause(
        &self,
        turbine: &TurbineId,
        trouble: &Trouble,
        now: Timestamp,
        settings: &Settings,
    ) -> bool {
        let has_verdict = self.alarm.verdict.is_some();
        if self.wording != trouble.wording || (has_verdict && !self.is_active()) {
            return false;
        }

        let hours = |hours: u32| Span::hours(hours.into());
        let is_farm_wide = self.members.len() > 1;
        self.all_members().any(|(member_turbine, subject, member)| {
            let began_within = |span: Span| {
                member.since.max(trouble.since) - member.since.min(trouble.since) <= span
            };
            let is_recent = !has_verdict
                && member
                    .until
                    .is_none_or(|until| now - until <= settings.reopen_window());

            if member_turbine == turbine {
                // If a turbine falls silent again while others keep the notice open, joining it
                // would notify nobody.
                let would_go_unreported = *subject == Subject::Feed && self.is_active();
                return began_within(hours(settings.common_cause_hours))
                    || (is_recent
                        && member.component == trouble.component
                        && !would_go_unreported);
            }

            if *subject != trouble.subject {
                return false;
            }
            match subject {
                // A turbine that falls silent by itself must not be hidden in an older alarm.
                Subject::Feed => began_within(hours(settings.common_cause_hours)),
                Subject::Sensor(_) => {
                    began_within(hours(settings.common_sensor_hours)) || (is_farm_wide && is_recent)
                }
                Subject::SharedHeat(_) => is_recent || member.until.is_none(),
            }
        })
    }

    fn add(&mut self, turbine: &TurbineId, trouble: &Trouble) {
        let member = Member {
            component: trouble.component.clone(),
            since: trouble.since,
            until: None,
        };
        self.members
            .entry(turbine.clone())
            .or_default()
            .insert(trouble.subject.clone(), member);

        let signals = &mut self.alarm.contributions;
        let is_named = signals
            .iter()
            .any(|named| named.signal == trouble.lead.signal);
        if !is_named && signals.len() < MAX_SIGNALS {
            signals.push(trouble.lead.clone());
        }
    }

    /// Updates the alarm's list of affected turbines and its summary.
    fn describe(&mut self) {
        let affected = self.members.iter().filter_map(|(turbine, members)| {
            // A turbine has an end only once all of its members have ended.
            let ends: Option<Vec<Timestamp>> =
                members.values().map(|member| member.until).collect();
            Some(Affected {
                turbine: turbine.clone(),
                since: members.values().map(|member| member.since).min()?,
                until: ends.and_then(|ends| ends.into_iter().max()),
            })
        });
        self.alarm.affected = if self.members.len() > 1 {
            affected.collect()
        } else {
            Vec::new()
        };
        self.alarm.summary = self.wording.sentence(&self.alarm);
    }
}

/// What one call of [`Notices::report`] has done to a notice.
#[derive(Clone, Copy, Default)]
struct Effect {
    is_new: bool,
    is_worse: bool,
}

impl Notices {
    /// Whether any notice has an active trouble on this turbine.
    pub(crate) fn has_active_member(&self, turbine: &TurbineId) -> bool {
        let mut members = self
            .notices
            .iter()
            .filter_map(|notice| notice.members.get(turbine))
            .flat_map(BTreeMap::values);
        members.any(|member| member.until.is_none())
    }

    /// Ends the turbine's members that are no longer among its troubles. A notice clears with its
    /// last member.
    pub(crate) fn end_recovered(
        &mut self,
        turbine: &TurbineId,
        troubles: &[Trouble],
        now: Timestamp,
    ) {
        for notice in &mut self.notices {
            let Some(members) = notice.members.get_mut(turbine) else {
                continue;
            };
            let mut has_changed = false;
            for (subject, member) in members
                .iter_mut()
                .filter(|(_, member)| member.until.is_none())
            {
                let persists = troubles.iter().any(|trouble| {
                    trouble.subject == *subject && trouble.wording == notice.wording
                });
                if !persists {
                    member.until = Some(now.max(member.since));
                    has_changed = true;
                }
            }

            if has_changed {
                notice.describe();
                let change = if notice.is_active() {
                    Change::update(&notice.alarm)
                } else {
                    Change::clear(&mut notice.alarm, now, "")
                };
                self.changes.push(change);
            }
        }
    }

    /// Files all troubles of one tick together, so that each notice takes at most one step for
    /// them.
    pub(crate) fn report(&mut self, farm: &FarmId, turbines: &[TurbineTroubles], now: Timestamp) {
        let Some(reopen_window) = turbines
            .iter()
            .map(|turbine| turbine.settings.reopen_window())
            .max()
        else {
            return;
        };

        self.notices.retain(|notice| {
            notice
                .alarm
                .cleared_at
                .is_none_or(|at| now - at <= reopen_window)
        });

        let mut effects = BTreeMap::<usize, Effect>::new();
        for turbine in turbines {
            for trouble in &turbine.troubles {
                let index = self.place(farm, turbine, trouble, now, &mut effects);
                let alarm = &mut self.notices[index].alarm;
                if trouble.severity > alarm.severity && alarm.verdict.is_none() {
                    alarm.severity = trouble.severity;
                    effects.entry(index).or_default().is_worse = true;
                }
            }
        }

        for (index, effect) in effects {
            let notice = &mut self.notices[index];
            // A new notice that spans several components is filed under the data feed.
            let spans_components = notice
                .all_members()
                .any(|(.., member)| member.component != notice.alarm.component);
            if effect.is_new && spans_components {
                notice.alarm.component = Component::data_feed();
            }

            notice.describe();
            let has_returned = notice.alarm.cleared_at.is_some();
            self.changes.push(if effect.is_new {
                Change::raised(&notice.alarm)
            } else if has_returned || effect.is_worse {
                Change::renew(&mut notice.alarm, has_returned, effect.is_worse, now)
            } else {
                Change::update(&notice.alarm)
            });
        }
    }

    /// Returns the index of the notice that a trouble belongs to. A new trouble joins a notice with
    /// the same cause, or starts one.
    fn place(
        &mut self,
        farm: &FarmId,
        turbine: &TurbineTroubles,
        trouble: &Trouble,
        now: Timestamp,
        effects: &mut BTreeMap<usize, Effect>,
    ) -> usize {
        if let Some(index) = self
            .notices
            .iter()
            .position(|notice| notice.has_active_trouble(turbine.turbine, trouble))
        {
            return index;
        }

        let related = self.notices.iter().rposition(|notice| {
            notice.shares_cause(turbine.turbine, trouble, now, turbine.settings)
        });
        let index = related.unwrap_or(self.notices.len());
        if related.is_none() {
            let mut alarm = Alarm::raised(
                farm.clone(),
                turbine.turbine.clone(),
                trouble.component.clone(),
                trouble.lead.signal.clone(),
                (trouble.kind, trouble.severity),
                turbine.version,
                now,
            );
            alarm.onset = trouble.since.min(now);
            alarm.size = trouble.lead.size;
            alarm.unit = trouble.lead.unit.clone();
            self.notices.push(Notice {
                alarm,
                wording: trouble.wording,
                members: BTreeMap::new(),
            });
        }
        effects.entry(index).or_default().is_new |= related.is_none();
        self.notices[index].add(turbine.turbine, trouble);
        index
    }

    /// Stores an alarm that an operator has changed. Returns whether it belongs to one of these
    /// notices.
    pub(crate) fn amend(&mut self, alarm: &Alarm) -> bool {
        let notice = self
            .notices
            .iter_mut()
            .find(|notice| notice.alarm.id == alarm.id);
        let Some(notice) = notice else { return false };
        notice.alarm = alarm.clone();
        true
    }
}
