use std::{
    fs::File,
    io::{Read, Write},
    path::{Path, PathBuf},
};

use anyhow::{Context, Result, ensure};
use rotorwatch_domain::{Event, EventKind, Frame, Signal, Statistic, counted};
use rotorwatch_report::Inspection;
use rotorwatch_scada::{Dataset, Mapping, Summary};
use rotorwatch_store::blocking;
use serde_json::{Value, json};

use crate::{
    input::Input,
    output::{self, Format, cell, say},
    watched,
};

/// The page's plots share this many rows among the turbines.
const PLOTTED_ROWS: usize = 4000;
/// The table of the logs' texts has at most this many rows.
const PRINTED_TEXTS: usize = 300;

#[derive(clap::Args)]
pub(super) struct Inspect {
    #[command(flatten)]
    format: Format,
    /// Write what the columns were taken to mean to a new file, to edit and pass back with --mapping
    #[arg(long, value_name = "FILE")]
    write_mapping: Option<PathBuf>,
    /// Write a page with each column's plot over time and against power, so that a wrong guess can be seen
    #[arg(long, value_name = "FILE")]
    report: Option<PathBuf>,
    #[command(flatten)]
    input: Input,
}

/// The role, with the statistic after it unless that is the mean: `power`, `power_max`.
fn role(signal: &Signal) -> Option<String> {
    signal.role.map(|role| {
        if signal.statistic == Statistic::Mean {
            role.to_string()
        } else {
            format!("{role}_{}", signal.statistic)
        }
    })
}

/// Each kind of event that there is, with its entries.
fn by_kind(events: &[Event]) -> impl Iterator<Item = (EventKind, Vec<&Event>)> {
    let kinds = EventKind::ALL.iter().map(|&kind| {
        (
            kind,
            events
                .iter()
                .filter(|event| event.kind == kind)
                .collect::<Vec<_>>(),
        )
    });
    kinds.filter(|(_, events)| !events.is_empty())
}

impl Inspect {
    pub(super) async fn run(self) -> Result<()> {
        let dataset = self.input.read().await?;
        let summary = match &self.report {
            Some(path) => finish_with_report(dataset, path).await?,
            None => blocking(|| dataset.finish()).await?,
        };
        if let Some(path) = &self.write_mapping {
            let text = Mapping::write(summary.columns.iter().map(|column| &column.signal));
            let written =
                File::create_new(path).and_then(|mut file| file.write_all(text.as_bytes()));
            written.with_context(|| format!("cannot write a new mapping to {}", path.display()))?;
        }
        if self.format.json {
            output::json(&as_json(&summary))
        } else {
            print(&summary)
        }
    }
}

async fn finish_with_report(dataset: Dataset, path: &Path) -> Result<Summary> {
    let (summary, samples) = blocking(|| finish_with_samples(dataset)).await?;
    let signals = summary
        .columns
        .iter()
        .map(|column| column.signal.clone())
        .collect();
    let page = Inspection {
        signals,
        watchlist: summary.watchlist.clone(),
        samples,
        notes: summary.other_notes(),
    };
    write_page(path, &page.html())
        .with_context(|| format!("cannot write the report to {}", path.display()))?;
    Ok(summary)
}

/// Goes through all frames, and keeps evenly spaced rows of each.
fn finish_with_samples(mut dataset: Dataset) -> rotorwatch_domain::Result<(Summary, Vec<Frame>)> {
    let rows_per_turbine = PLOTTED_ROWS.div_ceil(dataset.turbines().len().max(1));
    let mut samples = Vec::new();
    while let Some((_, frame)) = dataset.next_frame()? {
        let step = frame.len().div_ceil(rows_per_turbine).max(1);
        let times = frame.times().iter().copied().step_by(step).collect();
        let thinned = |values: &[f32]| values.iter().copied().step_by(step).collect();
        let columns = frame
            .columns()
            .iter()
            .map(|(name, values)| (name.clone(), thinned(values)))
            .collect();
        samples.push(Frame::new(times, columns)?);
    }
    Ok((dataset.finish()?, samples))
}

/// Replaces an earlier page but no other file, since `--report` right before the inputs would name one of them.
fn write_page(path: &Path, html: &str) -> Result<()> {
    const START: &[u8] = b"<!DOCTYPE html>";
    let mut existing = Vec::new();
    if path.is_file() {
        File::open(path)?
            .take(START.len() as u64)
            .read_to_end(&mut existing)?;
    }
    ensure!(
        existing.is_empty() || existing == START,
        "a file that is no web page is there; choose another name"
    );
    Ok(std::fs::write(path, html)?)
}

