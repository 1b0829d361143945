mod list;

use anyhow::{Context, Result, bail, ensure};
use futures::TryStreamExt;
use rotorwatch_domain::{Action, Alarm, Annotation, Cursor, Timestamp, Verdict, counted};
use serde::Serialize;

use crate::{
    output::{self, Format, cell, say},
    remote::{Connection, Listing},
};

#[derive(clap::Subcommand)]
pub(super) enum Alarms {
    /// List or search alarms, oldest first
    List(list::List),
    /// Print each step of each alarm as it happens, one to a line
    Follow {
        /// Start after this cursor; 0 gives every step there has been [default: from now on]
        #[arg(long, value_name = "CURSOR")]
        cursor: Option<Cursor>,
        #[command(flatten)]
        listing: Listing,
    },
    /// Show an alarm's sentence, evidence and history
    Show {
        /// The alarm's id, or its first eight or more characters
        id: String,
        #[command(flatten)]
        format: Format,
        #[command(flatten)]
        connection: Connection,
    },
    /// Record that you have seen an alarm
    #[command(visible_alias = "ack")]
    Acknowledge(Subject),
    /// Keep an alarm from the webhooks and the notifications for a while, unless it escalates
    Snooze {
        /// For how long, such as 12h or 7d, or until which date
        #[arg(long, visible_alias = "for", value_name = "WHEN", value_parser = later)]
        until: Timestamp,
        #[command(flatten)]
        subject: Subject,
    },
    /// Close an alarm, and say what was found
    Close {
        /// confirmed, false, sensor, or expected_change, which starts a new baseline for the component
        #[arg(long, value_name = "VERDICT", value_parser = |word: &str| word.replace('-', "_").parse::<Verdict>())]
        verdict: Verdict,
        #[command(flatten)]
        subject: Subject,
    },
    /// Take an alarm's verdict back
    Reopen(Subject),
    /// Write a comment on alarms
    Comment {
        /// The alarms' ids, or the first eight or more characters of each
        #[arg(value_name = "ID", required = true)]
        ids: Vec<String>,
        /// The comment
        #[arg(long, value_name = "TEXT", value_parser = clap::builder::NonEmptyStringValueParser::new())]
        text: String,
        #[command(flatten)]
        connection: Connection,
    },
    /// Say who deals with alarms, or under which work order
    #[command(group = clap::ArgGroup::new("change").required(true).multiple(true))]
    Assign {
        /// The alarms' ids, or the first eight or more characters of each
        #[arg(value_name = "ID", required = true)]
        ids: Vec<String>,
        /// Who deals with them; "" for nobody
        #[arg(long, value_name = "NAME", group = "change")]
        assignee: Option<String>,
        /// The reference in your maintenance system; "" for none
        #[arg(long, value_name = "TEXT", group = "change")]
        work_order: Option<String>,
        #[command(flatten)]
        connection: Connection,
    },
}

#[derive(clap::Args)]
pub(super) struct Subject {
    /// The alarms' ids, or the first eight or more characters of each
    #[arg(value_name = "ID", required = true)]
    ids: Vec<String>,
    /// A remark for each one's history
    #[arg(
        long,
        value_name = "TEXT",
        default_value = "",
        hide_default_value = true
    )]
    note: String,
    #[command(flatten)]
    connection: Connection,
}

/// Changes each alarm in turn, and prints how it then stands. One that fails does not stop the others.
async fn change_each(
    ids: Vec<String>,
    change: impl AsyncFn(String) -> rotorwatch_domain::Result<Alarm>,
    describe: fn(&Alarm) -> String,
) -> Result<()> {
    let count = ids.len();
    let mut failures = 0;
    for id in ids {
        match change(id).await {
            Ok(alarm) => say(format_args!(
                "{} {}: {}",
                alarm.turbine,
                alarm.component.label(),
                describe(&alarm)
            ))?,
            Err(error) if count == 1 => return Err(error.into()),
            Err(error) => {
                output::note(format_args!("error: {error}"));
                failures += 1;
            }
        }
    }
    ensure!(
        failures == 0,
        "{failures} of {count} alarms could not be changed"
    );
    Ok(())
}

impl Subject {
    async fn act(self, action: Action) -> Result<()> {
        let detector = self.connection.open()?.detector;
        change_each(
            self.ids,
            async |id| detector.act(id, action, self.note.clone()).await,
            state,
        )
        .await
    }
}

async fn annotate(ids: Vec<String>, annotation: Annotation, connection: Connection) -> Result<()> {
    let detector = connection.open()?.detector;
    change_each(
        ids,
        async |id| detector.annotate(id, annotation.clone()).await,
        handling,
    )
    .await
}

