//! Turns a farm's history into scores and alarms.
//!
//! The results are a function of that history: the rows, events, models and verdicts, each with its
//! time in the data. A *pass* brings the results up to date. It finds the earliest time from which
//! anything has changed, starts from the checkpoint before that time, and *walks* through the rows
//! to their end. In the simplest case there are only new rows in order, and the pass starts where
//! the last one ended.
//!
//! A pass writes its scores and checkpoints first, and then commits its alarms and its progress
//! together. An interrupted pass is repeated from the last commit.
//!
//! Start at `run.rs`. Each file uses only files that are listed below it.
//!
//! | File | Job |
//! |---|---|
//! | `run.rs` | The steps of a pass, in order |
//! | `inputs.rs` | Bringing the turbines, models and corrections into the pass |
//! | `commit.rs` | The atomic write that stores a pass's results |
//! | `pass.rs` | The state that those steps share |
//! | `rewind.rs` | How far back a pass must go |
//! | `new_rows.rs` | Where the new rows end, and which of them are late |
//! | `walk.rs` | Taking the monitor through the rows |
//! | `source.rs` | The rows and predictions that the walk gives the driver |
//! | `models.rs` | Loading models, and replacing those that are unusable |
//! | `checkpoints.rs` | When checkpoints are made, and which are kept |
//! | `scores.rs` | Writing the scores over the earlier ones |
//! | `publishing.rs` | Matching the monitor's alarms with the published ones |
//! | `announcement.rs` | The steps that subscribers get for one alarm |
//! | `upgrade.rs` | Converting the state of earlier formats |

mod announcement;
mod checkpoints;
mod commit;
mod inputs;
mod models;
mod new_rows;
mod pass;
mod publishing;
mod rewind;
pub(crate) mod run;
mod scores;
mod source;
mod upgrade;
mod walk;
