//! Printing one model version in full: where it came from, and how accurate it is.

use anyhow::Result;
use rotorwatch_domain::{Accuracy, Component, ModelRecord, ModelVersion};

use crate::output::{self, blank_line, cell, say};

pub(super) fn print(model: &ModelVersion) -> Result<()> {
    let pinned = if model.pinned { ", pinned" } else { "" };
    say(format_args!(
        "Version {} of {} in farm {}: {}{pinned}",
        model.version, model.record.turbine, model.farm, model.stage
    ))?;
    print_origin(model)?;
    print_training_rows(&model.record)?;
    print_accuracy(model)
}

fn print_origin(model: &ModelVersion) -> Result<()> {
    let record = &model.record;
    let recipe = format!(
        "{} (model {}, detector {}), {}",
        model.recipe, model.model, model.detector, record.recipe_checksum
    );
    let trained_on = format!("{}, {}", record.trained.dates(), record.data_checksum);
    let artifact = format!("{} bytes, {}", record.artifact_bytes, record.artifact);
    let job = format!("{}, at {}", model.job, model.created_at.format_minute());
    let gate = model.gate.as_ref().map(|gate| {
        let dates = gate.period.dates();
        format!("{}, on {dates}. {}", gate.outcome, gate.reason)
    });

    let lines = [
        ("recipe", recipe),
        ("seed", model.seed.to_string()),
        ("trained on", trained_on),
        ("farm model", cell(record.parent.as_ref())),
        ("artifact", artifact),
        ("ledger", record.ledger.to_string()),
        ("job", job),
        ("software", format!("Rotorwatch {}", record.software)),
        ("gate", cell(gate)),
    ];
    for (label, value) in lines {
        say(format_args!("  {label:12}{value}"))?;
    }
    Ok(())
}

/// Prints the number of rows in each condition, and the periods that were left out of training.
fn print_training_rows(record: &ModelRecord) -> Result<()> {
    let counts = record.rows.iter();
    let counts =
        counts.map(|(condition, rows)| [rows.to_string(), condition.describe().to_owned()]);
    blank_line()?;
    output::table(["rows", "condition"], counts)?;

    if record.left_out.is_empty() {
        return Ok(());
    }
    let exclusions = record.left_out.iter().map(|exclusion| {
        let component = exclusion.component.as_ref();
        [
            component.map_or("all", Component::as_str).to_owned(),
            exclusion.period.dates(),
            exclusion.reason.clone(),
        ]
    });
    blank_line()?;
    output::table(["left out", "period", "reason"], exclusions)
}

fn print_accuracy(model: &ModelVersion) -> Result<()> {
    let header = [
        "signal",
        "values left out",
        "mae",
        "rmse",
        "in 95% band",
        "mae at the gate",
    ];
    let signals = model.record.accuracy.iter();
    blank_line()?;
    output::table(header, signals.map(|signal| accuracy_row(model, signal)))
}

fn accuracy_row(model: &ModelVersion, accuracy: &Accuracy) -> [String; 6] {
    let values_left_out = model.record.values_left_out.get(&accuracy.signal);
    let mut gate_signals = model.gate.iter().flat_map(|gate| &gate.signals);
    let gate_errors = gate_signals
        .find(|errors| errors.signal == accuracy.signal)
        .map(|errors| format!("{:.2} against {:.2}", errors.candidate, errors.live));
    [
        accuracy.signal.to_string(),
        values_left_out.copied().unwrap_or(0).to_string(),
        format!("{:.2}", accuracy.mae),
        format!("{:.2}", accuracy.rmse),
        format!("{:.1}%", 100.0 * accuracy.coverage),
        cell(gate_errors),
    ]
}
