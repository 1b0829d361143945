//! The page of one version of a turbine's model: its gate, calibration, lineage and training.

use std::collections::BTreeMap;

use futures::TryStreamExt;
use maud::{Markup, html};
use rotorwatch_domain::{
    Checksum, Code, Component, Farm, GateOutcome, ModelVersion, MonitoringPlan, Move, Period,
    Result, Span, Stage, TurbineStatus, Version, Zone, thousands,
};
use rotorwatch_evaluate::ErrorAccumulator;
use rotorwatch_report::{calibration_plot, dates_in, signal_label};
use rotorwatch_rpc::{ModelName, Selection};

use crate::{
    layout::{Page, Section},
    link::Link,
    reply::Reply,
    visit::Visit,
    widgets::{
        fragments::{fact, note_field, or_dash, tag},
        text::{capitalised, percent},
        training::{loss_curves, stage_tags},
    },
};

/// Calibration is measured over at most this long, at the end of the version's last time as the
/// live one.
const CALIBRATION_SPAN: Span = Span::days(90);

/// The number of hexadecimal digits that are shown of a checksum.
const SHORT_CHECKSUM: usize = 12;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum FormSize {
    /// For a row of a table. It is left out where the move would have to override the gate.
    ButtonOnly,
    /// With a field for a note, and a checkbox that overrides the gate if needed.
    Full,
}

/// The form that promotes, pins, unpins or rolls back to `model`, whichever its stage allows.
pub(super) fn move_form(
    visit: &Visit,
    model: &ModelVersion,
    live: Option<&ModelVersion>,
    size: FormSize,
) -> Markup {
    let is_older_than_live = live.is_some_and(|live| live.version > model.version);
    let (kind, label) = match model.stage {
        Stage::Live if model.pinned => (Move::Unpin, "Unpin"),
        Stage::Live => (Move::Pin, "Pin"),
        Stage::Retired if is_older_than_live => (Move::RollBack, "Roll back to this"),
        Stage::Retired
        | Stage::RolledBack
        | Stage::Candidate
        | Stage::Refused
        | Stage::Superseded => (Move::Promote, "Promote"),
    };

    let has_passed_against = |live: &ModelVersion| {
        model
            .gate
            .as_ref()
            .is_some_and(|gate| gate.outcome == GateOutcome::Passed && gate.against == live.version)
    };
    let was_never_live = matches!(
        model.stage,
        Stage::Candidate | Stage::Refused | Stage::Superseded
    );
    let needs_force = was_never_live && !live.is_none_or(has_passed_against);
    let is_full = size == FormSize::Full;

    let fields = html! {
        @if needs_force {
            label.check.line {
                input type="checkbox" name="force" required;
                "Make it live although it has not passed the gate"
            }
        }
        @if is_full { (note_field("Why, for the audit log")) }
        button.main[is_full] name="move" value=(kind) { (label) }
    };
    let target = Link::version(model)
        .at("/models")
        .with("if_live", live.map_or(Version(0), |live| live.version));
    html! { @if is_full || !needs_force { (visit.operators_form(&target, fields)) } }
}

/// The period to measure calibration on. `None` if `version` has monitored no rows.
fn calibration_period(status: &TurbineStatus, version: Version) -> Option<Period> {
    let changes = &status.model_changes;
    let index = changes
        .iter()
        .rposition(|change| change.version == version)?;
    let end_of_rows = status.last_row? + Span::ROW;
    let until = changes.get(index + 1).map_or(end_of_rows, |next| next.from);
    let from = changes[index].from.max(until - CALIBRATION_SPAN);
    Some(Period::new(from, until))
}

async fn calibrations(
    visit: &Visit,
    farm: &Farm,
    model: &ModelVersion,
    zone: &Zone,
) -> Result<Markup> {
    let statuses = visit.detector.statuses(&farm.id).await?;
    let period = statuses
        .iter()
        .find(|status| status.turbine == model.record.turbine)
        .and_then(|status| calibration_period(status, model.version));

    let mut errors = BTreeMap::<Component, ErrorAccumulator>::new();
    if let Some(period) = period.filter(|period| period.from < period.until) {
        let selection = Selection {
            turbines: vec![model.record.turbine.clone()],
            ..Selection::of(&farm.id, period)
        };
        let mut pieces = visit.detector.scores(&selection).await?;
        while let Some((_, scores)) = pieces.try_next().await? {
            for signal in &scores.forecast.signals {
                let component = farm
                    .signal(&signal.signal)
                    .component
                    .unwrap_or_else(Component::performance);
                errors
                    .entry(component)
                    .or_default()
                    .add_normal(signal, &scores.forecast.conditions);
            }
        }
    }

    errors.retain(|_, errors| errors.metrics().is_some());
    Ok(html! {
        @match period.filter(|_| !errors.is_empty()) {
            Some(period) => {
                p.soft.small {
                    "On its monitored rows from " (dates_in(zone, period))
                    ". On the dashed line, each band holds as many values as it claims; below it, "
                    "the bands are too narrow, or the component has departed."
                }
                div.multiples {
                    @for (component, errors) in &errors {
                        (calibration_plot(&capitalised(&component.label()), &errors.calibration()))
                    }
                }
            },
            None => {
                p.soft {
                    "It has monitored no rows yet. The table below says how its 95% band held on "
                    "rows kept out of training."
                }
            },
        }
    })
}

