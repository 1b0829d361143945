//! The whole farm at a glance: each turbine's alarms and logged failures along the monitored
//! period.

use maud::{Markup, html};
use rotorwatch_domain::{Alarm, Severity, Timestamp, TurbineId, Zone};

use super::contents::Report;
use crate::{
    alarm::severity_badge,
    chart::{
        axis::{LABELS_HEIGHT, grid, labels},
        time_axis::TimeAxis,
    },
};

/// The chart's width in SVG units, as are all sizes here. Unlike other charts, this one is scaled
/// as a whole, so that its labels never overlap.
const WIDTH: f32 = 960.0;
const LANE_HEIGHT: f32 = 15.0;
/// The space above and below a turbine's lanes.
const ROW_PADDING: f32 = 8.0;
/// The space between a bar and its label.
const LABEL_GAP: f32 = 4.0;
/// The distance from the top of a lane to the baseline of its text.
const TEXT_BASELINE: f32 = 11.0;
const NARROWEST_BAR: f32 = 4.0;
/// The estimated width of a bar's label: a margin, and this much for each character.
const LABEL_MARGIN: f32 = 10.0;
const LABEL_CHARACTER_WIDTH: f32 = 6.5;
/// The estimated width of a turbine's name: a margin, and this much for each character.
const NAME_MARGIN: f32 = 16.0;
const NAME_CHARACTER_WIDTH: f32 = 7.5;
/// A turbine's name is cut after this many characters.
const LONGEST_NAME: usize = 14;

fn short_name(turbine: &TurbineId) -> String {
    let start: String = turbine.as_str().chars().take(LONGEST_NAME).collect();
    if start.len() < turbine.as_str().len() {
        start + "…"
    } else {
        start
    }
}

#[derive(Clone, Copy)]
struct Axis {
    time: TimeAxis,
    /// The width of the column of turbine names.
    left: f32,
}

impl Axis {
    fn x(self, time: Timestamp) -> f32 {
        (self.left + self.time.share(time) as f32 * (WIDTH - self.left)).round()
    }
}

/// The horizontal layout of an alarm's bar and its label.
#[derive(Clone, Copy)]
struct Bar {
    x: f32,
    width: f32,
    /// The left and the right end of the bar and its label together.
    left: f32,
    right: f32,
    label_x: f32,
    label_anchor: &'static str,
}

impl Bar {
    /// The label goes after the bar if it fits there, or else before it, or else on it.
    fn new(alarm: &Alarm, axis: Axis) -> Self {
        let raised_x = axis.x(alarm.raised_at);
        let cleared_x = axis.x(alarm.cleared_at.unwrap_or(Timestamp::MAX));
        let width = (cleared_x - raised_x).max(NARROWEST_BAR);
        let x = raised_x.min(WIDTH - width);
        let end = x + width;
        let label_characters = alarm.component.label().chars().count();
        let label_width = LABEL_MARGIN + LABEL_CHARACTER_WIDTH * label_characters as f32;

        let mut bar = Self {
            x,
            width,
            left: x,
            right: end,
            label_x: x + LABEL_GAP,
            label_anchor: "start",
        };
        if end + label_width <= WIDTH {
            bar.right = end + label_width;
            bar.label_x = end + LABEL_GAP;
        } else if x - label_width >= axis.left {
            bar.left = x - label_width;
            bar.label_x = x - LABEL_GAP;
            bar.label_anchor = "end";
        }
        bar
    }

    fn is_clear_of(&self, other: &Self) -> bool {
        self.right < other.left || other.right < self.left
    }

    fn has_label_on_it(&self) -> bool {
        (self.x..self.x + self.width).contains(&self.label_x)
    }
}

struct PlacedAlarm<'a> {
    alarm: &'a Alarm,
    bar: Bar,
    lane: usize,
}

/// Puts each alarm in the first lane where its bar and its label overlap no other.
fn place_in_lanes(alarms: Vec<&Alarm>, axis: Axis) -> Vec<PlacedAlarm<'_>> {
    let mut placed: Vec<PlacedAlarm> = Vec::new();
    let mut lanes: Vec<Vec<Bar>> = Vec::new();
    for alarm in alarms {
        let bar = Bar::new(alarm, axis);
        let free_lane = lanes
            .iter()
            .position(|bars| bars.iter().all(|other| bar.is_clear_of(other)));
        let lane = free_lane.unwrap_or(lanes.len());
        if free_lane.is_none() {
            lanes.push(Vec::new());
        }
        lanes[lane].push(bar);
        placed.push(PlacedAlarm { alarm, bar, lane });
    }
    placed
}

