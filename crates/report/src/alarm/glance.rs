//! An alarm in a list: its stake, and the few figures that set it apart from the others.

use maud::{Markup, html};
use rotorwatch_domain::{Alarm, AlarmKind, Span, Trend, format_energy};

use super::label::alarm_size;
use crate::wording::signed;

/// A summary is cut after this many characters. That is more than fit the two lines that a list
/// shows at most.
const LONGEST_SUMMARY: usize = 240;

/// Writes a number as `2nd` or `11th`.
fn ordinal(number: usize) -> String {
    let suffix = match (number % 10, number % 100) {
        (_, 11..=13) => "th",
        (1, _) => "st",
        (2, _) => "nd",
        (3, _) => "rd",
        _ => "th",
    };
    format!("{number}{suffix}")
}

/// A phrase such as `2nd in a year`. `None` for a component's first alarm in a year.
pub(super) fn recurrence(alarm: &Alarm) -> Option<String> {
    let earlier = alarm.episodes_within(Span::YEAR);
    (earlier > 0).then(|| format!("{} in a year", ordinal(earlier + 1)))
}

pub(super) fn trend_label(trend: Trend) -> Markup {
    let arrow = match trend {
        Trend::Growing => "↑",
        Trend::Steady => "→",
        Trend::Fading => "↓",
    };
    html! { span class={ "chip " (trend) } { span aria-hidden="true" { (arrow) " " } (trend) } }
}

/// An alarm's stake, with its derivation as a tooltip. Empty if the alarm has no stake.
pub fn alarm_stake(alarm: &Alarm) -> Markup {
    html! { @if let Some(stake) = &alarm.stake {
        span.stake title={ (stake.reason) " It ranks as " (format_energy(stake.mwh)) "." } {
            b { (stake.show(&alarm.currency)) } " at stake"
        }
    } }
}

/// Chips for an alarm's size, trend, lost energy, trip margin and recurrence, where it has them.
pub fn alarm_chips(alarm: &Alarm) -> Markup {
    let is_open = alarm.is_open();
    let has_size_over_time = alarm.size != 0.0 && alarm.kind != AlarmKind::UnlikePeers;
    html! {
        @match alarm.size_now.filter(|_| is_open && has_size_over_time) {
            Some(size) => span.chip { b { (signed(&alarm.unit, size)) } " now" },
            None => {
                span.chip {
                    b { (alarm_size(alarm)) }
                    @if has_size_over_time {
                        " at its worst"
                    } @else if alarm.size != 0.0 {
                        " against its peers"
                    }
                }
            },
        }
        @if let Some(trend) = alarm.trend.filter(|_| is_open) { (trend_label(trend)) }
        @if let Some(mwh) = alarm.lost_energy_mwh_per_day.filter(|_| is_open) {
            span.chip { b { (format_energy(mwh)) } " lost a day" }
        } @else if let Some(mwh) = alarm.lost_energy_mwh {
            span.chip { b { (format_energy(mwh)) } " lost" }
        }
        @if is_open && alarm.trip_margin().is_some_and(|margin| margin <= 0.0) {
            span.chip.growing { "would trip at full load" }
        }
        @if let Some(recurrence) = recurrence(alarm) { span.chip.recurrent { (recurrence) } }
    }
}

/// The start of an alarm's summary. The style sheet cuts it further, to the lines that a list has
/// room for.
pub fn short_summary(alarm: &Alarm) -> Markup {
    let start: String = alarm.summary.chars().take(LONGEST_SUMMARY).collect();
    html! { p.clamp { (start) @if start.len() < alarm.summary.len() { "…" } } }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ordinals_have_their_suffixes() {
        assert_eq!(
            [2, 3, 4, 11, 21].map(ordinal),
            ["2nd", "3rd", "4th", "11th", "21st"]
        );
    }
}
