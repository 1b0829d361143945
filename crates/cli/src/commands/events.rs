//! `rotorwatch events`: a farm's repairs, failures and status log entries.

use anyhow::Result;
use rotorwatch_domain::{Component, Event, EventId, EventKind, Period, Timestamp, TurbineId};
use rotorwatch_rpc::EventFilter;
use rotorwatch_workflows::events::{self, EventEdit};
use serde::Serialize;

use super::corrections::print_and_wait;
use crate::{
    flags::{ChangeFlags, FarmFlags},
    output::{Format, cell, say, short_id},
};

#[derive(clap::Subcommand)]
pub(super) enum Events {
    /// Log a repair, a failure or a stop. A repair starts a new baseline for its component
    Add(Add),
    /// List a farm's events
    List(List),
    /// Change an event. Whatever you do not give stays as it is
    Edit(Edit),
    /// Delete the events that match all of the given conditions
    Delete(Delete),
}

impl Events {
    pub(super) async fn run(self) -> Result<()> {
        match self {
            Self::Add(command) => command.run().await,
            Self::List(command) => command.run().await,
            Self::Edit(command) => command.run().await,
            Self::Delete(command) => command.run().await,
        }
    }
}

#[derive(clap::Args)]
pub(super) struct Add {
    /// What happened: repair, failure, maintenance, forced_outage, stop, standby, warning or
    /// curtailment
    kind: EventKind,
    /// The turbine that it happened on
    #[arg(long, value_name = "NAME")]
    turbine: TurbineId,
    /// The component as alarms name it, such as gearbox
    #[arg(long, value_name = "NAME", required_if_eq("kind", "repair"))]
    component: Option<Component>,
    /// When it happened or began
    #[arg(long, value_name = "TIME")]
    at: Timestamp,
    /// When it ended
    #[arg(long, value_name = "TIME")]
    end: Option<Timestamp>,
    /// What was found or done
    #[arg(
        long,
        value_name = "TEXT",
        default_value = "",
        hide_default_value = true
    )]
    note: String,
    #[command(flatten)]
    target: FarmFlags,
}

impl Add {
    async fn run(self) -> Result<()> {
        let (remote, farm) = self.target.open().await?;
        let event = Event {
            turbine: self.turbine,
            kind: self.kind,
            component: self.component,
            start: self.at,
            end: self.end,
            text: self.note,
        };
        events::add(&remote, &farm, event).await?;
        say("Logged.")
    }
}

#[derive(clap::Args)]
pub(super) struct List {
    /// Only this turbine
    #[arg(long, value_name = "NAME")]
    turbine: Option<TurbineId>,
    #[command(flatten)]
    format: Format,
    #[command(flatten)]
    target: FarmFlags,
}

impl List {
    async fn run(self) -> Result<()> {
        let (remote, farm) = self.target.open().await?;
        let mut events = remote
            .registry
            .events_of(&farm, self.turbine.as_ref(), Period::ALWAYS)
            .await?;
        events.sort_by_key(|event| event.start);

        let listed: Vec<ListedEvent> = events.into_iter().map(ListedEvent::new).collect();
        let header = ["turbine", "kind", "component", "start", "end", "text", "id"];
        self.format.list(&listed, header, ListedEvent::row)
    }
}

#[derive(Serialize)]
struct ListedEvent {
    #[serde(flatten)]
    event: Event,
    id: EventId,
}

impl ListedEvent {
    fn new(event: Event) -> Self {
        let id = event.id();
        Self { event, id }
    }

    fn row(&self) -> [String; 7] {
        let event = &self.event;
        [
            event.turbine.to_string(),
            event.kind.to_string(),
            cell(event.component.as_ref()),
            event.start.format_minute(),
            cell(event.end.map(Timestamp::format_minute)),
            event.text.clone(),
            short_id(self.id),
        ]
    }
}

#[derive(clap::Args)]
pub(super) struct Edit {
    /// The event's id, or its first eight or more characters
    id: String,
    /// What happened
    #[arg(long, value_name = "KIND")]
    kind: Option<EventKind>,
    /// The turbine that it happened on
    #[arg(long, value_name = "NAME")]
    turbine: Option<TurbineId>,
    /// The component as alarms name it, such as gearbox
    #[arg(long, value_name = "NAME")]
    component: Option<Component>,
    /// When it happened or began
    #[arg(long, value_name = "TIME")]
    at: Option<Timestamp>,
    /// When it ended
    #[arg(long, value_name = "TIME")]
    end: Option<Timestamp>,
    /// What was found or done
    #[arg(long, value_name = "TEXT")]
    note: Option<String>,
    #[command(flatten)]
    change: ChangeFlags,
}

impl Edit {
    async fn run(self) -> Result<()> {
        let (remote, farm) = self.change.target.open().await?;
        let edit = EventEdit {
            id: self.id,
            turbine: self.turbine,
            kind: self.kind,
            component: self.component,
            start: self.at,
            end: self.end,
            text: self.note,
            dry_run: self.change.dry_run,
        };
        let changes = edit.submit(&remote, &farm).await?;
        print_and_wait(&remote, &farm, &changes, &self.change).await
    }
}

#[derive(clap::Args)]
pub(super) struct Delete {
    /// The events' ids, or the first eight or more characters of each
    #[arg(value_name = "ID")]
    ids: Vec<String>,
    /// Only this turbine
    #[arg(long, value_name = "NAME")]
    turbine: Option<TurbineId>,
    /// Only this kind of event
    #[arg(long, value_name = "KIND")]
    kind: Option<EventKind>,
    /// Only events that last until this time or later
    #[arg(long, value_name = "TIME")]
    from: Option<Timestamp>,
    /// Only events that begin before this time
    #[arg(long, value_name = "TIME")]
    until: Option<Timestamp>,
    #[command(flatten)]
    change: ChangeFlags,
}

impl Delete {
    async fn run(self) -> Result<()> {
        let (remote, farm) = self.change.target.open().await?;
        let filter = EventFilter {
            ids: self.ids,
            turbine: self.turbine,
            kind: self.kind,
            period: Period::between(self.from, self.until),
        };
        let changes = remote
            .registry
            .delete_events(&farm, filter, self.change.dry_run)
            .await?;
        print_and_wait(&remote, &farm, &changes, &self.change).await
    }
}