/// The part of the chart that shows one turbine.
struct Row<'a> {
    turbine: &'a TurbineId,
    top: f32,
    bottom: f32,
    alarms: Vec<PlacedAlarm<'a>>,
}

fn rows(report: &Report, axis: Axis) -> Vec<Row<'_>> {
    let mut rows = Vec::new();
    let mut top = 0.0;
    for turbine in &report.turbines {
        let mut alarms: Vec<&Alarm> = report
            .alarms
            .iter()
            .map(|evidence| &evidence.alarm)
            .filter(|alarm| alarm.covers(turbine.id()))
            .collect();
        alarms.sort_by_key(|alarm| (alarm.severity == Severity::Info, alarm.raised_at));
        let alarms = place_in_lanes(alarms, axis);

        let lanes = alarms.iter().map(|placed| placed.lane + 1).max();
        let height = 2.0 * ROW_PADDING + LANE_HEIGHT * lanes.unwrap_or(1) as f32;
        rows.push(Row {
            turbine: turbine.id(),
            top,
            bottom: top + height,
            alarms,
        });
        top += height;
    }
    rows
}

fn draw_row(row: &Row, report: &Report, axis: Axis, zone: &Zone) -> Markup {
    let logged_faults = report.events.iter().filter(|event| {
        event.turbine == *row.turbine && event.is_fault() && report.monitored.contains(event.start)
    });
    html! {
        line.grid x1="0" x2=(WIDTH) y1=(row.bottom) y2=(row.bottom) {}
        text x="0" y=(row.top + ROW_PADDING + TEXT_BASELINE) { (short_name(row.turbine)) }
        @for PlacedAlarm { alarm, bar, lane } in &row.alarms {
            @let y = row.top + ROW_PADDING + LANE_HEIGHT * *lane as f32;
            a href={ "#" (alarm.id) } {
                rect class=(alarm.severity) x=(bar.x) y=(y + 2.0) width=(bar.width)
                    height=(LANE_HEIGHT - 4.0) rx="2" {}
                text.on-bar[bar.has_label_on_it()] x=(bar.label_x) y=(y + TEXT_BASELINE)
                    text-anchor=(bar.label_anchor)
                {
                    (alarm.component.label())
                }
                title {
                    (alarm.severity) ", raised " (zone.labelled_minute(alarm.raised_at)) ": "
                    (alarm.summary)
                }
            }
        }
        @for event in logged_faults {
            // A triangle, 8 high and 10 wide, that stands on the row's bottom line.
            path.event d={ "M" (axis.x(event.start)) " " (row.bottom - 8.0) "l5 8h-10z" } {
                title { (zone.format_date(event.start)) ": " (event.text) }
            }
        }
    }
}

pub(super) fn render(report: &Report) -> Markup {
    let longest_name = report
        .turbines
        .iter()
        .map(|turbine| short_name(turbine.id()).chars().count())
        .max()
        .unwrap_or(0);
    let axis = Axis {
        time: TimeAxis(report.monitored),
        left: NAME_MARGIN + NAME_CHARACTER_WIDTH * longest_name as f32,
    };
    let rows = rows(report, axis);
    let bottom = rows.last().map_or(0.0, |row| row.bottom);
    let zone = report.reporting.zone();
    let ticks = axis.time.ticks(&zone);

    html! {
        h2 { "Over time" }
        figure.card.scroll {
            svg.timeline viewBox={ "0 0 " (WIDTH) " " (bottom + LABELS_HEIGHT as f32) } role="img"
                aria-label="Alarms over time, by turbine"
            {
                svg x=(axis.left) width=(WIDTH - axis.left) {
                    (grid(&ticks, 0, bottom as u32))
                    (labels(&ticks, bottom as u32))
                }
                @for row in &rows { (draw_row(row, report, axis, &zone)) }
            }
            figcaption {
                @for severity in Severity::ALL.iter().rev() { (severity_badge(*severity)) }
                span { "▲ failure or repair in the logbook" }
                span { "Dates are in " (zone.name()) }
            }
        }
    }
}
