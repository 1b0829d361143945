//! The real binary, end to end. The tests that need real data or outside programs run with `--ignored`.
#![allow(clippy::unwrap_used, reason = "a helper's panic is its test's failure")]

mod api;
mod binary;
mod clients;
mod console;
mod corrections;
mod devices;
mod evaluate;
mod failures;
mod farm;
mod feeds;
mod http;
mod invariants;
mod methods;
mod notifications;
mod operators;
mod portfolio;
mod production;
mod reading;
mod real_data;
mod release;
mod run;
mod services;
mod serving;
mod stakes;
mod unlike_peers;
mod year;
