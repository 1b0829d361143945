//! The detector service: stores SCADA rows, has them predicted, charts the residuals, and keeps the
//! alarms.
//!
//! Storing and monitoring are separate steps. Rows are acknowledged once they are in object
//! storage, or in the local spool while that is down. A worker for each farm then brings the scores
//! and alarms up to date with what is stored. So it catches up after an outage, and replays
//! whatever came late or was corrected.
//!
//! Start reading at `startup.rs`. Then follow a row through `history/ingest.rs`, `farms/worker.rs`
//! and `monitoring/run.rs`.
//!
//! # Terms
//!
//! | Term | Meaning |
//! |---|---|
//! | segment | One Parquet file of rows or scores. A higher sequence number means a later write |
//! | window | One of the fixed 30-day periods of data by which segments are grouped |
//! | scores | Each row's stored predictions and chart levels, not the `detect` crate's scores |
//! | pass | One run of monitoring, which brings a farm's scores and alarms up to date |
//! | replay | A pass that goes back over rows that have been monitored before |
//! | step | One change in an alarm's life, such as raised, escalated or acknowledged |
//! | published alarm | An alarm as it is stored and shown, as opposed to the monitor's copy |
//! | feed | The record of when a farm's turbines last sent rows. It is not the feed program |
//!
//! # Layers
//!
//! A module uses only modules with a lower layer number.
//!
//! | Layer | Modules | Job |
//! |---|---|---|
//! | 1 | `records`, `settings` | The database's records; the configuration |
//! | 2 | `state` | Shared memory: `Detector`, and a `FarmHandle` for each farm |
//! | 3 | `alarms` | Operators' actions, subscriptions and webhooks |
//! | 3 | `history` | Storing, reading, correcting and compacting rows |
//! | 3 | `warnings` | Alarms that say that a turbine is not being watched |
//! | 3 | `observability` | Readiness checks and gauges |
//! | 4 | `monitoring` | The pass that turns stored rows into scores and alarms |
//! | 5 | `farms` | Each farm's worker; placing, moving and deleting farms |
//! | 6 | `api` | The gRPC handlers, and the routing of calls between shards |
//! | 7 | `startup` | Opening the state and starting the background tasks |
//!
//! The files within a folder have no cycles either. An operation is a free function that takes the
//! `Detector`, and a type's methods, apart from the gRPC trait's, are all in the file that defines
//! it. So a file's imports show everything that it depends on.
//!
//! The detector must not import another service, and must not let the wall clock affect the
//! monitor's results.

mod alarms;
mod api;
mod farms;
mod history;
mod monitoring;
mod observability;
mod records;
mod settings;
mod startup;
mod state;
mod warnings;

pub use self::{
    settings::{Bounds, Settings},
    startup::{start, start_with},
};
