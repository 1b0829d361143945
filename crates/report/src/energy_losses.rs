//! The energy that was lost in each month, by cause: a sentence, a chart and a table.

use maud::{Markup, html};
use rotorwatch_domain::{
    Losses, MonthlyLosses, Reporting, Timestamp, TurbineId, counted, format_energy, format_money,
};

use crate::chart::{
    axis::{Scale, Tick},
    canvas::{Canvas, XAxis},
    hover::{self, Target},
    path::{Shape, path},
};

/// Only this many of the latest months are shown, because more columns do not fit a phone.
const MAX_MONTHS: usize = 36;
/// A table of more months than this starts folded.
const MAX_UNFOLDED_MONTHS: usize = 12;
/// The chart has room for at least this many months, so that a single one does not fill its width.
const MIN_COLUMNS: usize = 6;
/// The share of a month's room that its column leaves free on each side.
const COLUMN_MARGIN: f64 = 0.15;
/// The most labels that a wide screen has room for.
const MAX_LABELS: usize = 12;
/// A narrow screen shows one in this many of the labels.
const NARROW_LABEL_STRIDE: usize = 3;
const MONTH_FORMAT: &str = "%b %Y";

/// A cause of lost energy, which is one part of a month's column.
struct Cause {
    class: &'static str,
    name: &'static str,
    mwh: fn(&Losses) -> f64,
}

/// The causes, from the bottom of a column up. "Unknown" is drawn, but does not count as lost.
const CAUSES: [Cause; 4] = [
    Cause {
        class: "stops",
        name: "Stops",
        mwh: |losses| losses.stops_mwh,
    },
    Cause {
        class: "curtailment",
        name: "Curtailment",
        mwh: |losses| losses.curtailment_mwh,
    },
    Cause {
        class: "underperformance",
        name: "Underperformance",
        mwh: |losses| losses.underperformance_mwh,
    },
    Cause {
        class: "unknown",
        name: "Unknown",
        mwh: |losses| losses.unknown_mwh,
    },
];

/// The start of a month, and its losses.
type Month = (Timestamp, Losses);

fn sum(months: &[Month]) -> Losses {
    let mut total = Losses::default();
    for &(_, losses) in months {
        total += losses;
    }
    total
}

fn lost_percent(losses: &Losses) -> String {
    losses
        .lost_share()
        .map_or_else(|| "–".to_owned(), |share| format!("{:.1}%", 100.0 * share))
}

fn lost_money(losses: &Losses, reporting: &Reporting) -> Option<String> {
    reporting
        .energy_price
        .map(|price| format_money(price * losses.lost_mwh(), &reporting.currency))
}

fn sentence(months: &[Month], reporting: &Reporting) -> Markup {
    let total = sum(months);
    html! {
        b { (format_energy(total.lost_mwh())) } " lost in " (counted(months.len(), "month"))
        @if total.lost_share().is_some() { ", " (lost_percent(&total)) " of what was possible" }
        @if let Some(amount) = lost_money(&total, reporting) { ", worth " b { (amount) } }
        "."
    }
}

fn hover_text((month, losses): &Month, reporting: &Reporting) -> String {
    let mut lines = vec![month.format(MONTH_FORMAT)];
    lines.extend(
        CAUSES.map(|Cause { name, mwh, .. }| format!("{name} {}", format_energy(mwh(losses)))),
    );
    lines.extend(lost_money(losses, reporting).map(|amount| format!("The loss is worth {amount}")));
    lines.join("\n")
}

/// The height of the lowest `causes` parts of a month's column, in MWh.
fn stacked_height(losses: &Losses, causes: usize) -> f32 {
    CAUSES[..causes]
        .iter()
        .map(|cause| (cause.mwh)(losses).max(0.0) as f32)
        .sum()
}

fn chart(months: &[Month], reporting: &Reporting) -> Markup {
    let columns = months.len().max(MIN_COLUMNS);
    let share = |position: f64| position / columns as f64;
    let y_axis = Scale::over(
        months
            .iter()
            .map(|(_, losses)| stacked_height(losses, CAUSES.len()))
            .chain([0.0, 1.0]),
        5,
    );

    let outline = |cause_index: usize, column: usize| {
        let (_, losses) = &months[column];
        let left = share(column as f64 + COLUMN_MARGIN);
        let right = share(column as f64 + 1.0 - COLUMN_MARGIN);
        let bottom = y_axis.share(stacked_height(losses, cause_index));
        let top = y_axis.share(stacked_height(losses, cause_index + 1));
        [(left, bottom), (left, top), (right, top), (right, bottom)]
    };
    let targets = months.iter().enumerate().map(|(column, month)| Target {
        from: share(column as f64),
        until: share(column as f64 + 1.0),
        text: hover_text(month, reporting),
    });
    let paths = html! {
        @for (index, cause) in CAUSES.iter().enumerate() {
            @let outlines = (0..months.len()).map(|column| outline(index, column));
            (path(&format!("loss {}", cause.class), outlines, Shape::Area))
        }
        (hover::targets(targets))
    };

    let stride = columns.div_ceil(MAX_LABELS);
    let labelled_months = months.iter().enumerate().step_by(stride);
    let ticks: Vec<Tick> = labelled_months
        .map(|(column, (month, _))| Tick {
            share: share(column as f64 + 0.5),
            label: month.format(MONTH_FORMAT),
            is_minor: column % (NARROW_LABEL_STRIDE * stride) != 0,
        })
        .collect();
    let canvas = Canvas {
        height: 140,
        x_axis: XAxis::Columns(&ticks),
        y_axis: &y_axis,
        unit: "MWh",
    };
    html! {
        figure {
            figcaption {
                @for Cause { class, name, .. } in CAUSES {
                    span class={ "key swatch " (class) } { (name) }
                }
            }
            (canvas.render("Lost energy by month and cause", html! {}, paths))
        }
    }
}

