//! Pages and charts, for the report files and the console. Nothing is loaded from elsewhere, and all text goes through
//! maud's escaping.

mod alarms;
mod alarms_csv;
mod canvas;
mod comparison;
mod coverage;
mod data;
mod evidence;
mod heat;
mod inspection;
mod models;
mod page;
mod panel;
mod plots;
mod timeline;
mod trace;
mod watched;

pub use alarms::{alarm_facts, alarm_size, badge};
pub use alarms_csv::alarms_csv;
pub use comparison::{Comparison, Standing};
pub use coverage::coverage_table;
pub use evidence::Evidence;
pub use heat::{Strip, heat_cell, heat_key, heat_strips};
pub use inspection::Inspection;
pub use page::{Planted, Report, TurbineReport};
pub use plots::{calibration, losses, peer_curves, power_curve};
pub use trace::Trace;

/// The style sheet that the pages and charts need.
pub const STYLE: &str = include_str!("style.css");
