//! The text of a notification, and sending it by mail, Slack or Microsoft Teams.
//!
//! `batch` and `digest` compose a `message::Message`, which is plain text. The `notifier::Notifier`
//! has `mail`, `slack` or `teams` format it, and sends it. Nothing here reads the records.

mod alarm_entry;
pub(crate) mod batch;
pub(crate) mod destination;
pub(crate) mod digest;
mod http;
pub(crate) mod mail;
pub(crate) mod message;
pub(crate) mod notifier;
pub(crate) mod public_url;
mod slack;
mod smtp_url;
mod teams;
#[cfg(test)]
mod test_messages;
