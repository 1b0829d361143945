//! The page that sets several recipes side by side.

use maud::{Markup, html};
use rotorwatch_domain::{Accuracy, Evaluation, Farm, FarmId, Period, SetupResult, Signal};
use serde::Serialize;

use crate::{calibration, page::document};

#[derive(Serialize)]
pub struct Comparison {
    pub farm: FarmId,
    #[serde(skip)]
    pub signals: Vec<Signal>,
    pub monitored: Period,
    pub entrants: Vec<Standing>,
    pub notes: Vec<String>,
}

/// How one recipe did. Shares are from 0 to 1.
#[derive(Clone, Default, Serialize)]
pub struct Standing {
    pub name: String,
    pub model: String,
    pub detector: String,
    pub power_rmse_kw: Option<f64>,
    pub power_mae_kw: Option<f64>,
    /// Over the temperatures that all predict who predict any.
    pub temperature_mae_k: Option<f64>,
    /// Of all its targets together.
    pub coverage_95: Option<f64>,
    pub calibration_error: Option<f64>,
    /// Those injected into the components that it watches.
    pub faults: usize,
    pub faults_found: usize,
    pub median_delay_days: Option<f64>,
    pub yaw_faults: usize,
    pub yaw_faults_found: usize,
    pub median_yaw_minutes: Option<f64>,
    /// From the logbook.
    pub failures: usize,
    pub failures_warned: usize,
    pub unexplained_per_turbine_year: f64,
    /// Of the time, for a component that it watches.
    pub share_alarmed: f64,
    pub training_seconds: f64,
    pub bytes_per_turbine: u64,
    pub accuracy: Vec<Accuracy>,
    /// Each interval's level, and the share of the values that it holds.
    pub calibration: Vec<(f64, f64)>,
}

impl From<&SetupResult> for Standing {
    fn from(result: &SetupResult) -> Self {
        let summary = &result.accuracy_summary;
        let accuracy = result.accuracy.iter().map(|signal| Accuracy {
            signal: signal.signal.clone(),
            rows: signal.metrics.rows,
            mae: signal.metrics.mae,
            rmse: signal.metrics.rmse,
            r2: signal.metrics.r2,
            coverage: signal.metrics.coverage_95,
        });
        let mut accuracy: Vec<Accuracy> = accuracy.collect();
        accuracy.sort_by(|a, b| a.signal.cmp(&b.signal));
        Self {
            name: result.name.clone(),
            model: result.model.clone(),
            detector: result.detector.clone(),
            power_rmse_kw: summary.power_rmse_kw,
            power_mae_kw: summary.power_mae_kw,
            temperature_mae_k: summary.temperature_mae_k,
            coverage_95: summary.coverage_95,
            calibration_error: summary.calibration_error,
            faults: result.faults.faults as usize,
            faults_found: result.faults.found as usize,
            median_delay_days: result.faults.median_delay_days.map(f64::from),
            yaw_faults: result.yaw.faults as usize,
            yaw_faults_found: result.yaw.found as usize,
            median_yaw_minutes: result.yaw.median_minutes,
            failures: result.alarms.failures as usize,
            failures_warned: result.alarms.failures_warned as usize,
            unexplained_per_turbine_year: result.alarms.unexplained_per_turbine_year,
            share_alarmed: result.share_alarmed.unwrap_or(f64::NAN),
            training_seconds: result.training_seconds,
            bytes_per_turbine: result.bytes_per_turbine,
            accuracy,
            calibration: summary.calibration.clone(),
        }
    }
}

/// A figure to plot, and how it reads.
type Figure = Option<(f64, String)>;

/// Its heading, its plot's title, and its figure.
type Column = (&'static str, &'static str, fn(&Standing) -> Figure);

fn number(value: Option<f64>, decimals: usize) -> Figure {
    value.map(|value| (value, format!("{value:.decimals$}")))
}

fn percent(share: Option<f64>) -> Figure {
    share.map(|share| (share, format!("{:.1}%", 100.0 * share)))
}

fn out_of(found: usize, all: usize) -> Figure {
    (all > 0).then(|| (found as f64 / all as f64, format!("{found}/{all}")))
}

const COLUMNS: [Column; Standing::COLUMNS] = [
    ("Power kW", "Power, root mean square error in kW", |own| {
        number(own.power_rmse_kw, 1)
    }),
    (
        "Temp K",
        "Shared temperatures, mean absolute error in K",
        |own| number(own.temperature_mae_k, 2),
    ),
    ("In band", "Values inside the 95% band", |own| {
        percent(own.coverage_95)
    }),
    ("Cal error", "Largest calibration error", |own| {
        percent(own.calibration_error)
    }),
    ("Found", "Slow injected faults found", |own| {
        out_of(own.faults_found, own.faults)
    }),
    ("Days", "Their median delay in days", |own| {
        number(own.median_delay_days, 1)
    }),
    ("Yaw", "Stuck nacelles found within six hours", |own| {
        out_of(own.yaw_faults_found, own.yaw_faults)
    }),
    ("Minutes", "Their median delay in minutes", |own| {
        number(own.median_yaw_minutes, 0)
    }),
    ("Warned", "Logged failures warned of", |own| {
        out_of(own.failures_warned, own.failures)
    }),
    ("False/yr", "Unexplained alarms per turbine-year", |own| {
        number(Some(own.unexplained_per_turbine_year), 1)
    }),
    ("Alarmed", "Time that a component is under alarm", |own| {
        percent(Some(own.share_alarmed))
    }),
    ("Train s", "Training time in seconds", |own| {
        number(Some(own.training_seconds), 1)
    }),
    ("kB", "Size of a turbine's model in kB", |own| {
        number(Some(own.bytes_per_turbine as f64 / 1000.0), 0)
    }),
];

