//! Starts Rotorwatch's services in one process, and connects them to each other.
//!
//! Start reading at [`Plan`], which says what to run and where the other services are.
//! [`Plan::start`] binds the ports, starts the services and returns a running [`Platform`].
//! `rotorwatch serve` builds its plan from flags, and `rotorwatch run` uses [`Plan::private`].
//!
//! This crate parses no flags and prints nothing. It holds none of the services' logic, and the
//! services that it starts call each other only over gRPC.
//!
//! `#[compiled_once]` boxes an async function's future, so that the crates which await the function
//! do not compile it again. Nothing here is recursive, although the macro is `async_recursion`.

mod dependencies;
mod exposure;
mod interruption;
mod plan;
mod service;
mod startup;

pub use self::{
    interruption::interruption,
    plan::{FREE_PORT, Plan, parse_object_store, probe_device},
    service::Service,
    startup::Platform,
};
