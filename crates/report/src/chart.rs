//! Time series as SVG.

use std::fmt::Write;

use maud::{Markup, html};
use rotorwatch_domain::{Period, Span, Timestamp};

pub(crate) const WIDTH: f32 = 960.0;
const RIGHT: f32 = 10.0;
const TOP: f32 = 16.0;
/// The room for the labels of times.
pub(crate) const BOTTOM: f32 = 20.0;

/// The horizontal axis.
#[derive(Clone, Copy)]
pub(crate) struct TimeAxis {
    pub(crate) period: Period,
    /// The room for labels on the left.
    pub(crate) left: f32,
}

impl TimeAxis {
    pub(crate) fn x(self, time: Timestamp) -> f32 {
        let share = (time - self.period.from).per(self.period.length().max(Span::ROW)).clamp(0.0, 1.0) as f32;
        tenths(self.left + share * (WIDTH - self.left - RIGHT))
    }

    /// Up to ten round times, and how to write them.
    fn ticks(self) -> (Vec<Timestamp>, &'static str) {
        let every = |step: Span| {
            let first = (self.period.from - Span::seconds(1)).floor(step) + step;
            (0..).map(move |count| first + step * count).take_while(|&time| time < self.period.until)
        };
        match [1, 3, 6, 12, 24, 48, 168, 336]
            .map(Span::hours)
            .into_iter()
            .find(|&step| self.period.length() <= step * 10)
        {
            Some(step) => {
                (every(step).collect(), if step < Span::DAY { "%-d %b %H:%M" } else { "%-d %b %Y" })
            }
            None => {
                let months: Vec<Timestamp> = every(Span::DAY).filter(|day| day.civil().day() == 1).collect();
                (months.iter().copied().step_by(months.len().div_ceil(10).max(1)).collect(), "%b %Y")
            }
        }
    }

    /// Grid lines from `top` to `bottom`, and if wanted their times below.
    pub(crate) fn grid(self, top: f32, bottom: f32, labelled: bool) -> Markup {
        let (ticks, pattern) = self.ticks();
        html! {
            @for time in ticks {
                @let x = self.x(time);
                line.grid x1=(x) x2=(x) y1=(top) y2=(bottom) {}
                @if labelled && x < WIDTH - 36.0 { text x=(x) y=(bottom + 15.0) text-anchor="middle" { (time.format(pattern)) } }
            }
        }
    }

    /// A rectangle over a period, at least `least` wide.
    pub(crate) fn span(self, period: Period, least: f32) -> (f32, f32) {
        let width = tenths(self.x(period.until) - self.x(period.from)).max(least);
        (self.x(period.from).min(WIDTH - RIGHT - width), width)
    }
}

fn tenths(value: f32) -> f32 {
    (value * 10.0).round() / 10.0
}

