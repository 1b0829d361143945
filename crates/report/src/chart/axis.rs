//! An axis of values, and the grid lines and labels of any axis.

use maud::{Markup, html};

/// The width of the margin to the left of a plot, in pixels. It is the style sheet's padding of
/// `.chart`.
pub(crate) const LEFT_MARGIN: i32 = 46;
/// The height of the labels below a plot, in pixels.
pub(crate) const LABELS_HEIGHT: u32 = 22;
/// The distance from the bottom of a plot to the baseline of its labels, in pixels.
pub(crate) const LABEL_BASELINE: u32 = 16;
/// The distance from the bottom of a plot to the baseline of its axis title, in pixels.
pub(crate) const TITLE_BASELINE: u32 = 34;

/// An axis spans at least this much, both absolutely and relative to its highest value, so that
/// constant data still gets ticks.
const SMALLEST_RANGE: f64 = 1e-3;
/// The share of the data's range that a tight axis adds at each end.
const TIGHT_MARGIN: f64 = 0.05;
/// Labels of this size and above are written with an exponent.
const SMALLEST_WITH_EXPONENT: f64 = 1e6;
/// Keeps a rounding error in a step such as 0.1 from adding a decimal to the labels.
const ROUNDING_TOLERANCE: f64 = 1e-6;

/// An axis of values.
pub(crate) struct Scale {
    /// Evenly spaced round values that span the data.
    ticks: Vec<f64>,
    /// The lowest and the highest value of the data.
    data: [f64; 2],
    /// The values at the two ends of the axis.
    ends: [f64; 2],
}

/// The smallest step of 1, 2, 5 or 10 times a power of ten that is at least `rough_step`.
fn round_step(rough_step: f64) -> f64 {
    let power_of_ten = 10_f64.powf(rough_step.log10().floor());
    [1.0, 2.0, 5.0]
        .into_iter()
        .map(|factor| factor * power_of_ten)
        .find(|&step| step >= rough_step)
        .unwrap_or(10.0 * power_of_ten)
}

impl Scale {
    /// An axis with round ends that spans the finite `values` in about `steps` steps.
    pub(crate) fn over(values: impl IntoIterator<Item = f32>, steps: u32) -> Self {
        let mut range: Option<(f32, f32)> = None;
        for value in values.into_iter().filter(|value| value.is_finite()) {
            range = Some(match range {
                Some((low, high)) => (low.min(value), high.max(value)),
                None => (value, value),
            });
        }
        let (low, high) = range.unwrap_or((0.0, 1.0));
        let low = f64::from(low);
        let high = f64::from(high);

        let span = (high - low)
            .max(SMALLEST_RANGE * high.abs())
            .max(SMALLEST_RANGE);
        let step = round_step(span / f64::from(steps.max(2)));
        let first_step = (low / step).floor();
        let step_count = ((high / step).ceil() - first_step).max(1.0) as usize;
        // Adding 0.0 turns -0.0 into 0.0, which is printed without a sign.
        let ticks: Vec<f64> = (0..=step_count)
            .map(|index| (first_step + index as f64) * step + 0.0)
            .collect();
        Self {
            data: [low, high],
            ends: [ticks[0], ticks[step_count]],
            ticks,
        }
    }

    /// Moves the ends in to just beyond the data, unless that leaves fewer than two ticks.
    pub(crate) fn tight(self) -> Self {
        let [low, high] = self.data;
        let margin = TIGHT_MARGIN * (high - low);
        let start = self.ends[0].max(low - margin);
        let end = self.ends[1].min(high + margin);

        let is_inside = |tick: &&f64| (start..=end).contains(*tick);
        if self.ticks.iter().filter(is_inside).count() < 2 {
            return self;
        }
        Self {
            ends: [start, end],
            ..self
        }
    }

    fn share_of_f64(&self, value: f64) -> f64 {
        let [start, end] = self.ends;
        (value - start) / (end - start)
    }

    /// The position of a value: 0 at the start of the axis and 1 at its end.
    pub(crate) fn share(&self, value: f32) -> f64 {
        self.share_of_f64(value.into())
    }

    /// The ticks between the axis's ends.
    pub(crate) fn ticks(&self) -> Vec<Tick> {
        let step = self.ticks[1] - self.ticks[0];
        let decimals = (-step.log10() - ROUNDING_TOLERANCE).ceil().max(0.0) as usize;
        let tick = |value: &f64| Tick {
            share: self.share_of_f64(*value),
            label: if value.abs() < SMALLEST_WITH_EXPONENT {
                format!("{value:.decimals$}")
            } else {
                format!("{value:.1e}")
            },
            is_minor: false,
        };
        self.ticks
            .iter()
            .map(tick)
            .filter(|tick| (0.0..=1.0).contains(&tick.share))
            .collect()
    }
}

#[derive(Clone)]
pub(crate) struct Tick {
    pub(crate) share: f64,
    pub(crate) label: String,
    /// Whether the label is hidden on a narrow screen.
    pub(crate) is_minor: bool,
}

/// A share as an SVG length.
pub(crate) fn percent(share: f64) -> String {
    format!("{:.2}%", 100.0 * share)
}

/// A vertical grid line for each tick, from `top` to `bottom`.
pub(crate) fn grid(ticks: &[Tick], top: u32, bottom: u32) -> Markup {
    html! {
        @for tick in ticks {
            line.grid x1=(percent(tick.share)) x2=(percent(tick.share)) y1=(top) y2=(bottom) {}
        }
    }
}

/// The labels of a horizontal axis, below a plot that ends at `bottom`.
pub(crate) fn labels(ticks: &[Tick], bottom: u32) -> Markup {
    html! {
        @for tick in ticks {
            text.minor[tick.is_minor] x=(percent(tick.share)) y=(bottom + LABEL_BASELINE)
                text-anchor="middle"
            {
                (tick.label)
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ticks_are_round_and_span_the_values() {
        let labels = |scale: Scale| {
            Vec::from_iter(scale.ticks().into_iter().map(|tick| tick.label)).join(" ")
        };
        assert_eq!(
            labels(Scale::over([81.0, f32::NAN, 37.0], 5)),
            "30 40 50 60 70 80 90"
        );
        assert_eq!(
            labels(Scale::over([81.0, 37.0], 5).tight()),
            "40 50 60 70 80"
        );
        for values in [
            [5.0, 5.0],
            [0.0, 0.0],
            [-f32::MAX, f32::MAX],
            [f32::NAN, f32::INFINITY],
        ] {
            assert!(
                (2..12).contains(&Scale::over(values, 5).tight().ticks().len()),
                "{values:?}"
            );
        }
    }
}
