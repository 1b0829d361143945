//! Reads the first release's state of a monitor into the working structs.
//!
//! Alarms, baselines and the charts of the daily mean continue where they were. The other
//! statistics start at zero. Format 1 has no blocks, so the current day's sums are spread over the
//! hours that had passed. Each alarm about a sensor or a feed becomes a notice of one turbine.
//! Stored fields that are not declared here are ignored.

use std::collections::BTreeMap;

use rotorwatch_domain::{
    Alarm, Component, FarmId, Reading, Severity, SignalName, Span, Timestamp, TurbineId,
    TurbineStatus, Version,
};
use serde::Deserialize;

use super::{Stored, format_2};
use crate::{
    Monitor,
    alarms::{
        incidents::{self, Check},
        notices::{Member, Notice, Notices, Subject},
    },
    checks::{self, offset, sensors, settling::Settling, sudden},
    drift::{
        self,
        baseline::Baseline,
        chart::Chart,
        cusum,
        day::{BLOCKS, Block, Day, ROWS_PER_BLOCK},
        statistics::MEAN,
    },
    watch,
};

#[derive(Deserialize)]
pub(super) struct Watch {
    status: TurbineStatus,
    incidents: Incidents,
    instruments: Instruments,
    detector: String,
    start: Timestamp,
    missed: Span,
    day: Option<Timestamp>,
    drift: Drift,
    sensors: Vec<Sensor>,
    yaw: Yaw,
    yaw_level: f32,
    covered: (f32, f32),
    feed: Health,
    repairs: BTreeMap<Component, Timestamp>,
    expected_changes: Vec<Component>,
}

#[derive(Deserialize)]
struct Incidents {
    farm: FarmId,
    turbine: TurbineId,
    version: Version,
    incidents: Vec<Incident>,
}

#[derive(Deserialize)]
struct Incident {
    alarm: Alarm,
    topic: Topic,
    wording: format_2::Wording,
    sources: Vec<Source>,
}

#[derive(Deserialize, PartialEq)]
enum Topic {
    Fault,
    News,
    Sensor,
}

#[derive(Deserialize)]
enum Source {
    Drift(Component, Side),
    Sudden(SignalName),
    Rule(SignalName, bool),
    Sensor(SignalName),
    Thermometer,
    StuckNacelle,
    MisalignedNacelle,
    Feed,
}

#[derive(Deserialize)]
enum Side {
    Up,
    Down,
    Shared,
}

#[derive(Deserialize)]
struct Drift {
    targets: Vec<Level>,
    channels: Vec<Charts>,
}

#[derive(Deserialize)]
struct Level {
    signal: SignalName,
    today: Sums,
    baseline: f32,
    anchor: f32,
    pulls: Vec<f32>,
    learning: Option<Vec<f32>>,
    size: f32,
    peer_size: f32,
    peers: u32,
    departure: f32,
    departure_in_unit: f32,
}

#[derive(Deserialize)]
struct Sums {
    rows: u32,
    weight: f32,
    weighted: f32,
    error: f32,
    expected: f32,
}

#[derive(Deserialize)]
struct Charts {
    members: Vec<SignalName>,
    /// The charts of the sides `Up`, `Down` and `Shared`, in that order.
    sides: [Cusum; 3],
    so_far: Option<Cusum>,
    widening: f32,
}

#[derive(Clone, Copy, Deserialize)]
struct Cusum {
    level: f32,
    since: Option<Timestamp>,
}

#[derive(Deserialize)]
struct Sensor {
    signal: SignalName,
    health: Health,
    stillness: Option<format_2::Stillness>,
    recent: Recent,
    track: format_2::Track,
    faulty: bool,
}

#[derive(Deserialize)]
struct Health {
    trouble: Option<(Reading, Timestamp, u32)>,
    good_rows: u32,
    reported: Option<Severity>,
}

#[derive(Deserialize)]
struct Recent {
    points: Vec<Point>,
    unbroken: u32,
    alarmed: Option<(format_2::Step, u32)>,
    last_instant: Option<format_2::Step>,
}

#[derive(Deserialize)]
struct Point {
    time: Timestamp,
    error: f32,
    score: f32,
    observed: f32,
}

#[derive(Deserialize)]
struct Instruments {
    pending: Option<[f32; 3]>,
    today: [(f32, f32); 3],
    recent: [f32; 3],
    long: [f32; 3],
    last_air: Option<(Timestamp, f32)>,
    doubted_until: Option<Timestamp>,
    air: OffsetChart,
    air_compared: bool,
}

#[derive(Deserialize)]
struct OffsetChart {
    sides: [Cusum; 2],
    size: f32,
    accepted: f32,
}

#[derive(Deserialize)]
struct Yaw {
    position: Option<f32>,
    turned_at: Option<Timestamp>,
    excess: f32,
    today: (f32, f32),
    misalignment: OffsetChart,
}

