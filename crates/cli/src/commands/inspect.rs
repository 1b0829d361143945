//! `rotorwatch inspect`: how files are understood.

use std::path::PathBuf;

use anyhow::Result;
use rotorwatch_domain::{Event, EventKind, Signal, Statistic, Timestamp, counted};
use rotorwatch_scada::Summary;
use rotorwatch_workflows::inspection;
use serde_json::{Value, json};

use crate::{
    flags::InputFlags,
    output::{self, Format, blank_line, cell, say},
    progress::Terminal,
    watchlist,
};

/// The most rows in the table of the logs' texts.
const MAX_PRINTED_TEXTS: usize = 300;

#[derive(clap::Args)]
pub(super) struct Inspect {
    #[command(flatten)]
    format: Format,
    /// Write what the columns were taken to mean to a new file, to edit and pass back with
    /// --mapping
    #[arg(long, value_name = "FILE")]
    write_mapping: Option<PathBuf>,
    /// Write a page that plots each column over time and against power, so that you can spot a
    /// wrong guess
    #[arg(long, value_name = "FILE")]
    report: Option<PathBuf>,
    #[command(flatten)]
    input: InputFlags,
}

impl Inspect {
    pub(super) async fn run(self) -> Result<()> {
        let dataset = self.input.files().read(&Terminal).await?;
        let summary = match &self.report {
            Some(path) => inspection::summarise_with_page(dataset, path).await?,
            None => inspection::summarise(dataset).await?,
        };
        if let Some(path) = &self.write_mapping {
            inspection::write_mapping(&summary, path)?;
        }

        if self.format.json {
            output::json(&to_json(&summary))
        } else {
            print(&summary)
        }
    }
}

/// The role, followed by the statistic unless that is the mean: `power`, `power_max`.
fn role_name(signal: &Signal) -> Option<String> {
    let role = signal.role?;
    Some(match signal.statistic {
        Statistic::Mean => role.to_string(),
        statistic => format!("{role}_{statistic}"),
    })
}

/// The start times of the events, for each kind of event that occurs.
fn starts_by_kind(events: &[Event]) -> Vec<(EventKind, Vec<Timestamp>)> {
    let mut groups = Vec::new();
    for &kind in EventKind::ALL {
        let of_kind = events.iter().filter(|event| event.kind == kind);
        let starts: Vec<Timestamp> = of_kind.map(|event| event.start).collect();
        if !starts.is_empty() {
            groups.push((kind, starts));
        }
    }
    groups
}

fn to_json(summary: &Summary) -> Value {
    let texts = summary.texts.iter().map(|text| {
        json!({
            "text": text.text,
            "taken_as": text.taken_as.as_str(),
            "rows": text.rows,
        })
    });
    let turbines = summary.turbines.iter().map(|turbine| {
        json!({
            "id": turbine.id,
            "rows": turbine.rows,
            "first": turbine.first,
            "last": turbine.last,
            "rows_read": turbine.rows_read,
            "repeated": turbine.repeated,
            "conflicting": turbine.conflicting,
        })
    });
    let signals = summary.columns.iter().map(|column| {
        let signal = &column.signal;
        json!({
            "column": signal.name,
            "role": role_name(signal),
            "unit": signal.unit.is_stated().then_some(&signal.unit),
            "count": column.count,
            "mean": column.mean(),
            "component": signal.component,
            "guessed": summary.watchlist.is_guess(&signal.name),
        })
    });
    let files = summary.files.iter().map(|file| {
        json!({
            "file": file.file,
            "kind": file.kind.as_str(),
            "profile": file.profile,
            "rows": file.rows,
        })
    });
    let event_groups = starts_by_kind(&summary.events);
    let events = event_groups.iter().map(|(kind, starts)| {
        json!({
            "kind": kind,
            "count": starts.len(),
            "first": starts.iter().min(),
            "last": starts.iter().max(),
        })
    });

    json!({
        "watched": summary.watchlist,
        "texts": texts.collect::<Value>(),
        "turbines": turbines.collect::<Value>(),
        "signals": signals.collect::<Value>(),
        "notes": summary.notes,
        "files": files.collect::<Value>(),
        "events": events.collect::<Value>(),
        "assets": summary.assets,
    })
}

fn print(summary: &Summary) -> Result<()> {
    watchlist::print(summary)?;
    print_files(summary)?;
    print_turbines(summary)?;
    print_columns(summary)?;
    print_events(summary)?;
    print_log_texts(summary)?;
    print_assets(summary)?;
    for note in summary.notes_without_doubts() {
        say(format_args!("note: {note}"))?;
    }
    Ok(())
}

/// Prints a table and a blank line, or nothing if there are no rows.
fn print_section<const N: usize>(
    header: [&str; N],
    rows: impl ExactSizeIterator<Item = [String; N]>,
) -> Result<()> {
    if rows.len() == 0 {
        return Ok(());
    }
    output::table(header, rows)?;
    blank_line()
}

fn print_files(summary: &Summary) -> Result<()> {
    let rows = summary.files.iter().map(|file| {
        [
            file.file.clone(),
            file.kind.as_str().replace('_', " "),
            cell(file.profile.as_ref()),
            file.rows.to_string(),
        ]
    });
    print_section(["file", "read as", "profile", "rows"], rows)
}

fn print_turbines(summary: &Summary) -> Result<()> {
    let header = ["turbine", "ten-minute rows", "first (UTC)", "last (UTC)"];
    let rows = summary.turbines.iter().map(|turbine| {
        [
            turbine.id.to_string(),
            turbine.rows.to_string(),
            turbine.first.format_minute(),
            turbine.last.format_minute(),
        ]
    });
    print_section(header, rows)
}

fn print_columns(summary: &Summary) -> Result<()> {
    let header = ["column", "role", "unit", "monitored as", "values", "mean"];
    let rows = summary.columns.iter().map(|column| {
        let signal = &column.signal;
        let mut role = cell(role_name(signal));
        if summary.watchlist.is_guess(&signal.name) {
            role.push_str(" (guess)");
        }
        [
            signal.name.to_string(),
            role,
            signal.unit.to_string(),
            cell(signal.component.as_ref()),
            column.count.to_string(),
            cell(column.mean().map(|mean| format!("{mean:.2}"))),
        ]
    });
    print_section(header, rows)
}

fn print_events(summary: &Summary) -> Result<()> {
    let rows = starts_by_kind(&summary.events)
        .into_iter()
        .map(|(kind, starts)| [kind.to_string(), starts.len().to_string()]);
    print_section(["events", "count"], rows)
}

fn print_log_texts(summary: &Summary) -> Result<()> {
    let rows = summary.texts.iter().take(MAX_PRINTED_TEXTS).map(|text| {
        [
            text.taken_as.to_string(),
            text.rows.to_string(),
            text.text.clone(),
        ]
    });
    print_section(["taken as", "rows", "log's text"], rows)?;

    if summary.texts.len() > MAX_PRINTED_TEXTS {
        let texts = counted(summary.texts.len(), "text");
        say(format_args!("--json lists all {texts}."))?;
    }
    Ok(())
}

fn print_assets(summary: &Summary) -> Result<()> {
    let header = ["asset", "rated (kW)", "latitude", "longitude", "type"];
    let rows = summary.assets.iter().map(|turbine| {
        let asset = &turbine.asset;
        [
            turbine.id.to_string(),
            cell(asset.rated_power_kw),
            cell(asset.latitude),
            cell(asset.longitude),
            cell(asset.turbine_type.as_ref()),
        ]
    });
    print_section(header, rows)
}
