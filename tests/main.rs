//! End-to-end tests, which start the real `rotorwatch` binary. They form one target, `end_to_end`.
//!
//! Three modules hold what the tests share. Read them first:
//!
//! - `binary` runs commands and servers, and reads the files that they write.
//! - `farm` is a small simulated farm with two faults. `run` is called on it once for each of
//!   `EARLY` and `WHOLE`, and tests start from copies of those states instead of training again.
//! - `checks` has assertions on text, and accessors for JSON and CSV values.
//!
//! Each other module tests one subject:
//!
//! | Subject | Modules |
//! |---|---|
//! | Commands on files | `run`, `reading`, `failures`, `evaluate`, `methods` |
//! | The services and their API | `services`, `api`, `http`, `serving`, `clients`, `feeds` |
//! | Alarms | `operators`, `stakes`, `unlike_peers`, `notifications`, `console` |
//! | Training and promotion | `portfolio`, `devices`, `year` |
//! | Results that must not change | `invariants`, `corrections` |
//! | Deployments | `production` |
//! | Stored formats and the manual | `release` |
//! | Public data sets | `real_data` |
//!
//! A test works in a folder of `target/tmp`, which is kept for inspection after a failure. Tests
//! that need real data or other programs run only with `--ignored`, and their `#[ignore]` says what
//! they need. `benchmarks/` is a separate target, `measure`.
#![allow(clippy::unwrap_used, reason = "a helper's panic is its test's failure")]

mod api;
mod binary;
mod checks;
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