fn row(heading: &str, losses: &Losses, reporting: &Reporting) -> Markup {
    // Adding 0.0 turns -0.0 into 0.0, which is printed without a sign.
    let cell = |mwh: f64| html! { td.number { (format!("{:.1}", mwh + 0.0)) } };
    html! { tr {
        th.name { (heading) }
        td.number { b { (format!("{:.1}", losses.lost_mwh())) } }
        td.number { (lost_percent(losses)) }
        @if let Some(amount) = lost_money(losses, reporting) { td.number { (amount) } }
        @for Cause { mwh, .. } in CAUSES { (cell(mwh(losses))) }
        (cell(losses.produced_mwh))
    } }
}

fn table(months: &[Month], reporting: &Reporting) -> Markup {
    html! {
        div.scroll {
            table.losses {
                thead {
                    tr {
                        th { "Month (UTC)" }
                        th.number { "Lost MWh" }
                        th.number { "Share" }
                        @if reporting.energy_price.is_some() { th.number { "Worth" } }
                        @for Cause { name, .. } in CAUSES { th.number { (name) } }
                        th.number { "Produced" }
                    }
                }
                tbody {
                    @for (month, losses) in months.iter().rev() {
                        (row(&month.format(MONTH_FORMAT), losses, reporting))
                    }
                }
                @if months.len() > 1 { tfoot { (row("All", &sum(months), reporting)) } }
            }
        }
    }
}

fn latest(months: &[MonthlyLosses]) -> &[MonthlyLosses] {
    &months[months.len().saturating_sub(MAX_MONTHS)..]
}

/// A sentence, a chart and a table of the totals of `months`, which must be oldest first.
pub fn monthly_losses(months: &[MonthlyLosses], reporting: &Reporting) -> Markup {
    let totals: Vec<Month> = latest(months)
        .iter()
        .map(|month| (month.month, month.total))
        .collect();
    html! {
        @if totals.is_empty() {
            p.soft {
                "No losses are known yet. They are counted on monitored rows, where a model "
                "predicts the power."
            }
        } @else {
            p {
                (sentence(&totals, reporting))
                @if months.len() > totals.len() { " Earlier months are not shown." }
            }
            (chart(&totals, reporting))
            details open[totals.len() <= MAX_UNFOLDED_MONTHS] {
                summary { "Each month, in MWh" }
                (table(&totals, reporting))
            }
            p.soft.small {
                "Losses are measured against what the healthy turbine would have made. The unknown "
                "part is what it could "
                "have made while its rows were lacking, and is not counted as lost."
            }
        }
    }
}

/// A folded card with one turbine's share of `months`. Empty if the turbine has no share.
pub(crate) fn turbine_losses(
    turbine: &TurbineId,
    months: &[MonthlyLosses],
    reporting: &Reporting,
) -> Markup {
    let months: Vec<Month> = latest(months)
        .iter()
        .filter_map(|month| Some((month.month, *month.turbines.get(turbine)?)))
        .collect();
    html! { @if !months.is_empty() { details.card {
        summary { b { (turbine) } " · " (sentence(&months, reporting)) }
        (chart(&months, reporting))
        (table(&months, reporting))
    } } }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_unknown_part_is_shown_and_is_neither_lost_nor_priced() {
        let losses = Losses {
            produced_mwh: 90.0,
            stops_mwh: 6.0,
            curtailment_mwh: 3.0,
            underperformance_mwh: 1.0,
            unknown_mwh: 40.0,
        };
        let month = MonthlyLosses::new(
            "2024-07-01".parse().unwrap(),
            [("T1".parse().unwrap(), losses)].into(),
        );
        let priced = Reporting {
            energy_price: Some(50.0),
            currency: "EUR".to_owned(),
            ..Reporting::default()
        };
        let drawn = monthly_losses(&[month], &priced).into_string();
        let sentence =
            "<b>10.0 MWh</b> lost in 1 month, 10.0% of what was possible, worth <b>500 EUR</b>.";
        assert!(
            drawn.contains(sentence) && drawn.contains("Unknown 40.0 MWh"),
            "{drawn}"
        );
    }
}
