//! A signal's departure against load, before the onset and since. Lost cooling grows with load, and
//! friction or a sensor's offset does not.

use maud::{Markup, html};
use rotorwatch_domain::{Period, Reporting, Signal, counted, stats};

use super::normal_rows::NormalRow;
use crate::{
    chart::{
        axis::Scale,
        canvas::{Canvas, XAxis},
        hover::{self, Target},
        path::{Place, Shape, path},
    },
    wording::{axis_title, digits, reading, signal_label, signed_reading},
};

/// The loads from zero to the highest are cut into this many equal bins.
const BINS: usize = 10;
/// A bin needs this many rows, because a mean of fewer is mostly noise.
const MIN_ROWS: usize = 3;

/// The means of the rows in one bin.
#[derive(Clone, Copy, Debug, PartialEq)]
struct Bin {
    load: f32,
    departure: f32,
    rows: usize,
}

/// The bins from the lowest load up. A bin with too few rows is `None`.
type Curve = [Option<Bin>; BINS];

/// Which power stands for a row's load.
#[derive(Clone, Copy)]
pub(super) enum Load {
    ObservedPower,
    /// For an alarm on the power itself, where a loss would otherwise move rows to lower bins.
    ExpectedPower,
}

pub(super) struct LoadProfile {
    bin_width: f32,
    before: Curve,
    since: Curve,
    load_kind: Load,
}

/// Averages `points`, which are pairs of a load and a departure, in bins of load.
fn curve(points: impl Iterator<Item = (f32, f32)>, bin_width: f32) -> Curve {
    let mut bins: [Vec<(f32, f32)>; BINS] = Default::default();
    for (load, departure) in points.filter(|(load, _)| load.is_finite()) {
        bins[((load / bin_width) as usize).min(BINS - 1)].push((load, departure));
    }
    bins.map(|points| {
        (points.len() >= MIN_ROWS).then(|| Bin {
            load: stats::mean(points.iter().map(|&(load, _)| load)),
            departure: stats::mean(points.iter().map(|&(_, departure)| departure)),
            rows: points.len(),
        })
    })
}

impl LoadProfile {
    /// Bins the rows before and during the `fault`. `None` if no bin has enough rows during it.
    pub(super) fn of(rows: &[NormalRow], fault: Period, load_kind: Load) -> Option<Self> {
        let load = |row: &NormalRow| match load_kind {
            Load::ObservedPower => row.power,
            Load::ExpectedPower => row.expected,
        };
        let highest = rows
            .iter()
            .map(load)
            .filter(|load| load.is_finite())
            .fold(0.0, f32::max);
        let bin_width = highest / BINS as f32;

        let curve_during = |period: Period| {
            let rows = rows.iter().filter(|row| period.contains(row.time));
            curve(rows.map(|row| (load(row), row.residual())), bin_width)
        };
        let before = curve_during(Period::between(None, Some(fault.from)));
        let since = curve_during(fault);
        let is_drawable = highest > 0.0 && since.iter().any(Option::is_some);
        is_drawable.then_some(Self {
            bin_width,
            before,
            since,
            load_kind,
        })
    }

    fn hover_target(
        &self,
        index: usize,
        x_axis: &Scale,
        signal: &Signal,
        power: &Signal,
    ) -> Option<Target> {
        let low = self.bin_width * index as f32;
        let high = low + self.bin_width;
        let mut lines = vec![format!(
            "{} to {}",
            digits(low),
            reading(power.unit.as_str(), high)
        )];
        for (name, curve) in [("since the onset", &self.since), ("before", &self.before)] {
            if let Some(bin) = curve[index] {
                let departure = signed_reading(signal.unit.as_str(), bin.departure);
                lines.push(format!("{name} {departure}, {}", counted(bin.rows, "row")));
            }
        }
        (lines.len() > 1).then(|| Target {
            from: x_axis.share(low),
            until: x_axis.share(high),
            text: lines.join("\n"),
        })
    }

