//! The page that sets several recipes side by side.

use std::ops::Range;

use maud::{Markup, html};
use rotorwatch_domain::{Accuracy, Evaluation, Farm, FarmId, Period, SetupResult, Signal};
use serde::Serialize;

use crate::{document::document, model_plots::calibration_plot};

#[derive(Serialize)]
pub struct Comparison {
    pub farm: FarmId,
    #[serde(skip)]
    pub signals: Vec<Signal>,
    pub monitored: Period,
    pub entrants: Vec<Standing>,
    pub notes: Vec<String>,
}

/// The results of one recipe. Shares are from 0 to 1.
#[derive(Clone, Default, Serialize)]
pub struct Standing {
    pub name: String,
    pub model: String,
    pub detector: String,
    pub power_rmse_kw: Option<f64>,
    pub power_mae_kw: Option<f64>,
    /// The mean absolute error of the temperatures that are common to all recipes that predict any.
    pub temperature_mae_k: Option<f64>,
    /// The share of the values inside the 95% band, over all the recipe's targets.
    pub coverage_95: Option<f64>,
    pub calibration_error: Option<f64>,
    /// The number of faults injected into the components that the recipe watches.
    pub faults: usize,
    pub faults_found: usize,
    pub median_delay_days: Option<f64>,
    pub yaw_faults: usize,
    pub yaw_faults_found: usize,
    pub median_yaw_minutes: Option<f64>,
    /// The number of failures in the logbook.
    pub failures: usize,
    pub failures_warned: usize,
    pub unexplained_per_turbine_year: f64,
    /// The share of the time that a watched component is under alarm.
    pub share_alarmed: f64,
    pub training_seconds: f64,
    pub bytes_per_turbine: u64,
    pub accuracy: Vec<Accuracy>,
    /// Pairs of a prediction interval's level and the share of the values inside it.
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

/// A number to plot, and its text.
struct Figure {
    value: f64,
    text: String,
}

/// A column of the table, which is also drawn as a bar chart.
struct Column {
    heading: &'static str,
    /// The title of the bar chart, and the heading's tooltip.
    title: &'static str,
    figure: fn(&Standing) -> Option<Figure>,
}

/// The `COLUMNS` that each section of the page plots.
const ACCURACY: Range<usize> = 0..2;
const CALIBRATION: Range<usize> = 2..4;
const DETECTION: Range<usize> = 4..11;
const COST: Range<usize> = 11..Standing::COLUMNS;

fn number(value: Option<f64>, decimals: usize) -> Option<Figure> {
    value.map(|value| Figure {
        value,
        text: format!("{value:.decimals$}"),
    })
}

fn percent(share: Option<f64>) -> Option<Figure> {
    share.map(|share| Figure {
        value: share,
        text: format!("{:.1}%", 100.0 * share),
    })
}

fn out_of(count: usize, total: usize) -> Option<Figure> {
    (total > 0).then(|| Figure {
        value: count as f64 / total as f64,
        text: format!("{count}/{total}"),
    })
}

const COLUMNS: [Column; Standing::COLUMNS] = [
    Column {
        heading: "Power kW",
        title: "Power, root mean square error in kW",
        figure: |standing| number(standing.power_rmse_kw, 1),
    },
    Column {
        heading: "Temp K",
        title: "Shared temperatures, mean absolute error in K",
        figure: |standing| number(standing.temperature_mae_k, 2),
    },
    Column {
        heading: "In band",
        title: "Values inside the 95% band",
        figure: |standing| percent(standing.coverage_95),
    },
    Column {
        heading: "Cal error",
        title: "Largest calibration error",
        figure: |standing| percent(standing.calibration_error),
    },
    Column {
        heading: "Found",
        title: "Slow injected faults found",
        figure: |standing| out_of(standing.faults_found, standing.faults),
    },
    Column {
        heading: "Days",
        title: "Their median delay in days",
        figure: |standing| number(standing.median_delay_days, 1),
    },
    Column {
        heading: "Yaw",
        title: "Stuck nacelles found within six hours",
        figure: |standing| out_of(standing.yaw_faults_found, standing.yaw_faults),
    },
    Column {
        heading: "Minutes",
        title: "Their median delay in minutes",
        figure: |standing| number(standing.median_yaw_minutes, 0),
    },
    Column {
        heading: "Warned",
        title: "Logged failures warned of",
        figure: |standing| out_of(standing.failures_warned, standing.failures),
    },
    Column {
        heading: "False/yr",
        title: "Unexplained alarms per turbine-year",
        figure: |standing| number(Some(standing.unexplained_per_turbine_year), 1),
    },
    Column {
        heading: "Alarmed",
        title: "Time that a component is under alarm",
        figure: |standing| percent(Some(standing.share_alarmed)),
    },
    Column {
        heading: "Train s",
        title: "Training time in seconds",
        figure: |standing| number(Some(standing.training_seconds), 1),
    },
    Column {
        heading: "kB",
        title: "Size of a turbine's model in kB",
        figure: |standing| number(Some(standing.bytes_per_turbine as f64 / 1000.0), 0),
    },
];

impl Standing {
    /// The number of the table's columns, not counting the recipe's name.
    pub const COLUMNS: usize = 13;

