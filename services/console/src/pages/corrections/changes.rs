//! Making the correction that a form asks for, or its dry run.

use std::str::FromStr;

use rotorwatch_domain::{
    AuditEntry, Error, Event, MonitoringPlan, Period, Rename, Result, Timestamp, Zone, counted,
};
use rotorwatch_report::dates_in;
use rotorwatch_rpc::{EventFilter, Selection};

use crate::{params::Params, visit::Visit, widgets::text::words};

/// Reads a rename of the name in `field`. It is a merge if the new name is among `existing_names`.
fn read_rename<'a, Name: FromStr<Err = Error> + PartialEq + 'a>(
    params: &Params,
    field: &str,
    mut existing_names: impl Iterator<Item = &'a Name>,
) -> Result<Rename<Name>> {
    let to: Name = params.require("to")?;
    Ok(Rename {
        from: params.require(field)?,
        merged: existing_names.any(|name| *name == to),
        to,
        models_moved: false,
    })
}

/// Reads a time field of an event. If the operator left it unchanged, the event keeps its exact
/// time, because a local time is ambiguous in the hour that repeats when summer time ends.
fn edited_time(params: &Params, name: &str, zone: &Zone) -> Result<Option<Timestamp>> {
    let edited = params.time(name, zone)?;
    let former: Option<Timestamp> = params.get(&format!("former_{name}"))?;
    let local_time = |time: Option<Timestamp>| time.map(|time| zone.civil(time));
    Ok(if local_time(edited) == local_time(former) {
        former
    } else {
        edited
    })
}

async fn change_registry(
    visit: &Visit,
    plan: &MonitoringPlan,
    dry_run: bool,
) -> Result<Vec<AuditEntry>> {
    let Visit {
        registry, params, ..
    } = visit;
    let farm = &plan.farm.id;
    let note = params.text("note").to_owned();
    match params.text("action") {
        "rename-signal" => {
            let existing_names = plan.farm.signals.iter().map(|signal| &signal.name);
            let rename = read_rename(params, "signal", existing_names)?;
            registry.rename_signal(farm, rename, note, dry_run).await
        }
        "rename-turbine" => {
            let existing_names = plan.turbines.iter().map(|turbine| &turbine.id);
            let rename = read_rename(params, "turbine", existing_names)?;
            registry.rename_turbine(farm, rename, note, dry_run).await
        }
        action @ ("retire" | "restore") => {
            let turbine = params.require("turbine")?;
            let is_retired = action == "retire";
            registry
                .set_retired(farm, &turbine, is_retired, note, dry_run)
                .await
        }
        "edit-event" => {
            let zone = plan.reporting.zone();
            let event = Event {
                turbine: params.require("turbine")?,
                kind: params.require("kind")?,
                component: params.get("component")?,
                start: edited_time(params, "at", &zone)?
                    .ok_or_else(|| Error::invalid("“at” is missing"))?,
                end: edited_time(params, "end", &zone)?,
                text: params.text("text").to_owned(),
            };
            registry
                .edit_event(farm, params.require("event")?, event, dry_run)
                .await
        }
        "delete-event" => {
            let filter = EventFilter {
                ids: vec![params.require("event")?],
                ..EventFilter::ALL
            };
            registry.delete_events(farm, filter, dry_run).await
        }
        "undo" => {
            registry
                .undo_correction(farm, params.require("number")?, dry_run)
                .await
        }
        _ => Err(Error::invalid("“action” names no correction")),
    }
}

/// Makes the change that the form asks for, or its dry run. Returns a description of each effect.
pub(super) async fn change(
    visit: &Visit,
    plan: &MonitoringPlan,
    dry_run: bool,
) -> Result<Vec<String>> {
    let Visit {
        detector, params, ..
    } = visit;
    let farm = &plan.farm.id;
    let zone = plan.reporting.zone();
    let effect = match params.text("action") {
        "withdraw" => {
            let selection = Selection {
                turbines: Vec::from_iter(params.get("turbine")?),
                signals: Vec::from_iter(params.get("signal")?),
                ..Selection::of(
                    farm,
                    Period::between(params.time("from", &zone)?, params.time("until", &zone)?),
                )
            };
            let withdrawn = detector
                .withdraw_rows(&selection, params.text("note").to_owned(), dry_run)
                .await?;
            let values = counted(withdrawn.values, "value");
            format!(
                "withdraw {values} in {}, of {}",
                counted(withdrawn.rows, "row"),
                dates_in(&zone, withdrawn.period)
            )
        }
        "replay" => {
            let from = params.time("from", &zone)?;
            if !dry_run {
                detector.replay(farm, from).await?;
            }
            format!(
                "monitor the farm again from {}",
                from.map_or_else(|| "its start".to_owned(), |time| zone.labelled_minute(time))
            )
        }
        "delete-farm" => {
            let contents = detector.delete_farm(farm, dry_run).await?;
            format!("delete farm {farm} with {contents}. This cannot be undone")
        }
        _ => {
            let changes = change_registry(visit, plan, dry_run).await?;
            return Ok(changes
                .iter()
                .map(|change| format!("{}: {}", words(change.deed), change.detail))
                .collect());
        }
    };
    Ok(vec![effect])
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_untouched_time_in_the_repeated_hour_keeps_its_instant() {
        let oslo = Zone::named("Europe/Oslo");
        let read = |clock: &str| {
            let params = Params::read(
                format!("at=2024-10-27T{clock}&former_at=2024-10-27T01:30Z").as_bytes(),
            );
            edited_time(&params.unwrap(), "at", &oslo)
                .unwrap()
                .unwrap()
                .to_string()
        };
        assert_eq!(read("02:30"), "2024-10-27T01:30:00Z");
        assert_eq!(read("04:00"), "2024-10-27T03:00:00Z");
    }
}
