//! HTML pages and SVG charts, for the report files and the console.
//!
//! Start reading at [`Report::html`], which puts a farm's report together, and at [`Evidence`],
//! which chooses the charts for an alarm. [`Comparison`] and [`Inspection`] are the two other
//! pages.
//!
//! The modules form layers, and none imports from a layer above. The three pages are at the top.
//! They are made of sections, such as `alarm`, `evidence`, `trace` and `energy_losses`, most of
//! which the console uses too. At the bottom, `chart` draws axes and paths, `wording` formats
//! values, and `document` is the frame of an HTML file.
//!
//! This crate must do no I/O. Its pages must load nothing from elsewhere and need no script, and
//! all text must go through maud's escaping.

mod alarm;
mod alarms_csv;
mod chart;
mod comparison;
mod coverage;
mod deprecated;
mod document;
mod energy_losses;
mod evidence;
mod farm_report;
mod heat;
mod inspection;
mod model_plots;
mod power_curve;
mod trace;
mod track_record;
mod watched;
mod wording;

pub use alarm::{
    alarm_chips, alarm_facts, alarm_facts_for, alarm_size, alarm_stake, component_history,
    severity_badge, short_summary,
};
pub use alarms_csv::alarms_csv;
pub use comparison::{Comparison, Standing};
pub use coverage::coverage_table;
#[expect(deprecated, reason = "release 0.1.0 exported them here")]
pub use deprecated::{badge, calibration, losses};
pub use document::STYLE;
pub use energy_losses::monthly_losses;
pub use evidence::Evidence;
pub use farm_report::{Planted, Report, TurbineReport};
pub use heat::{Strip, heat_cell, heat_key, heat_strips};
pub use inspection::Inspection;
pub use model_plots::{calibration_plot, loss_plots};
pub use power_curve::{power_curve, power_curve_for};
pub use trace::Trace;
pub use track_record::track_record;
pub use wording::{dates_in, signal_label, signal_with_column};
