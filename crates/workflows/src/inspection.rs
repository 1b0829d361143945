//! Checking how files were understood: their summary, a page of plots, and a mapping to edit.

use std::{
    fs::File,
    io::{Read, Write},
    path::Path,
};

use anyhow::{Context, Result, ensure};
use async_recursion::async_recursion as compiled_once;
use rotorwatch_domain::Frame;
use rotorwatch_report::Inspection;
use rotorwatch_scada::{Dataset, Mapping, Summary};
use rotorwatch_store::blocking;

/// The page's plots share this many rows among the turbines.
const PLOTTED_ROWS: usize = 4000;
const HTML_PREFIX: &[u8] = b"<!DOCTYPE html>";

/// Goes through all rows, and returns their summary.
#[compiled_once(?Send)]
pub async fn summarise(dataset: Dataset) -> Result<Summary> {
    Ok(blocking(|| dataset.finish()).await?)
}

/// Like [`summarise`], and also writes a page with plots of each column to `path`.
#[compiled_once(?Send)]
pub async fn summarise_with_page(dataset: Dataset, path: &Path) -> Result<Summary> {
    let (summary, samples) = blocking(|| summarise_and_sample(dataset)).await?;
    let columns = summary.columns.iter();
    let page = Inspection {
        signals: columns.map(|column| column.signal.clone()).collect(),
        watchlist: summary.watchlist.clone(),
        samples,
        notes: summary.notes_without_doubts(),
    };
    write_page(path, &page.html())
        .with_context(|| format!("cannot write the report to {}", path.display()))?;
    Ok(summary)
}

/// Writes what each column was taken to mean as a mapping file. Fails if the file exists.
pub fn write_mapping(summary: &Summary, path: &Path) -> Result<()> {
    let text = Mapping::write(summary.columns.iter().map(|column| &column.signal));
    File::create_new(path)
        .and_then(|mut file| file.write_all(text.as_bytes()))
        .with_context(|| format!("cannot write a new mapping to {}", path.display()))
}

/// Returns the summary, and evenly spaced rows of each turbine.
fn summarise_and_sample(mut dataset: Dataset) -> rotorwatch_domain::Result<(Summary, Vec<Frame>)> {
    let rows_per_turbine = PLOTTED_ROWS.div_ceil(dataset.turbines().len().max(1));
    let mut samples = Vec::new();
    while let Some((_, frame)) = dataset.next_frame()? {
        let step = frame.len().div_ceil(rows_per_turbine).max(1);
        let times = every_nth(frame.times(), step);
        let columns = frame
            .columns()
            .iter()
            .map(|(name, values)| (name.clone(), every_nth(values, step)))
            .collect();
        samples.push(Frame::new(times, columns)?);
    }
    Ok((dataset.finish()?, samples))
}

fn every_nth<T: Copy>(values: &[T], step: usize) -> Vec<T> {
    values.iter().copied().step_by(step).collect()
}

/// Replaces an earlier page but no other file. A user who forgets the path after `--report` names
/// one of the inputs instead.
fn write_page(path: &Path, html: &str) -> Result<()> {
    let mut existing_prefix = Vec::new();
    if path.is_file() {
        File::open(path)?
            .take(HTML_PREFIX.len() as u64)
            .read_to_end(&mut existing_prefix)?;
    }
    ensure!(
        existing_prefix.is_empty() || existing_prefix == HTML_PREFIX,
        "a file that is no web page is there; choose another name"
    );
    Ok(std::fs::write(path, html)?)
}