pub(super) fn restore(turbines: BTreeMap<TurbineId, Watch>) -> Monitor {
    let mut notices = Notices::default();
    let turbines = turbines
        .into_iter()
        .map(|(turbine, stored)| (turbine, restore_watch(stored, &mut notices)))
        .collect();
    Monitor {
        clock: None,
        turbines,
        notices,
    }
}

fn restore_watch(stored: Watch, notices: &mut Notices) -> watch::Watch {
    let Incidents {
        farm,
        turbine,
        version,
        incidents,
    } = stored.incidents;
    let last_row = stored.status.last_row;
    let rows_passed = stored
        .day
        .zip(last_row)
        .map_or(0.0, |(day, last)| (last - day).per(Span::ROW)) as usize;

    let blocks_begun = (rows_passed / ROWS_PER_BLOCK as usize + 1).min(BLOCKS);
    let mut watch = watch::Watch {
        courses: Vec::new(),
        ledger: Default::default(),
        status: stored.status,
        detector: stored.detector,
        start: stored.start,
        incidents: incidents::Incidents::new(farm, turbine, version),
        day: stored.day,
        drift: restore_drift(stored.drift, blocks_begun),
        past_days: Default::default(),
        shared_heat: Vec::new(),
        sensors: stored
            .sensors
            .into_iter()
            .map(watch::Sensor::from)
            .collect(),
        settling: Settling {
            last_row,
            ..Settling::default()
        },
        instruments: stored.instruments.into(),
        yaw: checks::yaw::Yaw {
            stuck_level: stored.yaw_level,
            ..stored.yaw.into()
        },
        covered: stored.covered,
        recent_rows: Default::default(),
        feed: stored.feed.into(),
        missed: stored.missed,
        silent_since: None,
        stale_since: None,
        repairs: stored.repairs,
        expected_changes: stored.expected_changes,
        // Format 1 stored no judged levels, so the verdicts are applied again with the next row.
        has_new_verdict: true,
    };

    for incident in incidents {
        restore_incident(incident, &mut watch, notices);
    }
    watch
}

/// Restores an incident as one of the turbine's incidents, or as one of the farm's notices.
fn restore_incident(stored: Incident, watch: &mut watch::Watch, notices: &mut Notices) {
    let Incident {
        alarm,
        topic,
        wording,
        sources,
    } = stored;

    let mut holding = Vec::new();
    let mut subjects = Vec::new();
    for source in sources {
        match source {
            Source::Drift(component, Side::Up) => {
                holding.push(Check::Drift(component, drift::Side::Harmful))
            }
            Source::Drift(component, Side::Down) => {
                holding.push(Check::Drift(component, drift::Side::Reverse))
            }
            Source::Sudden(signal) => holding.push(Check::Sudden(signal)),
            Source::Rule(signal, is_harmful) => holding.push(Check::Rule(signal, is_harmful)),
            Source::Thermometer => holding.push(Check::Thermometer),
            Source::StuckNacelle => holding.push(Check::StuckNacelle),
            Source::MisalignedNacelle => holding.push(Check::MisalignedNacelle),
            Source::Sensor(signal) => subjects.push(Subject::Sensor(signal)),
            Source::Feed => {
                watch.silent_since = Some(alarm.onset);
                subjects.push(Subject::Feed);
            }
            Source::Drift(component, Side::Shared) => {
                let lead = alarm.contributions.first().cloned();
                watch.shared_heat.extend(lead.map(|lead| watch::SharedHeat {
                    component: component.clone(),
                    since: alarm.onset,
                    lead,
                    has_verdict: false,
                }));
                subjects.push(Subject::SharedHeat(component));
            }
        }
    }

    let wording = Stored::restore(wording);
    let is_incident = topic != Topic::Sensor && (subjects.is_empty() || !holding.is_empty());
    if is_incident {
        let topic = if topic == Topic::News {
            incidents::Topic::Info
        } else {
            incidents::Topic::Fault
        };
        let incident = incidents::Incident::new(alarm, topic, wording, holding);
        watch.incidents.incidents.push(incident);
        return;
    }

    // A cleared alarm has no source left. It is kept so that it can reopen.
    if subjects.is_empty() {
        subjects.push(if alarm.component == Component::data_feed() {
            Subject::Feed
        } else {
            Subject::Sensor(alarm.signal.clone())
        });
    }

    let member = Member {
        component: alarm.component.clone(),
        since: alarm.onset,
        until: alarm.cleared_at,
    };
    let members = subjects
        .into_iter()
        .map(|subject| (subject, member.clone()))
        .collect();
    notices.notices.push(Notice {
        members: [(alarm.turbine.clone(), members)].into(),
        alarm,
        wording,
    });
}

