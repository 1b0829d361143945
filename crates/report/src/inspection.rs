//! The page that shows each column over time and against power, so that a wrong guess at its
//! meaning can be seen.

use maud::{Markup, html};
use rotorwatch_domain::{
    Frame, Period, Reporting, Role, Signal, Statistic, Timestamp, Watchlist, Zone, counted, stats,
};

use crate::{
    chart::{
        axis::Scale,
        canvas::{Canvas, XAxis},
        hover,
        path::dots,
        time_axis::TimeAxis,
    },
    document::document,
    watched,
    wording::{axis_title, digits, reading, words},
};

/// This share of the values at each end may lie off a plot, so that failure codes do not squeeze
/// the rest.
const OUTLYING_SHARE: f64 = 0.001;
const PLOT_HEIGHT: u32 = 130;
/// A plot is cut into this many columns, each with a tooltip.
const HOVER_COLUMNS: u32 = 24;

pub struct Inspection {
    pub signals: Vec<Signal>,
    pub watchlist: Watchlist,
    /// A sample of each turbine's rows.
    pub samples: Vec<Frame>,
    pub notes: Vec<String>,
}

impl Inspection {
    /// The page as one self-contained HTML file.
    pub fn html(&self) -> String {
        let rows: usize = self.samples.iter().map(Frame::len).sum();
        let heading = html! {
            h1 { "What the files were taken to mean" }
            p.soft {
                "The plots show a sample of " (counted(rows, "row")) " of "
                (counted(self.samples.len(), "turbine")) ". Times are UTC."
            }
        };
        let body = html! {
            (watched::render(&self.watchlist, &Reporting::default()))
            h2 #columns { "Each column" }
            p.soft {
                "A component's temperature rises with power, and the outdoor temperature follows "
                "the seasons. "
                "A counter only grows, a set-point sits at a few levels, and a vane stays near "
                "zero."
            }
            @for signal in &self.signals { (self.card(signal)) }
            @if !self.notes.is_empty() {
                h2 { "Notes" }
                div.card { ul { @for note in &self.notes { li { (note) } } } }
            }
        };
        document("Files · Rotorwatch", heading, body)
    }

    fn card(&self, signal: &Signal) -> Markup {
        let values = self.values(signal);
        let power = self.signals.iter().find(|other| other.is(Role::Power));
        let wind = self.signals.iter().find(|other| other.is(Role::WindSpeed));
        // Power against itself would show nothing.
        let other = if power == Some(signal) { wind } else { power };
        html! { div.card {
            div.heading {
                h3 { (signal.name) }
                @if self.watchlist.is_guess(&signal.name) { span.badge.warning { "guess" } }
                span.soft { (describe_role(signal)) }
            }
            @if values.iter().any(|value| value.is_finite()) {
                div.plots {
                    @if let Some(plot) = self.plot_over_time(signal, &values) { (plot) }
                    @if let Some(other) = other { (self.plot_against(signal, &values, other)) }
                }
            } @else { p.soft { "It has no values in the sample." } }
        } }
    }

    /// A signal's value in each row of all samples.
    fn values(&self, signal: &Signal) -> Vec<f32> {
        let mut values = Vec::new();
        for sample in &self.samples {
            match sample.column(&signal.name) {
                Some(column) => values.extend(column),
                None => values.resize(values.len() + sample.len(), f32::NAN),
            }
        }
        values
    }

    fn plot_over_time(&self, signal: &Signal, values: &[f32]) -> Option<Markup> {
        let periods = self.samples.iter().filter_map(Frame::period);
        let axis = TimeAxis(periods.reduce(Period::spanning)?);
        let y_axis = scale_of(values);
        let times: Vec<Timestamp> = self
            .samples
            .iter()
            .flat_map(Frame::times)
            .copied()
            .collect();
        let places = times
            .iter()
            .zip(values)
            .map(|(&time, &value)| (axis.share(time), y_axis.share(value)));

        let shares = finite_rows(values).map(|row| (row, axis.share(times[row])));
        let targets = hover::binned(HOVER_COLUMNS, shares, |rows| {
            let first = rows
                .iter()
                .map(|&row| times[row])
                .fold(Timestamp::MAX, Timestamp::min);
            format!(
                "From {} UTC\n{}",
                first.format_minute(),
                describe_spread(signal, values, rows)
            )
        });

        let x_axis = XAxis::Time {
            axis,
            zone: &Zone::default(),
            is_labelled: true,
        };
        let canvas = Canvas {
            height: PLOT_HEIGHT,
            x_axis,
            y_axis: &y_axis,
            unit: signal.unit.as_str(),
        };
        let description = format!("{} over time", signal.name);
        let paths = html! { (dots("dots", places)) (targets) };
        Some(html! { figure.narrow { (canvas.render(&description, html! {}, paths)) } })
    }

    fn plot_against(&self, signal: &Signal, values: &[f32], other: &Signal) -> Markup {
        let other_values = self.values(other);
        let x_axis = scale_of(&other_values);
        let y_axis = scale_of(values);
        let places = other_values
            .iter()
            .zip(values)
            .map(|(&x, &y)| (x_axis.share(x), y_axis.share(y)));

        let shares = finite_rows(values).map(|row| (row, x_axis.share(other_values[row])));
        let targets = hover::binned(HOVER_COLUMNS, shares, |rows| {
            let middle = stats::median(rows.iter().map(|&row| other_values[row]));
            format!(
                "Around {}\n{}",
                reading(other.unit.as_str(), middle),
                describe_spread(signal, values, rows)
            )
        });

        let title = axis_title(other.name.as_str(), &other.unit);
        let canvas = Canvas {
            height: PLOT_HEIGHT,
            x_axis: XAxis::Values(&x_axis, &title),
            y_axis: &y_axis,
            unit: signal.unit.as_str(),
        };
        let description = format!("{} against {}", signal.name, other.name);
        let paths = html! { (dots("dots", places)) (targets) };
        html! { figure { (canvas.render(&description, html! {}, paths)) } }
    }
}

fn finite_rows(values: &[f32]) -> impl Iterator<Item = usize> {
    (0..values.len()).filter(|&row| values[row].is_finite())
}

/// The median, the lowest and the highest of some rows' values.
fn describe_spread(signal: &Signal, values: &[f32], rows: &[usize]) -> String {
    let quantile = |share| stats::quantile(rows.iter().map(|&row| values[row]), share);
    let lowest = quantile(0.0);
    let median = quantile(0.5);
    let highest = quantile(1.0);
    format!(
        "median {} ({} to {})",
        reading(signal.unit.as_str(), median),
        digits(lowest),
        digits(highest)
    )
}

fn scale_of(values: &[f32]) -> Scale {
    let ends = [OUTLYING_SHARE, 1.0 - OUTLYING_SHARE]
        .map(|share| stats::quantile(values.iter().copied(), share));
    Scale::over(ends, 5).tight()
}

fn describe_role(signal: &Signal) -> String {
    let role = signal
        .role
        .map_or("no role".to_owned(), |role| words(role.as_str()));
    let statistic = if signal.statistic == Statistic::Mean {
        String::new()
    } else {
        format!(" ({})", signal.statistic)
    };
    match &signal.component {
        Some(component) => format!("{role}{statistic}, monitored as {component}"),
        None => format!("{role}{statistic}, not monitored"),
    }
}
