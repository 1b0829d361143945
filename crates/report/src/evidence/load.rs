//! A signal's departure against load, before the onset and since. Lost cooling grows with load, and friction or a
//! sensor's offset does not.

use maud::{Markup, html};
use rotorwatch_domain::{Period, Reporting, Signal, counted, stats};

use super::normal_rows::NormalRow;
use crate::{
    canvas::{Across, Canvas, Place, Scale, path},
    hover::{self, Target},
    wording::{digits, reading, signal_label, signed_reading, titled},
};

/// The loads from zero to the highest are cut into this many equal bins.
const BINS: usize = 10;
/// A mean of fewer rows than these is mostly noise.
const FEWEST_ROWS: usize = 3;

/// The means of the rows in one bin.
#[derive(Clone, Copy, Debug, PartialEq)]
struct Bin {
    load: f32,
    departure: f32,
    rows: usize,
}

/// From the lowest load up. A bin with too few rows is absent.
type Curve = [Option<Bin>; BINS];

pub(super) struct LoadProfile {
    bin_width: f32,
    before: Curve,
    since: Curve,
    /// Whether the load is the expected power. A loss of power would otherwise move rows to lower bins.
    is_expected_power: bool,
}

/// `points` have a load and a departure each.
fn curve(points: impl Iterator<Item = (f32, f32)>, bin_width: f32) -> Curve {
    let mut bins: [Vec<(f32, f32)>; BINS] = Default::default();
    for (load, departure) in points.filter(|(load, _)| load.is_finite()) {
        bins[((load / bin_width) as usize).min(BINS - 1)].push((load, departure));
    }
    bins.map(|points| {
        (points.len() >= FEWEST_ROWS).then(|| Bin {
            load: stats::mean(points.iter().map(|&(load, _)| load)),
            departure: stats::mean(points.iter().map(|&(_, departure)| departure)),
            rows: points.len(),
        })
    })
}

impl LoadProfile {
    /// Rows after the `fault` are left out. Absent if no bin has enough rows within it.
    pub(super) fn of(rows: &[NormalRow], fault: Period, is_power: bool) -> Option<Self> {
        let load = |row: &NormalRow| if is_power { row.expected } else { row.power };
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
            is_expected_power: is_power,
        })
    }

    fn hover_target(
        &self,
        index: usize,
        across: &Scale,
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
            from: across.share(low),
            until: across.share(high),
            text: lines.join("\n"),
        })
    }

    pub(super) fn render(&self, signal: &Signal, power: &Signal, reporting: &Reporting) -> Markup {
        let bins = self.before.iter().chain(&self.since).flatten();
        let across = Scale::over([0.0, self.bin_width * BINS as f32], 6).tight();
        let up = Scale::over(bins.map(|bin| bin.departure).chain([0.0]), 6);
        let places = |curve: &Curve| -> Vec<Place> {
            curve
                .iter()
                .flatten()
                .map(|bin| (across.share(bin.load), up.share(bin.departure)))
                .collect()
        };
        let paths = html! {
            (path("zero", [[0.0, 1.0].map(|x| (x, up.share(0.0)))], ""))
            @for (class, curve) in [("before", &self.before), ("since", &self.since)] {
                (path(class, [places(curve)], ""))
                (path(&format!("{class} points"), places(curve).into_iter().map(|place| [place]), "h0"))
            }
            (hover::targets((0..BINS).filter_map(|index| self.hover_target(index, &across, signal, power))))
        };
        let has_before = self.before.iter().any(Option::is_some);
        let bottom = titled(
            if self.is_expected_power {
                "Expected power"
            } else {
                "Power"
            },
            &power.unit,
        );
        let side = titled("Observed less expected", &signal.unit);
        let canvas = Canvas {
            height: 170,
            across: Across::Values(&across, &bottom),
            up: &up,
            unit: &side,
        };
        html! { figure {
            figcaption {
                b { (signal_label(reporting, &signal.name)) ", departure against load" }
                span.key.since { "since the onset" }
                @if has_before { span.key.before { "before it" } } @else { span { "too few rows before it" } }
            }
            (canvas.render("Departure against load, before and since the onset", html! {}, paths))
        } }
    }
}

#[cfg(test)]
mod tests {
    use rotorwatch_domain::{Span, Timestamp};

    use super::*;

    fn time(row: i64) -> Timestamp {
        Timestamp::from_unix(0).unwrap() + Span::ROW * row
    }

    /// Each is given as its power and its residual. 500 is expected.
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

        // The bins are 200 wide. The lone row at 900 makes no point, and the highest load is in the last bin.
        let profile = LoadProfile::of(&rows, fault, false).unwrap();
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
        let profile = LoadProfile::of(&rows, fault, true).unwrap();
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
        assert!(LoadProfile::of(&rows, Period::new(time(4), time(6)), false).is_none());
    }
}
