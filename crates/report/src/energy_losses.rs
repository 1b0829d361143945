//! The energy that was lost in each month, by cause: a sentence, a chart and a table.

use maud::{Markup, html};
use rotorwatch_domain::{Losses, MonthlyLosses, Reporting, Timestamp, counted, energy, money};

use crate::{
    Report,
    canvas::{Across, Canvas, Scale, Tick, path},
    hover::{self, Target},
};

/// Only the latest months are shown, because more columns than these do not fit a phone.
const MOST_MONTHS: usize = 36;
/// The table of more months than these is folded at first.
const MOST_UNFOLDED_MONTHS: usize = 12;
/// The chart has room for at least this many months, so that a single one does not fill its width.
const FEWEST_COLUMNS: usize = 6;
/// The share of a month's room that its column leaves free on each side.
const COLUMN_MARGIN: f64 = 0.15;
const MONTH: &str = "%b %Y";

/// A part of a column: its class in the style sheet, its name, and its energy in MWh.
type Part = (&'static str, &'static str, fn(&Losses) -> f64);

/// From the bottom of a column up. The last is no loss, and is in no sum.
const PARTS: [Part; 4] = [
    ("stops", "Stops", |losses| losses.stops_mwh),
    ("curtailment", "Curtailment", |losses| {
        losses.curtailment_mwh
    }),
    ("underperformance", "Underperformance", |losses| {
        losses.underperformance_mwh
    }),
    ("unknown", "Unknown", |losses| losses.unknown_mwh),
];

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
        .map(|price| money(price * losses.lost_mwh(), &reporting.currency))
}

fn sentence(months: &[Month], reporting: &Reporting) -> Markup {
    let total = sum(months);
    html! {
        b { (energy(total.lost_mwh())) } " lost in " (counted(months.len(), "month"))
        @if total.lost_share().is_some() { ", " (lost_percent(&total)) " of what was possible" }
        @if let Some(amount) = lost_money(&total, reporting) { ", worth " b { (amount) } }
        "."
    }
}

fn hover_text((month, losses): &Month, reporting: &Reporting) -> String {
    let mut lines = vec![month.format(MONTH)];
    lines.extend(PARTS.map(|(_, name, mwh)| format!("{name} {}", energy(mwh(losses)))));
    lines.extend(lost_money(losses, reporting).map(|amount| format!("The loss is worth {amount}")));
    lines.join("\n")
}

fn chart(months: &[Month], reporting: &Reporting) -> Markup {
    let columns = months.len().max(FEWEST_COLUMNS);
    let share = |position: f64| position / columns as f64;
    // The height of a column's lowest `parts` parts.
    let height = |losses: &Losses, parts: usize| -> f32 {
        PARTS[..parts]
            .iter()
            .map(|(_, _, mwh)| mwh(losses).max(0.0) as f32)
            .sum()
    };
    let up = Scale::over(
        months
            .iter()
            .map(|(_, losses)| height(losses, PARTS.len()))
            .chain([0.0, 1.0]),
        5,
    );
    let outline = |part: usize, column: usize| {
        let left = share(column as f64 + COLUMN_MARGIN);
        let right = share(column as f64 + 1.0 - COLUMN_MARGIN);
        let bottom = up.share(height(&months[column].1, part));
        let top = up.share(height(&months[column].1, part + 1));
        [(left, bottom), (left, top), (right, top), (right, bottom)]
    };
    let targets = months.iter().enumerate().map(|(column, month)| Target {
        from: share(column as f64),
        until: share(column as f64 + 1.0),
        text: hover_text(month, reporting),
    });
    let paths = html! {
        @for (part, (class, ..)) in PARTS.iter().enumerate() {
            (path(&format!("loss {class}"), (0..months.len()).map(|column| outline(part, column)), "Z"))
        }
        (hover::targets(targets))
    };
    // A wide screen has room for twelve labels, and a narrow one for every third of those.
    let stride = columns.div_ceil(12);
    let labelled = months.iter().enumerate().step_by(stride);
    let ticks: Vec<Tick> = labelled
        .map(|(column, (month, _))| Tick {
            share: share(column as f64 + 0.5),
            label: month.format(MONTH),
            minor: column % (3 * stride) != 0,
        })
        .collect();
    let canvas = Canvas {
        height: 140,
        across: Across::Columns(&ticks),
        up: &up,
        unit: "MWh",
    };
    html! { figure {
        figcaption { @for (class, name, _) in PARTS { span class={ "key swatch " (class) } { (name) } } }
        (canvas.render("Lost energy by month and cause", html! {}, paths))
    } }
}

fn row(heading: &str, losses: &Losses, reporting: &Reporting) -> Markup {
    let cell = |mwh: f64| html! { td.number { (format!("{:.1}", mwh + 0.0)) } };
    html! { tr {
        th.name { (heading) }
        td.number { b { (format!("{:.1}", losses.lost_mwh())) } }
        td.number { (lost_percent(losses)) }
        @if let Some(amount) = lost_money(losses, reporting) { td.number { (amount) } }
        @for (_, _, mwh) in PARTS { (cell(mwh(losses))) }
        (cell(losses.produced_mwh))
    } }
}

fn table(months: &[Month], reporting: &Reporting) -> Markup {
    html! { div.scroll { table.losses {
        thead { tr {
            th { "Month (UTC)" } th.number { "Lost MWh" } th.number { "Share" }
            @if reporting.energy_price.is_some() { th.number { "Worth" } }
            @for (_, name, _) in PARTS { th.number { (name) } }
            th.number { "Produced" }
        } }
        tbody { @for (month, losses) in months.iter().rev() { (row(&month.format(MONTH), losses, reporting)) } }
        @if months.len() > 1 { tfoot { (row("All", &sum(months), reporting)) } }
    } } }
}

fn latest(months: &[MonthlyLosses]) -> &[MonthlyLosses] {
    &months[months.len().saturating_sub(MOST_MONTHS)..]
}

/// The totals of `months`, which are oldest first.
pub fn monthly_losses(months: &[MonthlyLosses], reporting: &Reporting) -> Markup {
    let totals: Vec<Month> = latest(months)
        .iter()
        .map(|month| (month.month, month.total))
        .collect();
    html! { @if totals.is_empty() {
        p.soft { "No losses are known yet. They are counted on monitored rows, where a model predicts the power." }
    } @else {
        p { (sentence(&totals, reporting)) @if months.len() > totals.len() { " Earlier months are not shown." } }
        (chart(&totals, reporting))
        details open[totals.len() <= MOST_UNFOLDED_MONTHS] { summary { "Each month, in MWh" } (table(&totals, reporting)) }
        p.soft.small {
            "Losses are measured against what the healthy turbine would have made. The unknown part is what it could "
            "have made while its rows were lacking, and is not counted as lost."
        }
    } }
}

/// The report's section: the farm, and then each turbine.
pub(crate) fn render(report: &Report) -> Markup {
    html! {
        h2 #losses { "Lost energy" }
        div.card { (monthly_losses(&report.losses, &report.reporting)) }
        @for turbine in &report.turbines {
            @let of_turbine = |month: &MonthlyLosses| Some((month.month, *month.turbines.get(turbine.id())?));
            @let months: Vec<Month> = latest(&report.losses).iter().filter_map(of_turbine).collect();
            @if !months.is_empty() { details.card {
                summary { b { (turbine.id()) } " · " (sentence(&months, &report.reporting)) }
                (chart(&months, &report.reporting))
                (table(&months, &report.reporting))
            } }
        }
    }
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
