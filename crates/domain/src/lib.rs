//! The types that every other Rotorwatch crate shares, and the rules that belong to them.
//!
//! Where to start reading:
//! - Data: a [`Farm`] has [`Turbine`]s and [`Signal`]s. One turbine's ten-minute rows are a
//!   [`Frame`], and its logs are [`Event`]s. Time is a [`Timestamp`], a [`Span`] or a [`Period`].
//! - Models: a [`Job`] trains a [`Recipe`] and registers a [`ModelVersion`], which must pass the
//!   [`Gate`]. A farm's [`Policy`] says when that happens.
//! - Monitoring: a model turns rows into a [`Forecast`], from which the detector raises [`Alarm`]s.
//! - Errors: every crate reports them as an [`Error`].
//!
//! This crate depends on no other Rotorwatch crate, has no async runtime, and leaves I/O to its
//! callers. Many of its types are stored by the names of their fields and variants, so renaming one
//! of those changes a stored format.

#[macro_use]
mod vocabulary;

mod access;
mod alarm;
mod alarm_figures;
mod alarm_search;
mod annotation;
mod assessment;
mod correction;
mod coverage;
mod cursor;
mod deprecated;
mod error;
mod evaluation;
mod evaluation_spec;
mod event;
mod farm;
pub mod feed;
mod forecast;
mod frame;
mod job;
mod lone_rows;
mod losses;
mod monitoring_plan;
mod names;
pub mod notification;
mod oversight;
mod policy;
mod recipe;
mod reporting;
mod signal;
mod stake;
pub mod stats;
#[cfg(test)]
mod testing;
mod text;
mod time;
mod track_record;
mod typos;
mod unit;
mod validation;
mod version;
mod watchlist;
mod zone;

pub use access::{AccessRole, Grant, Secret, Token};
pub use alarm::{
    Action, Affected, Alarm, AlarmChange, AlarmId, AlarmKind, AlarmStep, Contribution,
    PeerComparison, PeerCurve, Peers, Severity, Verdict, Webhook,
};
pub use alarm_figures::{Band, FullLoad, Measure, Peak, Trend};
pub use alarm_search::AlarmSearch;
pub use annotation::{Annotation, Comment};
pub use assessment::Episode;
pub use correction::{Correction, Corrections, Edit, Rename, Withdrawal};
pub use coverage::{
    Coverage, CoverageDetail, FarmCoverage, GapReason, RecentRows, TurbineCoverage,
};
pub use cursor::Cursor;
#[expect(deprecated, reason = "release 0.1.0 exported them here")]
pub use deprecated::{Pruned, inert};
pub use error::{Code, Error, Result};
pub use evaluation::{
    AccuracySummary, AlarmFigures, ErrorMetrics, Evaluation, FailureNotice, FaultGroup, FaultShape,
    SetupResult, SignalAccuracy, YawTrials,
};
pub use evaluation_spec::{EvaluationSpec, Setup};
pub use event::{Cost, Event, EventId, EventKind};
pub use farm::{Asset, Farm, FarmContents, Turbine};
pub use forecast::{
    ChartTrace, Condition, Forecast, ModelChange, Reading, RowCounts, Scores, SensorTrace,
    SignalForecast, TurbineStatus,
};
pub use frame::{ColumnName, Frame};
pub use job::{Filter, Job, JobId, JobKind, JobSpec, JobState, Loss, Progress};
pub use lone_rows::RowTimes;
pub use losses::{Losses, MonthlyLosses};
pub use monitoring_plan::{MonitoringPlan, PlannedTurbine};
pub use names::{Checksum, Component, FarmId, SignalName, TokenName, TurbineId};
pub use oversight::{AuditEntry, Deed, FarmStatus, FarmSummary, Shard};
pub use policy::{FarmPlan, Policy, Promotion, Schedule, Trigger};
pub use recipe::{Count, Derived, HoldOut, Method, Pick, Positive, Recipe, Split};
pub use reporting::{Reporting, format_energy, format_money};
pub use signal::{Role, Signal, Statistic};
pub use stake::{FarmStake, Stake};
pub use text::{counted, escape_formula, first_few, hexadecimal, read_toml, thousands};
pub use time::{Period, Span, Timestamp};
pub use track_record::{LoggedFailure, TrackRecord};
pub use typos::{announce_new, announce_new_turbines, near_match};
pub use unit::Unit;
pub use version::{
    Accuracy, Contest, Gate, GateOutcome, Judgement, LeftOut, ModelRecord, ModelVersion, Move,
    MoveTarget, PruneCounts, Stage, Version,
};
pub use watchlist::{Doubt, MissingInput, Watchlist};
pub use zone::Zone;
