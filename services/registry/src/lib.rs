//! The registry: the service that keeps the record of farms, turbines, events, corrections,
//! policies, jobs and model versions. It also submits scheduled jobs and sends the notifications.
//!
//! The modules form layers. Each uses only those below it in this table, and the files within a
//! folder do not depend on each other in a circle either.
//!
//! | Layer | Job |
//! |---|---|
//! | `startup` | Opens the registry, spawns its background tasks and adds its gRPC services |
//! | `handlers` | Convert a request, check the caller's farms, and call the layers below |
//! | `notifications` | The tasks that deliver each channel's messages and digests |
//! | `operations` | Async work that takes several writes, the object store or the detector |
//! | `transactions` | Rules that change several kinds of record in one write, such as promotion |
//! | `state` | `Registry`, which all tasks share, with its clock and the jobs' leases |
//! | `events` | Logbook and status events, in the records and archived in object storage |
//! | `records` | The database's tables, with one file for each kind of record |
//! | `messages` | The text of a notification, and sending it by mail, Slack or Teams |
//!
//! Start reading at `state::Registry`. Then follow a job. A user submits it through
//! `handlers::registry::jobs`, or `operations::scheduler` does when a schedule or a trigger calls
//! for it. A trainer claims and completes it through `handlers::registry::trainers`, by the rules
//! of `transactions::job_queue`. `transactions::promotion` then decides which of its models go
//! live.
//!
//! The *records* are the registry's database. An *artifact* is a file in object storage that is
//! named by its checksum, such as a model. A *verdict* here is the gate's result for a model, not
//! an operator's decision on an alarm.
//!
//! A type's inherent methods are all in the file that defines it. Higher layers take `Registry` as
//! an argument, so that a file's imports show everything that the file depends on.
//!
//! The registry must not train or run a model, store rows, or import another service's crate.

mod deprecated;
mod events;
mod handlers;
mod messages;
mod notifications;
mod operations;
mod records;
mod startup;
mod state;
#[cfg(test)]
mod testing;
#[cfg(test)]
mod tests;
mod transactions;

#[expect(deprecated, reason = "release 0.1.0 exported it here")]
pub use crate::deprecated::Patience;
pub use crate::{
    messages::{
        mail::{Mailer, SmtpSettings},
        notifier::NotificationSettings,
        public_url::PublicUrl,
    },
    startup::{Options, Settings, start, start_with},
    state::{clock::Clock, leases::LeaseSettings, retention::Retention},
};