/// One panel. All its series have a value, or NaN for a gap, at each of `times`.
pub(crate) struct Panel<'a> {
    pub(crate) axis: TimeAxis,
    pub(crate) height: f32,
    pub(crate) times: &'a [Timestamp],
    /// Each with its class in the style sheet.
    pub(crate) lines: Vec<(&'static str, Vec<f32>)>,
    pub(crate) band: Option<[Vec<f32>; 2]>,
    pub(crate) limits: Vec<f32>,
    pub(crate) shades: Vec<(&'static str, Period)>,
    /// Times to mark with a line, and what to write above it.
    pub(crate) marks: Vec<(Timestamp, &'a str)>,
    pub(crate) time_labels: bool,
}

/// Round values that span `low` to `high` in about `count` steps.
fn round_ticks(low: f32, high: f32, count: f32) -> Vec<f64> {
    let (low, high) = (f64::from(low), f64::from(high));
    let rough = (high - low).max(1e-3 * high.abs()).max(1e-6) / f64::from(count);
    let power = 10_f64.powf(rough.log10().floor());
    let step = [1.0, 2.0, 5.0]
        .map(|factor| factor * power)
        .into_iter()
        .find(|&step| step >= rough)
        .unwrap_or(10.0 * power);
    let first = (low / step).floor();
    (0..=((high / step).ceil() - first).max(1.0) as usize)
        .map(|index| (first + index as f64) * step + 0.0)
        .collect()
}

impl Panel<'_> {
    pub(crate) fn render(&self, description: &str) -> Markup {
        let series = self.lines.iter().map(|(_, values)| values).chain(self.band.iter().flatten());
        let values = series.flatten().chain(&self.limits).copied().filter(|value| value.is_finite());
        let (low, high) = values
            .fold(None, |range: Option<(f32, f32)>, v| {
                Some(range.map_or((v, v), |(low, high)| (low.min(v), high.max(v))))
            })
            .unwrap_or((0.0, 1.0));
        let (ticks, bottom) = (round_ticks(low, high, self.height / 28.0), TOP + self.height);
        let (first, last) = (ticks[0], ticks[ticks.len() - 1]);
        let y = |value: f64| tenths(bottom - ((value - first) / (last - first)) as f32 * self.height);
        let decimals = (-(ticks[1] - ticks[0]).log10() - 1e-6).ceil().max(0.0) as usize;
        let point = |values: &[f32], index: usize| {
            format!("{} {}", self.axis.x(self.times[index]), y(values[index].into()))
        };
        let runs = |values: &[f32]| {
            let indices: Vec<usize> = (0..values.len()).filter(|&index| values[index].is_finite()).collect();
            indices.chunk_by(|a, b| a + 1 == *b).map(<[usize]>::to_vec).collect::<Vec<_>>()
        };
        let path = |outline: &dyn Fn(&[usize]) -> Vec<String>, values: &[f32], end: &str| {
            runs(values).iter().fold(String::new(), |mut path, run| {
                let _ = write!(path, "M{}{end}", outline(run).join("L"));
                path
            })
        };
        html! {
            svg viewBox={ "0 0 " (WIDTH) " " (bottom + if self.time_labels { BOTTOM } else { 6.0 }) } role="img" aria-label=(description) {
                @for (class, period) in &self.shades {
                    @let (x, width) = self.axis.span(*period, 1.0);
                    rect class=(class) x=(x) y=(TOP) width=(width) height=(self.height) {}
                }
                (self.axis.grid(TOP, bottom, self.time_labels))
                @for &tick in &ticks {
                    line.grid x1=(self.axis.left) x2=(WIDTH - RIGHT) y1=(y(tick)) y2=(y(tick)) {}
                    text x=(self.axis.left - 6.0) y=(y(tick) + 4.0) text-anchor="end" { (format!("{tick:.decimals$}")) }
                }
                @if let Some([below, above]) = &self.band {
                    @let outline = |run: &[usize]| run.iter().map(|&i| point(above, i)).chain(run.iter().rev().map(|&i| point(below, i))).collect();
                    path.band d=(path(&outline, above, "Z")) {}
                }
                @for &limit in &self.limits { line.limit x1=(self.axis.left) x2=(WIDTH - RIGHT) y1=(y(limit.into())) y2=(y(limit.into())) {} }
                @for (index, (time, label)) in self.marks.iter().enumerate() {
                    @let x = self.axis.x(*time);
                    line.mark x1=(x) x2=(x) y1=(TOP - 4.0) y2=(bottom) {}
                    // Marks can lie close together, so their labels face away from each other.
                    text x=(x) y=(TOP - 6.0) text-anchor=(if index == 0 || x > WIDTH - 50.0 { "end" } else { "start" }) { (label) }
                }
                @for (class, values) in &self.lines {
                    path class=(class) d=(path(&|run| run.iter().map(|&index| point(values, index)).collect(), values, "h0")) {}
                }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ticks_are_round_and_span_the_values() {
        assert_eq!(round_ticks(37.0, 81.0, 5.0), [30.0, 40.0, 50.0, 60.0, 70.0, 80.0, 90.0]);
        for (low, high) in [(5.0, 5.0), (0.0, 0.0), (-f32::MAX, f32::MAX)] {
            assert!((2..12).contains(&round_ticks(low, high, 5.0).len()), "{low} to {high}");
        }
    }
}