fn as_json(summary: &Summary) -> Value {
    let turbines = summary.turbines.iter().map(|turbine| {
        json!({
            "id": turbine.id, "rows": turbine.rows, "first": turbine.first, "last": turbine.last,
            "rows_read": turbine.rows_read, "repeated": turbine.repeated, "conflicting": turbine.conflicting,
        })
    });
    let signals = summary.columns.iter().map(|column| {
        let Signal { name, unit, component, .. } = &column.signal;
        json!({
            "column": name, "role": role(&column.signal), "unit": unit.is_stated().then_some(unit), "count": column.count,
            "mean": column.mean(), "component": component, "guessed": summary.watchlist.is_guess(name),
        })
    });
    let files = summary.files.iter().map(|file| json!({ "file": file.file, "kind": file.kind.as_str(), "profile": file.profile, "rows": file.rows }));
    let events = by_kind(&summary.events).map(|(kind, events)| {
        let starts = || events.iter().map(|event| event.start);
        json!({ "kind": kind, "count": events.len(), "first": starts().min(), "last": starts().max() })
    });
    let texts = summary.texts.iter().map(
        |text| json!({ "text": text.text, "taken_as": text.taken_as.as_str(), "rows": text.rows }),
    );
    json!({
        "watched": summary.watchlist, "texts": texts.collect::<Value>(),
        "turbines": turbines.collect::<Value>(), "signals": signals.collect::<Value>(), "notes": summary.notes,
        "files": files.collect::<Value>(), "events": events.collect::<Value>(), "assets": summary.assets,
    })
}

fn print(summary: &Summary) -> Result<()> {
    fn section<const N: usize>(
        header: [&str; N],
        rows: impl Iterator<Item = [String; N]>,
    ) -> Result<()> {
        let rows: Vec<_> = rows.collect();
        if rows.is_empty() {
            Ok(())
        } else {
            output::table(header, rows).and_then(|()| say(""))
        }
    }
    watched::print(summary)?;
    let files = summary.files.iter().map(|file| {
        [
            file.file.clone(),
            file.kind.as_str().replace('_', " "),
            cell(file.profile.as_ref()),
            file.rows.to_string(),
        ]
    });
    section(["file", "read as", "profile", "rows"], files)?;
    let turbines = summary.turbines.iter().map(|turbine| {
        [
            turbine.id.to_string(),
            turbine.rows.to_string(),
            turbine.first.minute(),
            turbine.last.minute(),
        ]
    });
    section(
        ["turbine", "ten-minute rows", "first (UTC)", "last (UTC)"],
        turbines,
    )?;
    let signals = summary.columns.iter().map(|column| {
        let signal = &column.signal;
        let mean = column.mean().map(|mean| format!("{mean:.2}"));
        let guess_mark = if summary.watchlist.is_guess(&signal.name) {
            " (guess)"
        } else {
            ""
        };
        [
            signal.name.to_string(),
            cell(role(signal)) + guess_mark,
            signal.unit.to_string(),
            cell(signal.component.as_ref()),
            column.count.to_string(),
            cell(mean),
        ]
    });
    section(
        ["column", "role", "unit", "monitored as", "values", "mean"],
        signals,
    )?;
    section(
        ["events", "count"],
        by_kind(&summary.events).map(|(kind, events)| [kind.to_string(), events.len().to_string()]),
    )?;
    let texts = summary.texts.iter().take(PRINTED_TEXTS);
    section(
        ["taken as", "rows", "log's text"],
        texts.map(|text| {
            [
                text.taken_as.to_string(),
                text.rows.to_string(),
                text.text.clone(),
            ]
        }),
    )?;
    if summary.texts.len() > PRINTED_TEXTS {
        say(format_args!(
            "--json lists all {}.",
            counted(summary.texts.len(), "text")
        ))?;
    }
    let assets = summary.assets.iter().map(|turbine| {
        let asset = &turbine.asset;
        [
            turbine.id.to_string(),
            cell(asset.rated_power_kw),
            cell(asset.latitude),
            cell(asset.longitude),
            cell(asset.turbine_type.as_ref()),
        ]
    });
    section(
        ["asset", "rated (kW)", "latitude", "longitude", "type"],
        assets,
    )?;
    summary
        .other_notes()
        .iter()
        .try_for_each(|note| say(format_args!("note: {note}")))
}