/// Its assignee, its work order, and how many comments it has.
fn handling(alarm: &Alarm) -> String {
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

pub(super) fn later(text: &str) -> Result<Timestamp> {
    match text.parse::<jiff::Span>() {
        Ok(span) => Ok(Timestamp::from_civil(
            Timestamp::now().civil().checked_add(span)?,
        )?),
        Err(_) => text
            .parse()
            .context("write a duration like 12h or 7d, or a date"),
    }
}

pub(super) const HEADER: [&str; 8] = [
    "turbine",
    "component",
    "severity",
    "kind",
    "signal",
    "size",
    "raised",
    "cleared",
];

pub(super) fn row(alarm: &Alarm) -> [String; 8] {
    [
        match alarm.affected.len() {
            0 | 1 => alarm.turbine.to_string(),
            // One word, so that scripts which split the table at spaces keep their columns.
            count => format!("{}+{}", alarm.turbine, count - 1),
        },
        alarm.component.to_string(),
        alarm.severity.to_string(),
        alarm.kind.to_string(),
        alarm.signal.to_string(),
        cell((alarm.size != 0.0).then(|| alarm.unit.show(alarm.size))),
        alarm.raised_at.minute(),
        cell(alarm.cleared_at.map(Timestamp::minute)),
    ]
}

#[derive(Serialize)]
struct Step {
    cursor: Cursor,
    #[serde(flatten)]
    alarm: Alarm,
}

impl Alarms {
    pub(super) async fn run(self) -> Result<()> {
        match self {
            Self::List(list) => list.run().await,
            Self::Show {
                id,
                format,
                connection,
            } => {
                let alarm = connection.open()?.detector.alarm(id).await?;
                if format.json {
                    output::json(&alarm)
                } else {
                    show(&alarm)
                }
            }
            Self::Acknowledge(subject) => subject.act(Action::Acknowledge).await,
            Self::Snooze { until, subject } => subject.act(Action::Snooze(until)).await,
            Self::Close { verdict, subject } => subject.act(Action::Close(verdict)).await,
            Self::Reopen(subject) => subject.act(Action::Reopen).await,
            Self::Comment {
                ids,
                text,
                connection,
            } => {
                annotate(
                    ids,
                    Annotation {
                        comment: text,
                        ..Annotation::default()
                    },
                    connection,
                )
                .await
            }
            Self::Assign {
                ids,
                assignee,
                work_order,
                connection,
            } => {
                annotate(
                    ids,
                    Annotation {
                        assignee,
                        work_order,
                        ..Annotation::default()
                    },
                    connection,
                )
                .await
            }
            Self::Follow {
                cursor,
                listing:
                    Listing {
                        farm,
                        format,
                        connection,
                    },
            } => {
                let detector = connection.open()?.detector;
                let mut cursor = if let Some(cursor) = cursor {
                    cursor
                } else {
                    detector.alarm_cursor().await?
                };
                let mut steps = detector.watch_alarms(farm.as_ref(), &cursor).await?;
                let cause = loop {
                    match steps.try_next().await {
                        Ok(Some((reached, alarm))) => {
                            cursor = reached;
                            say(if format.json {
                                serde_json::to_string(&Step {
                                    cursor: cursor.clone(),
                                    alarm,
                                })?
                            } else {
                                step_line(&cursor, &alarm)
                            })?;
                        }
                        Ok(None) => break "the detector ended the stream".to_owned(),
                        Err(error) => break error.to_string(),
                    }
                };
                bail!("{cause} (the last cursor was {cursor})")
            }
        }
    }
}

fn show(alarm: &Alarm) -> Result<()> {
    say(&alarm.summary)?;
    say(format_args!(
        "{}, {}; onset about {}; model version {}; id {}",
        alarm.severity,
        state(alarm),
        alarm.onset.minute(),
        alarm.model_version,
        alarm.id
    ))?;
    if let Some(stake) = &alarm.stake {
        say(format_args!(
            "At stake: {}. That is {}",
            stake.show(&alarm.currency),
            stake.reason
        ))?;
    }
    if !alarm.comments.is_empty() {
        say(handling(alarm))?;
    }
    say("")?;
    output::table(
        ["signal", "departure"],
        alarm
            .contributions
            .iter()
            .map(|part| [part.signal.to_string(), part.unit.show(part.size)]),
    )?;
    say("")?;
    output::table(
        ["time", "step", "by", "note"],
        alarm.history.iter().map(|change| {
            [
                change.at.minute(),
                change.step.to_string(),
                change.by.clone(),
                change.note.clone(),
            ]
        }),
    )?;
    if alarm.comments.is_empty() {
        return Ok(());
    }
    say("")?;
    output::table(
        ["time", "by", "comment"],
        alarm.comments.iter().map(|comment| {
            [
                comment.at.minute(),
                comment.by.clone(),
                comment.text.clone(),
            ]
        }),
    )
}

fn state(alarm: &Alarm) -> String {
    alarm.standing(Timestamp::now())
}

fn step_line(cursor: &Cursor, alarm: &Alarm) -> String {
    let last = alarm.history.last();
    format!(
        "{cursor}  {}  {}  {}  {}  {}",
        cell(last.map(|last| last.at.minute())),
        cell(last.map(|last| last.step)),
        alarm.severity,
        alarm.farm,
        alarm.summary
    )
}