fn gate(model: &ModelVersion, zone: &Zone) -> Markup {
    html! {
        @match &model.gate {
            Some(gate) => {
                p { (tag(gate.outcome)) " " (gate.reason) }
                dl {
                    (fact(
                        "Against",
                        html! {
                            a href=(Link::version(model).with("version", gate.against)) {
                                "version " (gate.against)
                            }
                        },
                    ))
                    (fact(
                        "Judged on",
                        html! { (thousands(gate.rows)) " rows, " (dates_in(zone, gate.period)) },
                    ))
                    (fact("Error, against that one's", or_dash(gate.error_ratio.map(percent))))
                    (fact("Inside its 95% band", or_dash(gate.coverage.map(percent))))
                    @if let Some((candidate, live)) = gate.warnings {
                        (fact("Warnings in the shadow", html! { (candidate) " against " (live) }))
                    }
                }
            },
            None => {
                p.soft {
                    "It has not been judged: a turbine's first model has nothing to be set against."
                }
            },
        }
    }
}

fn lineage(model: &ModelVersion, zone: &Zone) -> Markup {
    let record = &model.record;
    let short = |checksum: &Checksum| {
        html! {
            code title=(checksum) { (checksum.to_string()[..SHORT_CHECKSUM]) }
        }
    };
    html! {
        dl {
            (fact("Recipe", html! { (model.recipe) " " (short(&record.recipe_checksum)) }))
            (fact("Model and detector", html! { (model.model) ", " (model.detector) }))
            (fact("Seed", html! { (model.seed) }))
            (fact(
                "Made",
                html! { a href=(Link::job(model.job)) { (zone.format_minute(model.created_at)) } },
            ))
            (fact("Software", html! { "Rotorwatch " (record.software) }))
            (fact("Data", short(&record.data_checksum)))
            @if let Some(parent) = &record.parent { (fact("Farm model", short(parent))) }
            (fact(
                "Artifact",
                html! {
                    (short(&record.artifact)) " " (thousands(record.artifact_bytes.div_ceil(1024)))
                    " KiB"
                },
            ))
            (fact("Ledger", short(&record.ledger)))
        }
    }
}

fn accuracy(plan: &MonitoringPlan, model: &ModelVersion) -> Markup {
    let gate = model.gate.as_ref().filter(|gate| !gate.signals.is_empty());
    html! {
        div.scroll {
            table {
                thead {
                    tr {
                        th { "Signal" }
                        th.number { "Mean error" }
                        th.number.extra { "RMSE" }
                        th.number.extra { "R²" }
                        th.number { "In 95% band" }
                        @if let Some(gate) = gate {
                            th.number { "Error at the gate" }
                            th.number { "Version " (gate.against) "'s there" }
                        }
                    }
                }
                tbody {
                    @for accuracy in &model.record.accuracy {
                        @let unit = plan.farm.signal(&accuracy.signal).unit;
                        tr {
                            th { (signal_label(&plan.reporting, &accuracy.signal)) }
                            td.number { (unit.show(accuracy.mae)) }
                            td.number.extra { (unit.show(accuracy.rmse)) }
                            td.number.extra { (format!("{:.3}", accuracy.r2)) }
                            td.number { (percent(accuracy.coverage)) }
                            @if let Some(gate) = gate {
                                @let contest = gate.signals
                                    .iter()
                                    .find(|contest| contest.signal == accuracy.signal);
                                td.number {
                                    (or_dash(contest.map(|contest| unit.show(contest.candidate))))
                                }
                                td.number {
                                    (or_dash(contest.map(|contest| unit.show(contest.live))))
                                }
                            }
                        }
                    }
                }
            }
        }
    }
}

fn training_rows(model: &ModelVersion, zone: &Zone) -> Markup {
    html! {
        table {
            tbody {
                @for (condition, rows) in &model.record.rows {
                    tr { th { (condition.describe()) } td.number { (thousands(*rows)) " rows" } }
                }
                @for gap in &model.record.left_out {
                    tr {
                        th {
                            "Left out"
                            @if let Some(component) = &gap.component { ", " (component.label()) }
                            ": " (gap.reason)
                        }
                        td.number { (dates_in(zone, gap.period)) }
                    }
                }
            }
        }
    }
}

pub(crate) async fn show(visit: Visit) -> Result<Reply> {
    let plan = visit.plan().await?;
    let farm = &plan.farm;
    let zone = &plan.reporting.zone();
    let version = visit.params.get("version")?.map(Version);
    let name = ModelName {
        farm: farm.id.clone(),
        turbine: visit.params.require("turbine")?,
        version,
    };
    let model = visit.registry.model_version(&name).await?;
    let live = visit
        .registry
        .batch_model_versions(&[ModelName {
            version: None,
            ..name.clone()
        }])
        .await?;
    let curves = match visit.registry.job(model.job).await {
        Ok((_, curves)) => curves,
        Err(error) if error.code == Code::NotFound => Vec::new(),
        Err(error) => return Err(error),
    };

    let body = html! {
        div.columns {
            section.card {
                h2 { "Gate" }
                (gate(&model, zone))
                (move_form(&visit, &model, live.first(), FormSize::Full))
            }
            section.card { h2 { "Lineage" } (lineage(&model, zone)) }
        }
        section.card { h2 { "Calibration" } (calibrations(&visit, farm, &model, zone).await?) }
        section.card {
            div.heading { h2 { "Accuracy" } span.soft { "on rows kept out of training" } }
            (accuracy(&plan, &model))
        }
        (loss_curves(&curves))
        section.card {
            h2 { "The rows of its training period" }
            div.scroll { (training_rows(&model, zone)) }
        }
    };
    let lead =
        html! { (stage_tags(&model)) " Learnt from " (dates_in(zone, model.record.trained)) };
    let title = format!("{}, version {}", name.turbine, model.version);
    let page = Page::of_farm(Section::Models, &plan, title)
        .with_turbine_breadcrumb(&farm.id, &name.turbine)
        .with_breadcrumb("Models", Link::versions(&farm.id, &name.turbine));
    Ok(Reply::Page(page.with_content(lead, body)))
}