/// `blocks_begun` is the number of the current day's blocks that had begun.
fn restore_drift(stored: Drift, blocks_begun: usize) -> drift::Drift {
    let recent_departure = |members: &[SignalName]| {
        let levels = stored
            .targets
            .iter()
            .filter(|level| members.contains(&level.signal));
        rotorwatch_domain::stats::mean(levels.map(|level| level.departure))
    };

    let channels = stored.channels.into_iter().map(|charts| {
        let departure = recent_departure(&charts.members);
        let chart = |cusum: Cusum, high: f32| Chart {
            cusum: cusum.into(),
            widening: charts.widening,
            recent_high: high.max(0.0),
            ..Chart::default()
        };
        let [up, down, shared] = charts.sides;
        let mut restored = drift::ChannelCharts {
            members: charts.members,
            harmful: Default::default(),
            reverse: chart(down, -departure),
            shared: chart(shared, departure),
        };
        restored.harmful[MEAN] = Chart {
            interim: charts.so_far.map(cusum::Cusum::from),
            ..chart(up, departure)
        };
        restored
    });
    let channels = channels.collect();

    let signals = stored.targets.into_iter().map(|level| drift::SignalState {
        signal: level.signal,
        today: level.today.spread_over(blocks_begun),
        baseline: Baseline {
            level: level.baseline,
            anchor: level.anchor,
            waiting: level.pulls.into(),
            learning: level.learning,
        },
        recent: drift::RecentSizes {
            departure: level.departure,
            departure_in_unit: level.departure_in_unit,
            error: level.size,
            peer_error: level.peer_size,
            peers: level.peers,
        },
    });
    drift::Drift {
        signals: signals.collect(),
        channels,
        judged: Vec::new(),
    }
}

impl Sums {
    /// Spreads the rows evenly over a day's first `blocks`. Each row gets weight 1 and the mean
    /// value.
    fn spread_over(self, blocks: usize) -> Day {
        let mut day = Day {
            error_sum: self.error,
            expected_sum: self.expected,
            ..Day::default()
        };
        for row in 0..(self.rows as usize).min(BLOCKS * ROWS_PER_BLOCK as usize) {
            let block: &mut Block = &mut day.blocks[row % blocks];
            block.rows += 1;
            block.weight += 1.0;
            block.weighted_sum += self.weighted / self.weight;
        }
        day
    }
}

impl From<Cusum> for cusum::Cusum {
    fn from(stored: Cusum) -> Self {
        Self {
            level: stored.level,
            since: stored.since,
        }
    }
}

impl From<OffsetChart> for offset::OffsetChart {
    fn from(stored: OffsetChart) -> Self {
        let [high, low] = stored.sides.map(cusum::Cusum::from);
        Self {
            high,
            low,
            size: stored.size,
            accepted: stored.accepted,
        }
    }
}

impl From<Health> for sensors::Health {
    fn from(stored: Health) -> Self {
        let current = stored
            .trouble
            .map(|(reading, since, rows)| sensors::BadReadings {
                reading,
                since,
                rows,
            });
        Self {
            current,
            reported: current.filter(|_| stored.reported.is_some()),
            good_rows: stored.good_rows,
        }
    }
}

impl From<Sensor> for watch::Sensor {
    fn from(stored: Sensor) -> Self {
        let Recent {
            points,
            unbroken,
            alarmed,
            last_instant,
        } = stored.recent;
        let (alarmed, rows_gone) = alarmed.unzip();
        let rows = points.into_iter().map(|point| sudden::RecentRow {
            time: point.time,
            error: point.error,
            score: point.score,
            observed: point.observed,
        });
        Self {
            signal: stored.signal,
            health: stored.health.into(),
            stillness: Stored::restore(stored.stillness),
            last_hour: sudden::LastHour {
                rows: rows.collect(),
                unbroken,
                alarmed: Stored::restore(alarmed),
                rows_gone: rows_gone.unwrap_or(0),
                last_instant: Stored::restore(last_instant),
            },
            track: Stored::restore(stored.track),
            is_under_alarm: stored.faulty,
        }
    }
}

impl From<Instruments> for checks::instruments::Instruments {
    fn from(stored: Instruments) -> Self {
        Self {
            pending: stored.pending,
            today: checks::instruments::Differences { sums: stored.today },
            recent: stored.recent,
            long: stored.long,
            last_air: stored.last_air,
            doubted_until: stored.doubted_until,
            air: stored.air.into(),
            air_compared: stored.air_compared,
        }
    }
}

impl From<Yaw> for checks::yaw::Yaw {
    fn from(stored: Yaw) -> Self {
        Self {
            position: stored.position,
            turned_at: stored.turned_at,
            excess: stored.excess,
            today: stored.today,
            misalignment: stored.misalignment.into(),
            ..Self::default()
        }
    }
}
