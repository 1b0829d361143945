//! `rotorwatch alarms`: reading alarms, and acting on them.

mod change;
mod follow;
mod list;
mod show;

use anyhow::Result;
use clap::{ArgGroup, builder::NonEmptyStringValueParser};
use rotorwatch_domain::{Action, Alarm, Annotation, Timestamp, Verdict, counted};

use self::change::{ActionFlags, annotate};
pub(super) use self::list::print_run_table;
use crate::flags::{ConnectionFlags, parse_deadline};

#[derive(clap::Subcommand)]
pub(super) enum Alarms {
    /// List or search alarms, oldest first
    List(list::List),
    /// Print each step of each alarm as it happens, one per line
    Follow(follow::Follow),
    /// Show an alarm's summary, evidence and history
    Show(show::Show),
    /// Record that you have seen an alarm
    #[command(visible_alias = "ack")]
    Acknowledge(ActionFlags),
    /// Mute an alarm's webhooks and notifications for a while, unless it escalates
    Snooze {
        /// For how long, such as 12h or 7d, or until which date
        #[arg(long, visible_alias = "for", value_name = "WHEN", value_parser = parse_deadline)]
        until: Timestamp,
        #[command(flatten)]
        alarms: ActionFlags,
    },
    /// Close an alarm, and say what was found
    Close {
        /// What was found: confirmed, false, sensor, or expected_change, which starts a new
        /// baseline for the component
        #[arg(long, value_name = "VERDICT", value_parser = parse_verdict)]
        verdict: Verdict,
        #[command(flatten)]
        alarms: ActionFlags,
    },
    /// Take back an alarm's verdict
    Reopen(ActionFlags),
    /// Write a comment on alarms
    Comment {
        /// The alarms' ids, or the first eight or more characters of each
        #[arg(value_name = "ID", required = true)]
        ids: Vec<String>,
        /// The comment
        #[arg(long, value_name = "TEXT", value_parser = NonEmptyStringValueParser::new())]
        text: String,
        #[command(flatten)]
        connection: ConnectionFlags,
    },
    /// Assign alarms to someone, or to a work order
    #[command(group = ArgGroup::new("change").required(true).multiple(true))]
    Assign {
        /// The alarms' ids, or the first eight or more characters of each
        #[arg(value_name = "ID", required = true)]
        ids: Vec<String>,
        /// Who deals with the alarms; "" for nobody
        #[arg(long, value_name = "NAME", group = "change")]
        assignee: Option<String>,
        /// The reference in your maintenance system; "" for none
        #[arg(long, value_name = "TEXT", group = "change")]
        work_order: Option<String>,
        #[command(flatten)]
        connection: ConnectionFlags,
    },
}

/// Accepts a hyphen in place of an underscore.
fn parse_verdict(text: &str) -> rotorwatch_domain::Result<Verdict> {
    text.replace('-', "_").parse()
}

impl Alarms {
    pub(super) async fn run(self) -> Result<()> {
        match self {
            Self::List(command) => command.run().await,
            Self::Follow(command) => command.run().await,
            Self::Show(command) => command.run().await,
            Self::Acknowledge(alarms) => alarms.act(Action::Acknowledge).await,
            Self::Snooze { until, alarms } => alarms.act(Action::Snooze(until)).await,
            Self::Close { verdict, alarms } => alarms.act(Action::Close(verdict)).await,
            Self::Reopen(alarms) => alarms.act(Action::Reopen).await,
            Self::Comment {
                ids,
                text,
                connection,
            } => {
                let annotation = Annotation {
                    comment: text,
                    ..Annotation::default()
                };
                annotate(ids, annotation, connection).await
            }
            Self::Assign {
                ids,
                assignee,
                work_order,
                connection,
            } => {
                let annotation = Annotation {
                    assignee,
                    work_order,
                    ..Annotation::default()
                };
                annotate(ids, annotation, connection).await
            }
        }
    }
}

/// The alarm's current state, in words.
fn describe_state(alarm: &Alarm) -> String {
    alarm.status(Timestamp::now())
}

/// The alarm's assignee, its work order, and the number of its comments.
fn describe_annotations(alarm: &Alarm) -> String {
    let mut parts = Vec::new();
    if !alarm.assignee.is_empty() {
        parts.push(format!("assigned to {}", alarm.assignee));
    }
    if !alarm.work_order.is_empty() {
        parts.push(format!("work order {}", alarm.work_order));
    }
    parts.push(counted(alarm.comments.len(), "comment"));
    parts.join(", ")
}