    pub(super) fn render(&self, signal: &Signal, power: &Signal, reporting: &Reporting) -> Markup {
        let bins = self.before.iter().chain(&self.since).flatten();
        let x_axis = Scale::over([0.0, self.bin_width * BINS as f32], 6).tight();
        let y_axis = Scale::over(bins.map(|bin| bin.departure).chain([0.0]), 6);
        let places = |curve: &Curve| -> Vec<Place> {
            curve
                .iter()
                .flatten()
                .map(|bin| (x_axis.share(bin.load), y_axis.share(bin.departure)))
                .collect()
        };
        let targets =
            (0..BINS).filter_map(|index| self.hover_target(index, &x_axis, signal, power));
        let paths = html! {
            (path("zero", [[0.0, 1.0].map(|x| (x, y_axis.share(0.0)))], Shape::Line))
            @for (class, curve) in [("before", &self.before), ("since", &self.since)] {
                (path(class, [places(curve)], Shape::Line))
                @let points = places(curve).into_iter().map(|place| [place]);
                (path(&format!("{class} points"), points, Shape::LineOrDot))
            }
            (hover::targets(targets))
        };

        let has_before = self.before.iter().any(Option::is_some);
        let load_name = match self.load_kind {
            Load::ObservedPower => "Power",
            Load::ExpectedPower => "Expected power",
        };
        let x_title = axis_title(load_name, &power.unit);
        let y_title = axis_title("Observed less expected", &signal.unit);
        let canvas = Canvas {
            height: 170,
            x_axis: XAxis::Values(&x_axis, &x_title),
            y_axis: &y_axis,
            unit: &y_title,
        };
        html! {
            figure {
                figcaption {
                    b { (signal_label(reporting, &signal.name)) ", departure against load" }
                    span.key.since { "since the onset" }
                    @if has_before {
                        span.key.before { "before it" }
                    } @else {
                        span { "too few rows before it" }
                    }
                }
                (canvas.render(
                    "Departure against load, before and since the onset",
                    html! {},
                    paths,
                ))
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use rotorwatch_domain::{Span, Timestamp};

    use super::*;

    fn time(row: i64) -> Timestamp {
        Timestamp::from_unix(0).unwrap() + Span::ROW * row
    }

    /// Rows with an expected value of 500, from pairs of a power and a residual.
    fn rows(values: &[(f32, f32)]) -> Vec<NormalRow> {
        let row = |(&(power, residual), index)| NormalRow {
            time: time(index),
            observed: 500.0 + residual,
            expected: 500.0,
            power,
        };
        values.iter().zip(0..).map(row).collect()
    }

    fn filled(curve: &Curve) -> Vec<(usize, Bin)> {
        curve
            .iter()
            .enumerate()
            .filter_map(|(index, bin)| Some((index, (*bin)?)))
            .collect()
    }

    #[test]
    fn hand_worked_bins_before_and_since_the_onset() {
        let before = [(100.0, 1.0), (150.0, -1.0), (50.0, 3.0), (900.0, 7.0)];
        let since = [
            (1800.0, 6.0),
            (1900.0, 8.0),
            (2000.0, 13.0),
            (f32::NAN, 50.0),
        ];
        let after = [(2000.0, -40.0)];
        let rows = rows(&[&before[..], &since, &after].concat());
        let fault = Period::new(time(4), time(8));

        // The bins are 200 wide. The lone row at 900 makes no point, and the highest load is in the
        // last bin.
        let profile = LoadProfile::of(&rows, fault, Load::ObservedPower).unwrap();
        assert_eq!(
            filled(&profile.before),
            [(
                0,
                Bin {
                    load: 100.0,
                    departure: 1.0,
                    rows: 3
                }
            )]
        );
        assert_eq!(
            filled(&profile.since),
            [(
                9,
                Bin {
                    load: 1900.0,
                    departure: 9.0,
                    rows: 3
                }
            )]
        );

        // Power is binned by its expected value: (6 + 8 + 13 + 50) / 4.
        let profile = LoadProfile::of(&rows, fault, Load::ExpectedPower).unwrap();
        assert_eq!(
            filled(&profile.since),
            [(
                9,
                Bin {
                    load: 500.0,
                    departure: 19.25,
                    rows: 4
                }
            )]
        );
        assert!(
            LoadProfile::of(&rows, Period::new(time(4), time(6)), Load::ObservedPower).is_none()
        );
    }
}
