//! Pages and charts, for the report files and the console. Nothing is loaded from elsewhere, and all text goes through
//! maud's escaping.

mod alarm;
mod alarms;
mod alarms_csv;
mod canvas;
mod comparison;
mod coverage;
mod data;
mod energy_losses;
mod evidence;
mod heat;
mod hover;
mod inspection;
mod models;
mod page;
mod panel;
mod plots;
mod power_curve;
mod time_axis;
mod timeline;
mod trace;
mod track_record;
mod watched;
mod wording;

pub use alarm::{
    alarm_facts, alarm_facts_for, alarm_glance, alarm_past, alarm_size, alarm_stake, badge,
    short_summary,
};
pub use alarms_csv::alarms_csv;
pub use comparison::{Comparison, Standing};
pub use coverage::coverage_table;
pub use energy_losses::monthly_losses;
pub use evidence::Evidence;
pub use heat::{Strip, heat_cell, heat_key, heat_strips};
pub use inspection::Inspection;
pub use page::{Planted, Report, TurbineReport};
pub use plots::{calibration, losses};
pub use power_curve::{power_curve, power_curve_for};
pub use trace::Trace;
pub use track_record::track_record;
pub use wording::{dates_in, signal_label, signal_with_column};

/// The style sheet that the pages and charts need.
pub const STYLE: &str = include_str!("style.css");
