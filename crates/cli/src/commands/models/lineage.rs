//! One version, told in full.

use anyhow::Result;
use rotorwatch_domain::{Accuracy, ModelVersion};

use crate::output::{self, cell, say};

pub(super) fn show(model: &ModelVersion) -> Result<()> {
    let record = &model.record;
    let pinned = if model.pinned { ", pinned" } else { "" };
    say(format_args!(
        "Version {} of {} in farm {}: {}{pinned}",
        model.version, record.turbine, model.farm, model.stage
    ))?;
    let facts = [
        (
            "recipe",
            format!(
                "{} (model {}, detector {}), {}",
                model.recipe, model.model, model.detector, record.recipe_checksum
            ),
        ),
        ("seed", model.seed.to_string()),
        (
            "trained on",
            format!("{}, {}", record.trained.dates(), record.data_checksum),
        ),
        ("farm model", cell(record.parent.as_ref())),
        (
            "artifact",
            format!("{} bytes, {}", record.artifact_bytes, record.artifact),
        ),
        ("ledger", record.ledger.to_string()),
        (
            "job",
            format!("{}, at {}", model.job, model.created_at.minute()),
        ),
        ("software", format!("Rotorwatch {}", record.software)),
        (
            "gate",
            cell(model.gate.as_ref().map(|gate| {
                format!(
                    "{}, on {}. {}",
                    gate.outcome,
                    gate.period.dates(),
                    gate.reason
                )
            })),
        ),
    ];
    facts
        .iter()
        .try_for_each(|(name, fact)| say(format_args!("  {name:12}{fact}")))?;
    say("")?;
    output::table(
        ["rows", "condition"],
        record
            .rows
            .iter()
            .map(|(condition, rows)| [rows.to_string(), condition.describe().to_owned()]),
    )?;
    if !record.left_out.is_empty() {
        say("")?;
        let rows = record.left_out.iter().map(|own| {
            [
                own.component
                    .as_ref()
                    .map_or("all", |component| component.as_str())
                    .to_owned(),
                own.period.dates(),
                own.reason.clone(),
            ]
        });
        output::table(["left out", "period", "reason"], rows)?;
    }
    say("")?;
    let row = |Accuracy {
                   signal,
                   mae,
                   rmse,
                   coverage,
                   ..
               }: &Accuracy| {
        let contest = model
            .gate
            .iter()
            .flat_map(|gate| &gate.signals)
            .find(|contest| contest.signal == *signal);
        [
            signal.to_string(),
            record
                .values_left_out
                .get(signal)
                .copied()
                .unwrap_or(0)
                .to_string(),
            format!("{mae:.2}"),
            format!("{rmse:.2}"),
            format!("{:.1}%", 100.0 * coverage),
            cell(
                contest
                    .map(|contest| format!("{:.2} against {:.2}", contest.candidate, contest.live)),
            ),
        ]
    };
    output::table(
        [
            "signal",
            "values left out",
            "mae",
            "rmse",
            "in 95% band",
            "mae at the gate",
        ],
        record.accuracy.iter().map(row),
    )
}
