//! The whole farm at a glance: each turbine's alarms and logged failures along the monitored period.

use maud::{Markup, html};
use rotorwatch_domain::{Alarm, Severity, Timestamp, TurbineId};

use crate::{
    Report, badge,
    canvas::{BOTTOM, grid, labels},
    time_axis::TimeAxis,
};

/// Labels must be kept apart, so this chart has a width of its own, and is scaled as a whole.
const WIDTH: f32 = 960.0;
const LANE: f32 = 15.0;
const GAP: f32 = 8.0;
const LABEL_GAP: f32 = 4.0;
const LONGEST_LABEL: usize = 14;

#[derive(Clone, Copy)]
struct Axis {
    time: TimeAxis,
    /// The room for the turbines' names.
    left: f32,
}

impl Axis {
    fn x(self, time: Timestamp) -> f32 {
        (self.left + self.time.share(time) as f32 * (WIDTH - self.left)).round()
    }
}

/// Puts a turbine's alarms in as few lanes as keep them and their labels apart.
fn lanes<'a>(alarms: impl Iterator<Item = &'a Alarm>, axis: Axis) -> Vec<(usize, &'a Alarm)> {
    let mut taken: Vec<Vec<(f32, f32)>> = Vec::new();
    let placed = alarms.map(|alarm| {
        let bar = Bar::new(alarm, axis);
        let free = |lane: &Vec<(f32, f32)>| {
            lane.iter()
                .all(|&(from, until)| bar.extent.1 < from || until < bar.extent.0)
        };
        let lane = taken.iter().position(free).unwrap_or(taken.len());
        taken.resize(taken.len().max(lane + 1), Vec::new());
        taken[lane].push(bar.extent);
        (lane, alarm)
    });
    placed.collect()
}

struct Bar {
    x: f32,
    width: f32,
    /// From left to right, with its label.
    extent: (f32, f32),
    label_x: f32,
    label_anchor: &'static str,
}

impl Bar {
    fn new(alarm: &Alarm, axis: Axis) -> Self {
        let width =
            (axis.x(alarm.cleared_at.unwrap_or(Timestamp::MAX)) - axis.x(alarm.raised_at)).max(4.0);
        let x = axis.x(alarm.raised_at).min(WIDTH - width);
        let label = 10.0 + 6.5 * alarm.component.label().chars().count() as f32;
        let end = x + width;
        if end + label <= WIDTH {
            Self {
                x,
                width,
                extent: (x, end + label),
                label_x: end + LABEL_GAP,
                label_anchor: "start",
            }
        } else if x - label >= axis.left {
            Self {
                x,
                width,
                extent: (x - label, end),
                label_x: x - LABEL_GAP,
                label_anchor: "end",
            }
        } else {
            // A bar that leaves no room on either side has its label on it.
            Self {
                x,
                width,
                extent: (x, end),
                label_x: x + LABEL_GAP,
                label_anchor: "start",
            }
        }
    }
}

fn short(turbine: &TurbineId) -> String {
    let start: String = turbine.as_str().chars().take(LONGEST_LABEL).collect();
    if start.len() < turbine.as_str().len() {
        start + "…"
    } else {
        start
    }
}

pub(crate) fn render(report: &Report) -> Markup {
    let period = report.monitored;
    let longest = report
        .turbines
        .iter()
        .map(|turbine| short(turbine.id()).chars().count())
        .max()
        .unwrap_or(0);
    let axis = Axis {
        time: TimeAxis(period),
        left: 16.0 + 7.5 * longest as f32,
    };
    let mut top = 0.0;
    let rows = report.turbines.iter().map(|turbine| {
        let mut alarms: Vec<&Alarm> = report
            .alarms
            .iter()
            .map(|evidence| &evidence.alarm)
            .filter(|alarm| alarm.covers(turbine.id()))
            .collect();
        alarms.sort_by_key(|alarm| (alarm.severity == Severity::Info, alarm.raised_at));
        let placed = lanes(alarms.into_iter(), axis);
        let height =
            2.0 * GAP + LANE * placed.iter().map(|(lane, _)| lane + 1).max().unwrap_or(1) as f32;
        top += height;
        (turbine.id(), top - height, height, placed)
    });
    let rows: Vec<_> = rows.collect();
    let zone = report.reporting.zone();
    let ticks = axis.time.ticks(&zone);
    html! {
        h2 { "Over time" }
        figure.card.scroll {
            svg.timeline viewBox={ "0 0 " (WIDTH) " " (top + BOTTOM as f32) } role="img" aria-label="Alarms over time, by turbine" {
                svg x=(axis.left) width=(WIDTH - axis.left) { (grid(&ticks, 0, top as u32)) (labels(&ticks, top as u32)) }
                @for (turbine, top, height, placed) in &rows {
                    line.grid x1="0" x2=(WIDTH) y1=(top + height) y2=(top + height) {}
                    text x="0" y=(top + GAP + 11.0) { (short(turbine)) }
                    @for (lane, alarm) in placed {
                        @let bar = Bar::new(alarm, axis);
                        @let y = top + GAP + LANE * *lane as f32;
                        a href={ "#" (alarm.id) } {
                            rect class=(alarm.severity) x=(bar.x) y=(y + 2.0) width=(bar.width) height=(LANE - 4.0) rx="2" {}
                            text.on-bar[(bar.x..bar.x + bar.width).contains(&bar.label_x)] x=(bar.label_x) y=(y + 11.0) text-anchor=(bar.label_anchor) { (alarm.component.label()) }
                            title { (alarm.severity) ", raised " (zone.labelled_minute(alarm.raised_at)) ": " (alarm.summary) }
                        }
                    }
                    @for event in report.events.iter().filter(|event| event.turbine == **turbine && event.is_fault() && period.contains(event.start)) {
                        path.event d={ "M" (axis.x(event.start)) " " (top + height - 8.0) "l5 8h-10z" } { title { (zone.date(event.start)) ": " (event.text) } }
                    }
                }
            }
            figcaption {
                @for severity in Severity::ALL.iter().rev() { (badge(*severity)) }
                span { "▲ failure or repair in the logbook" }
                span { "Dates are in " (zone.name()) }
            }
        }
    }
}
