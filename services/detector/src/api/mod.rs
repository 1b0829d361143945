//! The gRPC API.
//!
//! `service.rs` maps each method to a handler in `rows.rs`, `farms.rs`, `summaries.rs`, `alarms.rs`
//! or `webhooks.rs`. A handler converts the request, calls an operation, and converts the answer.
//! The server has already checked the caller's role; `call.rs` checks which farms the caller may
//! see, and finds the shard that answers.

mod alarms;
mod call;
mod farms;
mod listing;
mod rows;
mod service;
mod summaries;
mod webhooks;