impl Standing {
    /// Of the table, after the name.
    pub const COLUMNS: usize = 13;

    pub fn heading(column: usize) -> &'static str {
        COLUMNS[column].0
    }

    pub fn cell(&self, column: usize) -> Option<String> {
        COLUMNS[column].2(self).map(|(_, text)| text)
    }

    pub fn of(&self, signal: &Signal) -> Option<&Accuracy> {
        self.accuracy
            .iter()
            .find(|accuracy| accuracy.signal == signal.name)
    }
}

impl Comparison {
    pub fn new(farm: &Farm, evaluation: &Evaluation, notes: &[String]) -> Self {
        Self {
            farm: farm.id.clone(),
            signals: farm.signals.clone(),
            monitored: evaluation.monitored,
            entrants: evaluation.setups.iter().map(Standing::from).collect(),
            notes: notes.to_vec(),
        }
    }

    /// One self-contained HTML file.
    pub fn html(&self) -> String {
        let heading = html! {
            h1 { "Methods compared: " (self.farm) }
            p.soft { "Each was trained on the same earlier rows, and monitored " (self.monitored.dates()) ". Errors are of the rows that all of them take for normal operation." }
        };
        let plots = |columns: &[Column]| html! { div.plots { @for (_, title, figure) in columns { (self.bars(title, *figure)) } } };
        let body = html! {
            div.card.scroll { table.tight {
                thead { tr { th {} @for (heading, title, _) in COLUMNS { th.number title=(title) { (heading) } } } }
                tbody { @for own in &self.entrants {
                    tr { th.name { (own.name) } @for column in 0..Standing::COLUMNS { td.number { (own.cell(column).unwrap_or("–".to_owned())) } } }
                } }
            } }
            h2 { "Accuracy" }
            (plots(&COLUMNS[..2]))
            (self.each_signal())
            h2 { "Calibration" }
            (plots(&COLUMNS[2..4]))
            div.card {
                p.soft { "The share of the values that each band holds, against its level. Below the diagonal, the bands are too narrow." }
                div.multiples { @for own in &self.entrants { (calibration(&own.name, &own.calibration)) } }
            }
            h2 { "Detection" }
            p.soft { "Faults are injected into the monitored rows. Each method is judged on the components that it watches, and a finding counts only if the untouched rows do not bring it too." }
            (plots(&COLUMNS[4..11]))
            h2 { "Cost" }
            (plots(&COLUMNS[11..]))
            @if !self.notes.is_empty() { h2 { "Notes" } div.card { ul { @for note in &self.notes { li { (note) } } } } }
        };
        document(
            &format!("{} · Rotorwatch comparison", self.farm),
            heading,
            body,
        )
    }

    fn bars(&self, title: &str, figure: fn(&Standing) -> Figure) -> Markup {
        let bars: Vec<_> = self
            .entrants
            .iter()
            .filter_map(|own| Some((&own.name, figure(own)?)))
            .collect();
        let longest = bars
            .iter()
            .map(|(_, (value, _))| *value)
            .fold(f64::MIN_POSITIVE, f64::max);
        html! { @if !bars.is_empty() {
            figure.card {
                figcaption { b { (title) } }
                div.bars { @for (name, (value, text)) in bars {
                    span { (name) } span title={ (name) ": " (text) } { i style={ "width:" (format!("{:.1}%", 100.0 * value / longest)) } {} } span.number { (text) }
                } }
            }
        } }
    }

    fn each_signal(&self) -> Markup {
        let signals = self
            .signals
            .iter()
            .filter(|signal| self.entrants.iter().any(|own| own.of(signal).is_some()));
        html! { details.card {
            summary { "Each signal's mean absolute error and root mean square error" }
            div.scroll { table {
                thead { tr { th { "Signal" } th { "Unit" } @for own in &self.entrants { th.number { (own.name) } } } }
                tbody { @for signal in signals { tr {
                    th { (signal.name) } td { (signal.unit) }
                    @for own in &self.entrants { td.number { (own.of(signal).map_or("–".to_owned(), |own| format!("{:.2} / {:.2}", own.mae, own.rmse))) } }
                } } }
            } }
        } }
    }
}
