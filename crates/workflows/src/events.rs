//! Logging a single event, and editing one.

use anyhow::{Context, Result};
use async_recursion::async_recursion as compiled_once;
use rotorwatch_domain::{
    AuditEntry, Component, Event, EventKind, FarmId, Period, Timestamp, TurbineId,
};

use crate::{Remote, require_turbine};

/// Logs an event. An unknown turbine is an error, and a component without a chart gets a note.
#[compiled_once(?Send)]
pub async fn add(remote: &Remote, farm: &FarmId, event: Event) -> Result<()> {
    let turbines = remote.registry.turbines(farm).await?;
    let turbine_ids = turbines.iter().map(|turbine| &turbine.id);
    require_turbine(farm, turbine_ids, &event.turbine)?;

    let charted = remote.registry.farm(farm).await?.components();
    if let Some(component) = &event.component
        && !charted.contains(component)
    {
        let names: Vec<&str> = charted.iter().map(Component::as_str).collect();
        let names = names.join(", ");
        let note = format!("no chart is of {component}; the farm's are of {names}.");
        remote.observer.note(&note);
    }

    remote.registry.put_events(farm, &[event]).await?;
    Ok(())
}

/// New values for an event's fields. `None` leaves a field as it is.
pub struct EventEdit {
    /// The event's id, or the start of it.
    pub id: String,
    pub turbine: Option<TurbineId>,
    pub kind: Option<EventKind>,
    pub component: Option<Component>,
    pub start: Option<Timestamp>,
    pub end: Option<Timestamp>,
    pub text: Option<String>,
    pub dry_run: bool,
}

impl EventEdit {
    /// Edits the event, and returns the changes.
    #[compiled_once(?Send)]
    pub async fn submit(self, remote: &Remote, farm: &FarmId) -> Result<Vec<AuditEntry>> {
        // The first match will do: the registry refuses an id that is too short or ambiguous.
        let id_prefix = self.id.to_lowercase();
        let events = remote.registry.events(farm, Period::ALWAYS).await?;
        let old = events
            .into_iter()
            .find(|event| event.id().to_string().starts_with(&id_prefix))
            .with_context(|| {
                format!(
                    "farm {farm} has no event {:?}; `rotorwatch events list` shows those there are",
                    self.id
                )
            })?;

        let new = Event {
            turbine: self.turbine.unwrap_or(old.turbine),
            kind: self.kind.unwrap_or(old.kind),
            component: self.component.or(old.component),
            start: self.start.unwrap_or(old.start),
            end: self.end.or(old.end),
            text: self.text.unwrap_or(old.text),
        };
        let changes = remote.registry.edit_event(farm, self.id, new, self.dry_run);
        Ok(changes.await?)
    }
}
