use anyhow::{Context, Result, bail};
use futures::TryStreamExt;
use rotorwatch_domain::{Action, Alarm, Cursor, Timestamp, TurbineId, Verdict};
use rotorwatch_rpc::AlarmFilter;
use serde::Serialize;

use crate::{
    output::{self, Format, cell, say},
    remote::{Connection, Listing},
};

#[derive(clap::Subcommand)]
pub(super) enum Alarms {
    /// List alarms, oldest first
    List {
        /// Only this turbine's
        #[arg(long, value_name = "NAME")]
        turbine: Option<TurbineId>,
        /// Only those that are neither cleared nor closed
        #[arg(long)]
        open: bool,
        #[command(flatten)]
        listing: Listing,
    },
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
    /// Keep an alarm from the webhooks for a while, unless it escalates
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
}

#[derive(clap::Args)]
pub(super) struct Subject {
    /// The alarm's id, or its first eight or more characters
    id: String,
    /// A remark for its history
    #[arg(long, value_name = "TEXT", default_value = "", hide_default_value = true)]
    note: String,
    #[command(flatten)]
    connection: Connection,
}

impl Subject {
    async fn act(self, action: Action) -> Result<()> {
        let alarm = self.connection.open()?.detector.act(self.id, action, self.note).await?;
        say(format_args!("{} {}: {}", alarm.turbine, alarm.component.label(), state(&alarm)))
    }
}

pub(super) fn later(text: &str) -> Result<Timestamp> {
    match text.parse::<jiff::Span>() {
        Ok(span) => Ok(Timestamp::from_civil(Timestamp::now().civil().checked_add(span)?)?),
        Err(_) => text.parse().context("write a duration like 12h or 7d, or a date"),
    }
}

pub(super) const HEADER: [&str; 8] =
    ["turbine", "component", "severity", "kind", "signal", "size", "raised", "cleared"];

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
            Self::List { turbine, open, listing: Listing { farm, format, connection } } => {
                let alarms = connection
                    .open()?
                    .detector
                    .alarms(&AlarmFilter { farm, turbine, open_only: open })
                    .await?;
                format.list(
                    &alarms,
                    ["id", "farm", "turbine", "component", "severity", "kind", "size", "raised", "state"],
                    |alarm| {
                        let [turbine, component, severity, kind, _, size, raised, _] = row(alarm);
                        [
                            alarm.id.to_string()[..8].to_owned(),
                            alarm.farm.to_string(),
                            turbine,
                            component,
                            severity,
                            kind,
                            size,
                            raised,
                            state(alarm),
                        ]
                    },
                )
            }
            Self::Show { id, format, connection } => {
                let alarm = connection.open()?.detector.alarm(id).await?;
                if format.json { output::json(&alarm) } else { show(&alarm) }
            }
            Self::Acknowledge(subject) => subject.act(Action::Acknowledge).await,
            Self::Snooze { until, subject } => subject.act(Action::Snooze(until)).await,
            Self::Close { verdict, subject } => subject.act(Action::Close(verdict)).await,
            Self::Reopen(subject) => subject.act(Action::Reopen).await,
            Self::Follow { cursor, listing: Listing { farm, format, connection } } => {
                let detector = connection.open()?.detector;
                let mut cursor =
                    if let Some(cursor) = cursor { cursor } else { detector.alarm_cursor().await? };
                let mut steps = detector.watch_alarms(farm.as_ref(), &cursor).await?;
                let cause = loop {
                    match steps.try_next().await {
                        Ok(Some((reached, alarm))) => {
                            cursor = reached;
                            say(if format.json {
                                serde_json::to_string(&Step { cursor: cursor.clone(), alarm })?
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
    say("")?;
    output::table(
        ["signal", "departure"],
        alarm.contributions.iter().map(|part| [part.signal.to_string(), part.unit.show(part.size)]),
    )?;
    say("")?;
    output::table(
        ["time", "step", "by", "note"],
        alarm.history.iter().map(|change| {
            [change.at.minute(), change.step.to_string(), change.by.clone(), change.note.clone()]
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
