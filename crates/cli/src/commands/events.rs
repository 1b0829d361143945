use anyhow::{Result, bail};
use rotorwatch_domain::{Component, Event, EventKind, Period, Timestamp, TurbineId};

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
        #[arg(long, value_name = "TEXT", default_value = "", hide_default_value = true)]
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
}

impl Events {
    pub(super) async fn run(self) -> Result<()> {
        match self {
            Self::Add { kind, turbine, component, at, end, note, target } => {
                let (remote, farm) = target.open().await?;
                if remote.registry.turbines(&farm).await?.iter().all(|known| known.id != turbine) {
                    bail!(
                        "farm {farm} has no turbine {:?}; `rotorwatch turbines list` shows those there are",
                        turbine.as_str()
                    );
                }
                let known = remote.registry.farm(&farm).await?.components();
                if let Some(component) = component.as_ref().filter(|component| !known.contains(component)) {
                    let known: Vec<&str> = known.iter().map(Component::as_str).collect();
                    crate::output::note(format_args!(
                        "note: no chart is of {component}; the farm's are of {}.",
                        known.join(", ")
                    ));
                }
                remote
                    .registry
                    .put_events(&farm, &[Event { turbine, kind, component, start: at, end, text: note }])
                    .await?;
                say("Logged.")
            }
            Self::List { turbine, format, target } => {
                let (remote, farm) = target.open().await?;
                let mut events = remote.registry.events_of(&farm, turbine.as_ref(), Period::ALWAYS).await?;
                events.sort_by_key(|event| event.start);
                format.list(&events, ["turbine", "kind", "component", "start", "end", "text"], |event| {
                    let Event { turbine, kind, component, start, end, text } = event;
                    [
                        turbine.to_string(),
                        kind.to_string(),
                        cell(component.as_ref()),
                        start.minute(),
                        cell(end.map(Timestamp::minute)),
                        text.clone(),
                    ]
                })
            }
        }
    }
}
