//! A horizontal axis of time, with round ticks by a zone's clocks.

use maud::{Markup, html};
use rotorwatch_domain::{Period, Span, Timestamp, Zone};

use crate::canvas::{Tick, percent};

const MOST_TICKS: usize = 10;
/// A label is centred on its tick, so it needs this much room from the plot's ends.
const LABELLED_SHARES: std::ops::Range<f64> = 0.04..0.97;
/// On a narrow screen, labels stay within these shares of the width, and this far apart.
const NARROW_SHARES: std::ops::Range<f64> = 0.11..0.9;
const NARROW_GAP: f64 = 0.29;

#[derive(Clone, Copy)]
pub(crate) struct TimeAxis(pub(crate) Period);

/// The round times of a period, and the pattern that labels them.
fn round_times(period: Period) -> (Vec<Timestamp>, &'static str) {
    let every = |step: Span| {
        let first = (period.from - Span::seconds(1)).floor(step) + step;
        (0..)
            .map(move |count| first + step * count)
            .take_while(|&time| time < period.until)
    };
    let mut steps = [1, 3, 6, 12, 24, 48, 168, 336].map(Span::hours).into_iter();
    match steps.find(|&step| period.length() <= step * MOST_TICKS as i64) {
        Some(step) if step < Span::DAY => (every(step).collect(), "%-d %b %H:%M"),
        Some(step) => (every(step).collect(), "%-d %b %Y"),
        None => {
            let months: Vec<Timestamp> = every(Span::DAY)
                .filter(|day| day.civil().day() == 1)
                .collect();
            let stride = months.len().div_ceil(MOST_TICKS).max(1);
            (months.into_iter().step_by(stride).collect(), "%b %Y")
        }
    }
}

impl TimeAxis {
    pub(crate) fn share(self, time: Timestamp) -> f64 {
        (time - self.0.from)
            .per(self.0.length().max(Span::ROW))
            .clamp(0.0, 1.0)
    }

    /// Up to ten times that are round by the zone's clocks.
    pub(crate) fn ticks(self, zone: &Zone) -> Vec<Tick> {
        // Round times are found among clock readings, which are written here as if they were UTC.
        let clock = |time: Timestamp| Timestamp::from_civil(zone.civil(time)).unwrap_or(time);
        let (readings, pattern) = round_times(Period::new(clock(self.0.from), clock(self.0.until)));
        let mut ticks = Vec::new();
        let mut room_from = NARROW_SHARES.start;
        for time in readings
            .iter()
            .filter_map(|reading| zone.instant_of(reading.civil()).ok())
        {
            let share = self.share(time);
            let minor = !(room_from..NARROW_SHARES.end).contains(&share);
            if !minor {
                room_from = share + NARROW_GAP;
            }
            let label = if LABELLED_SHARES.contains(&share) {
                zone.format(time, pattern)
            } else {
                String::new()
            };
            ticks.push(Tick {
                share,
                label,
                minor,
            });
        }
        ticks
    }

    /// A rectangle over a period, which stays in sight however short that is. `title` shows on hover.
    pub(crate) fn shade(
        self,
        class: &str,
        period: Period,
        top: u32,
        height: u32,
        title: Option<&str>,
    ) -> Markup {
        let from = self.share(period.from);
        let width = (self.share(period.until) - from).max(0.002);
        html! { rect class=(class) x=(percent(from.min(1.0 - width))) y=(top) width=(percent(width)) height=(height) {
            @if let Some(title) = title { title { (title) } }
        } }
    }
}

/// Whether a zone's name fits the margin on the axis's left. Longer names get a line of their own.
pub(crate) fn fits_margin(zone: &Zone) -> bool {
    zone.name().len() <= "UTC".len()
}

/// What a time axis says of its zone.
pub(crate) fn zone_label(zone: &Zone, bottom: u32) -> Markup {
    html! { @if fits_margin(zone) {
        text.unit x="-46" y=(bottom + 16) { (zone.name()) }
    } @else {
        text.unit x="50%" y=(bottom + 34) text-anchor="middle" { "Time in " (zone.name()) }
    } }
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
