use anyhow::{Result, bail};
use rotorwatch_domain::{Component, Event, EventId, EventKind, Period, Timestamp, TurbineId};
use rotorwatch_rpc::EventFilter;
use serde::Serialize;

use super::corrections::Change;
use crate::{
    output::{Format, cell, say},
    remote::OnFarm,
};

#[derive(clap::Subcommand)]
pub(super) enum Events {
    /// Log a repair, a failure or a stop. A repair starts a new baseline for its component
    Add {
        /// repair, failure, maintenance, forced_outage, stop, standby, warning or curtailment
        kind: EventKind,
        /// Where it happened
        #[arg(long, value_name = "NAME")]
        turbine: TurbineId,
        /// As alarms name it, such as gearbox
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
        target: OnFarm,
    },
    /// List a farm's events
    List {
        /// Only this turbine's
        #[arg(long, value_name = "NAME")]
        turbine: Option<TurbineId>,
        #[command(flatten)]
        format: Format,
        #[command(flatten)]
        target: OnFarm,
    },
    /// Change an event. What is not given stays as it is
    Edit(EditEvent),
    /// Delete the events that meet all that is given
    Delete {
        /// Their ids, or the first eight or more characters of each
        #[arg(value_name = "ID")]
        ids: Vec<String>,
        /// Only this turbine's
        #[arg(long, value_name = "NAME")]
        turbine: Option<TurbineId>,
        /// Only those of this kind
        #[arg(long, value_name = "KIND")]
        kind: Option<EventKind>,
        /// Only those that last until this time or later
        #[arg(long, value_name = "TIME")]
        from: Option<Timestamp>,
        /// Only those that begin before this time
        #[arg(long, value_name = "TIME")]
        until: Option<Timestamp>,
        #[command(flatten)]
        change: Change,
    },
}

#[derive(clap::Args)]
pub(super) struct EditEvent {
    /// The event's id, or its first eight or more characters
    id: String,
    /// What it was
    #[arg(long, value_name = "KIND")]
    kind: Option<EventKind>,
    /// Where it happened
    #[arg(long, value_name = "NAME")]
    turbine: Option<TurbineId>,
    /// As alarms name it, such as gearbox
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
    change: Change,
}

impl EditEvent {
    async fn run(self) -> Result<()> {
        let (remote, farm) = self.change.target.open().await?;
        let start_of_id = self.id.to_lowercase();
        let events = remote.registry.events(&farm, Period::ALWAYS).await?;
        // The registry refuses an id that is too short, or that several events have.
        let Some(old) = events
            .into_iter()
            .find(|event| event.id().to_string().starts_with(&start_of_id))
        else {
            bail!(
                "farm {farm} has no event {:?}; `rotorwatch events list` shows those there are",
                self.id
            );
        };
        let new = Event {
            turbine: self.turbine.unwrap_or(old.turbine),
            kind: self.kind.unwrap_or(old.kind),
            component: self.component.or(old.component),
            start: self.at.unwrap_or(old.start),
            end: self.end.or(old.end),
            text: self.note.unwrap_or(old.text),
        };
        let changes = remote
            .registry
            .edit_event(&farm, self.id, new, self.change.dry_run)
            .await?;
        self.change.finish(&remote, &farm, &changes).await
    }
}

#[derive(Serialize)]
struct ListedEvent {
    #[serde(flatten)]
    event: Event,
    id: EventId,
}

impl Events {
    pub(super) async fn run(self) -> Result<()> {
        match self {
            Self::Add {
                kind,
                turbine,
                component,
                at,
                end,
                note,
                target,
            } => {
                let (remote, farm) = target.open().await?;
                if remote
                    .registry
                    .turbines(&farm)
                    .await?
                    .iter()
                    .all(|known| known.id != turbine)
                {
                    bail!(
                        "farm {farm} has no turbine {:?}; `rotorwatch turbines list` shows those there are",
                        turbine.as_str()
                    );
                }
                let known = remote.registry.farm(&farm).await?.components();
                if let Some(component) = component
                    .as_ref()
                    .filter(|component| !known.contains(component))
                {
                    let known: Vec<&str> = known.iter().map(Component::as_str).collect();
                    crate::output::note(format_args!(
                        "note: no chart is of {component}; the farm's are of {}.",
                        known.join(", ")
                    ));
                }
                remote
                    .registry
                    .put_events(
                        &farm,
                        &[Event {
                            turbine,
                            kind,
                            component,
                            start: at,
                            end,
                            text: note,
                        }],
                    )
                    .await?;
                say("Logged.")
            }
            Self::Edit(edit) => edit.run().await,
            Self::Delete {
                ids,
                turbine,
                kind,
                from,
                until,
                change,
            } => {
                let (remote, farm) = change.target.open().await?;
                let filter = EventFilter {
                    ids,
                    turbine,
                    kind,
                    period: Period::between(from, until),
                };
                let changes = remote
                    .registry
                    .delete_events(&farm, filter, change.dry_run)
                    .await?;
                change.finish(&remote, &farm, &changes).await
            }
            Self::List {
                turbine,
                format,
                target,
            } => {
                let (remote, farm) = target.open().await?;
                let mut events = remote
                    .registry
                    .events_of(&farm, turbine.as_ref(), Period::ALWAYS)
                    .await?;
                events.sort_by_key(|event| event.start);
                let events: Vec<ListedEvent> = events
                    .into_iter()
                    .map(|event| ListedEvent {
                        id: event.id(),
                        event,
                    })
                    .collect();
                format.list(
                    &events,
                    ["turbine", "kind", "component", "start", "end", "text", "id"],
                    |listed| {
                        let Event {
                            turbine,
                            kind,
                            component,
                            start,
                            end,
                            text,
                        } = &listed.event;
                        [
                            turbine.to_string(),
                            kind.to_string(),
                            cell(component.as_ref()),
                            start.minute(),
                            cell(end.map(Timestamp::minute)),
                            text.clone(),
                            listed.id.to_string()[..8].to_owned(),
                        ]
                    },
                )
            }
        }
    }
}
