//! A horizontal axis of time, with ticks at round local times.

use maud::{Markup, html};
use rotorwatch_domain::{Period, Span, Timestamp, Zone};

use super::axis::{LABEL_BASELINE, LEFT_MARGIN, TITLE_BASELINE, Tick, percent};

const MAX_TICKS: usize = 10;
/// The distances between ticks to choose from. Longer periods get a tick every month or few months.
const STEP_HOURS: [i64; 8] = [1, 3, 6, 12, 24, 2 * 24, 7 * 24, 14 * 24];
/// The least width of a shaded period, as a share of the plot's.
const NARROWEST_SHADE: f64 = 0.002;
/// Only ticks within these shares of the width get a label, which is centred on its tick and would
/// otherwise stick out.
const LABELLED_SHARES: std::ops::Range<f64> = 0.04..0.97;
/// On a narrow screen, labels stay within these shares of the width, and this far apart.
const NARROW_SHARES: std::ops::Range<f64> = 0.11..0.9;
const NARROW_GAP: f64 = 0.29;

#[derive(Clone, Copy)]
pub(crate) struct TimeAxis(pub(crate) Period);

/// The round times within a period, and the `strftime` pattern for their labels.
fn round_times(period: Period) -> (Vec<Timestamp>, &'static str) {
    let every = |step: Span| {
        let first = (period.from - Span::seconds(1)).floor(step) + step;
        (0..)
            .map(move |count| first + step * count)
            .take_while(|&time| time < period.until)
    };
    let mut steps = STEP_HOURS.map(Span::hours).into_iter();
    match steps.find(|&step| period.length() <= step * MAX_TICKS as i64) {
        Some(step) if step < Span::DAY => (every(step).collect(), "%-d %b %H:%M"),
        Some(step) => (every(step).collect(), "%-d %b %Y"),
        None => {
            let months: Vec<Timestamp> = every(Span::DAY)
                .filter(|day| day.civil().day() == 1)
                .collect();
            let stride = months.len().div_ceil(MAX_TICKS).max(1);
            (months.into_iter().step_by(stride).collect(), "%b %Y")
        }
    }
}

impl TimeAxis {
    /// The position of a time, clamped to the range from 0 to 1.
    pub(crate) fn share(self, time: Timestamp) -> f64 {
        (time - self.0.from)
            .per(self.0.length().max(Span::ROW))
            .clamp(0.0, 1.0)
    }

    /// Up to `MAX_TICKS` ticks at round local times in `zone`.
    pub(crate) fn ticks(self, zone: &Zone) -> Vec<Tick> {
        // `round_times` knows no zones, so it is given local times as if they were UTC.
        let as_if_utc = |time: Timestamp| Timestamp::from_civil(zone.civil(time)).unwrap_or(time);
        let (local_times, pattern) =
            round_times(Period::new(as_if_utc(self.0.from), as_if_utc(self.0.until)));
        let mut ticks = Vec::new();
        let mut next_free_share = NARROW_SHARES.start;
        for time in local_times
            .iter()
            .filter_map(|local_time| zone.instant_of(local_time.civil()).ok())
        {
            let share = self.share(time);
            let is_minor = !(next_free_share..NARROW_SHARES.end).contains(&share);
            if !is_minor {
                next_free_share = share + NARROW_GAP;
            }
            let label = if LABELLED_SHARES.contains(&share) {
                zone.format(time, pattern)
            } else {
                String::new()
            };
            ticks.push(Tick {
                share,
                label,
                is_minor,
            });
        }
        ticks
    }

    /// A rectangle over a period, which is visible however short the period is. `title` is its
    /// tooltip.
    pub(crate) fn shade(
        self,
        class: &str,
        period: Period,
        top: u32,
        height: u32,
        title: Option<&str>,
    ) -> Markup {
        let from = self.share(period.from);
        let width = (self.share(period.until) - from).max(NARROWEST_SHADE);
        html! {
            rect class=(class) x=(percent(from.min(1.0 - width))) y=(top) width=(percent(width))
                height=(height)
            {
                @if let Some(title) = title { title { (title) } }
            }
        }
    }
}

/// Whether a zone's name fits the margin to the left of the axis. A longer name gets a separate
/// line.
pub(crate) fn fits_margin(zone: &Zone) -> bool {
    zone.name().len() <= "UTC".len()
}

/// The name of a time axis's zone, below a plot that ends at `bottom`.
pub(crate) fn zone_label(zone: &Zone, bottom: u32) -> Markup {
    html! {
        @if fits_margin(zone) {
            text.unit x=(-LEFT_MARGIN) y=(bottom + LABEL_BASELINE) { (zone.name()) }
        } @else {
            text.unit x="50%" y=(bottom + TITLE_BASELINE) text-anchor="middle" {
                "Time in " (zone.name())
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ticks_fall_on_the_zones_midnights_across_a_change_of_clocks() {
        // Oslo's 31 March 2024 has 23 hours. The axis has 192.
        let from: Timestamp = "2024-03-29T00:00Z".parse().unwrap();
        let axis = TimeAxis(Period::new(from, from + Span::days(8)));
        let ticks = axis.ticks(&Zone::named("Europe/Oslo"));
        let hours: Vec<f64> = ticks
            .iter()
            .map(|tick| (tick.share * 192.0).round())
            .collect();
        assert_eq!(hours[..4], [23.0, 47.0, 70.0, 94.0]);
        assert_eq!(ticks[2].label, "1 Apr 2024");
    }
}