    pub fn heading(column: usize) -> &'static str {
        COLUMNS[column].heading
    }

    pub fn cell(&self, column: usize) -> Option<String> {
        (COLUMNS[column].figure)(self).map(|figure| figure.text)
    }

    /// The recipe's accuracy on a signal. `None` if it does not predict that signal.
    pub fn accuracy_of(&self, signal: &Signal) -> Option<&Accuracy> {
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

    /// The comparison as one self-contained HTML file.
    pub fn html(&self) -> String {
        let heading = html! {
            h1 { "Methods compared: " (self.farm) }
            p.soft {
                "Each was trained on the same earlier rows, and monitored " (self.monitored.dates())
                ". Errors are of the rows that all of them take for normal operation."
            }
        };
        let plots = |columns: Range<usize>| {
            html! {
                div.plots { @for column in &COLUMNS[columns] { (self.bars(column)) } }
            }
        };
        let body = html! {
            div.card.scroll {
                table.tight {
                    thead {
                        tr {
                            th {}
                            @for column in COLUMNS {
                                th.number title=(column.title) { (column.heading) }
                            }
                        }
                    }
                    tbody {
                        @for standing in &self.entrants {
                            tr {
                                th.name { (standing.name) }
                                @for column in 0..Standing::COLUMNS {
                                    td.number { (standing.cell(column).unwrap_or("–".to_owned())) }
                                }
                            }
                        }
                    }
                }
            }
            h2 { "Accuracy" }
            (plots(ACCURACY))
            (self.signal_table())
            h2 { "Calibration" }
            (plots(CALIBRATION))
            div.card {
                p.soft {
                    "The share of the values that each band holds, against its level. Below the "
                    "diagonal, the bands are too narrow."
                }
                div.multiples {
                    @for standing in &self.entrants {
                        (calibration_plot(&standing.name, &standing.calibration))
                    }
                }
            }
            h2 { "Detection" }
            p.soft {
                "Faults are injected into the monitored rows. Each method is judged on the "
                "components that it watches, and a finding counts only if the untouched rows do "
                "not bring it too."
            }
            (plots(DETECTION))
            h2 { "Cost" }
            (plots(COST))
            @if !self.notes.is_empty() {
                h2 { "Notes" }
                div.card { ul { @for note in &self.notes { li { (note) } } } }
            }
        };
        document(
            &format!("{} · Rotorwatch comparison", self.farm),
            heading,
            body,
        )
    }

    fn bars(&self, column: &Column) -> Markup {
        let bars: Vec<_> = self
            .entrants
            .iter()
            .filter_map(|standing| Some((&standing.name, (column.figure)(standing)?)))
            .collect();
        let longest = bars
            .iter()
            .map(|(_, figure)| figure.value)
            .fold(f64::MIN_POSITIVE, f64::max);
        html! {
            @if !bars.is_empty() {
                figure.card {
                    figcaption { b { (column.title) } }
                    div.bars {
                        @for (name, Figure { value, text }) in bars {
                            span { (name) }
                            span title={ (name) ": " (text) } {
                                i style={ "width:" (format!("{:.1}%", 100.0 * value / longest)) } {}
                            }
                            span.number { (text) }
                        }
                    }
                }
            }
        }
    }

    fn signal_table(&self) -> Markup {
        let signals = self.signals.iter().filter(|signal| {
            self.entrants
                .iter()
                .any(|standing| standing.accuracy_of(signal).is_some())
        });
        html! {
            details.card {
                summary { "Each signal's mean absolute error and root mean square error" }
                div.scroll {
                    table {
                        thead {
                            tr {
                                th { "Signal" }
                                th { "Unit" }
                                @for standing in &self.entrants { th.number { (standing.name) } }
                            }
                        }
                        tbody {
                            @for signal in signals {
                                tr {
                                    th { (signal.name) }
                                    td { (signal.unit) }
                                    @for standing in &self.entrants {
                                        td.number {
                                            @match standing.accuracy_of(signal) {
                                                Some(accuracy) => {
                                                    (format!(
                                                        "{:.2} / {:.2}",
                                                        accuracy.mae,
                                                        accuracy.rmse,
                                                    ))
                                                },
                                                None => "–",
                                            }
                                        }
                                    }
                                }
                            }
                        }
                    }
                }
            }
        }
    }
}
