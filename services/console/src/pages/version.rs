//! One version of a turbine's model: its gate, its calibration, its lineage and its training.

use std::collections::BTreeMap;

use futures::TryStreamExt;
use maud::{Markup, html};
use rotorwatch_domain::{
    Checksum, Code, Component, Farm, GateOutcome, ModelVersion, MonitoringPlan, Move, Period,
    Result, Span, Stage, Version, Zone, thousands,
};
use rotorwatch_evaluate::Errors;
use rotorwatch_report::{calibration, dates_in, signal_label};
use rotorwatch_rpc::{ModelName, Selection};

use super::job::loss_curves;
use crate::{
    answer::Reply,
    layout::{Page, Section},
    link::Link,
    parts::{capitalised, fact, note_field, or_dash, percent, tag},
    visit::Visit,
};

/// Calibration is shown for so much of the time that a version was last live.
const CALIBRATED: Span = Span::days(90);

pub(super) fn stage_tags(model: &ModelVersion) -> Markup {
    html! { (tag(model.stage)) @if model.pinned { " " (tag("pinned")) } }
}

pub(super) fn gate_tag(model: &ModelVersion) -> Markup {
    html! { @match &model.gate { Some(gate) => (tag(gate.outcome)), None => span.soft { "not judged" } } }
}

/// What can be done with it. Only the `whole` form can take a version past the gate.
pub(super) fn moves(
    visit: &Visit,
    model: &ModelVersion,
    live: Option<&ModelVersion>,
    whole: bool,
) -> Markup {
    let passed = |live: &ModelVersion| {
        model
            .gate
            .as_ref()
            .is_some_and(|gate| gate.outcome == GateOutcome::Passed && gate.against == live.version)
    };
    let (kind, label, vouched) = match model.stage {
        Stage::Live if model.pinned => (Move::Unpin, "Unpin", true),
        Stage::Live => (Move::Pin, "Pin", true),
        Stage::Retired if live.is_some_and(|live| live.version > model.version) => {
            (Move::RollBack, "Roll back to this", true)
        }
        Stage::Retired | Stage::RolledBack => (Move::Promote, "Promote", true),
        Stage::Candidate | Stage::Refused | Stage::Superseded => {
            (Move::Promote, "Promote", live.is_none_or(passed))
        }
    };
    let fields = html! {
        @if !vouched { label.check.line { input type="checkbox" name="force" required; "Make it live although it has not passed the gate" } }
        @if whole { (note_field("Why, for the audit log")) }
        button.main[whole] name="move" value=(kind) { (label) }
    };
    let target = Link::version(model)
        .at("/models")
        .with("if_live", live.map_or(Version(0), |live| live.version));
    html! { @if whole || vouched { (visit.operators_form(&target, fields)) } }
}

async fn calibrations(
    visit: &Visit,
    farm: &Farm,
    model: &ModelVersion,
    zone: &Zone,
) -> Result<Markup> {
    let status = visit
        .detector
        .statuses(&farm.id)
        .await?
        .into_iter()
        .find(|own| own.turbine == model.record.turbine);
    let period = status.and_then(|status| {
        let index = status
            .model_changes
            .iter()
            .rposition(|change| change.version == model.version)?;
        let until = status
            .model_changes
            .get(index + 1)
            .map_or(status.last_row? + Span::ROW, |next| next.from);
        Some(Period::new(
            status.model_changes[index].from.max(until - CALIBRATED),
            until,
        ))
    });
    let mut errors = BTreeMap::<Component, Errors>::new();
    if let Some(period) = period.filter(|period| period.from < period.until) {
        let wanted = Selection {
            turbines: vec![model.record.turbine.clone()],
            ..Selection::of(&farm.id, period)
        };
        let mut pieces = visit.detector.scores(&wanted).await?;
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
    Ok(html! { @match period.filter(|_| !errors.is_empty()) {
        Some(period) => {
            p.soft.small { "On its monitored rows from " (dates_in(zone, period)) ". On the dashed line, each band holds as many values as it claims; below it, the bands are too narrow, or the component has departed." }
            div.multiples { @for (component, errors) in &errors { (calibration(&capitalised(&component.label()), &errors.calibration())) } }
        },
        None => p.soft { "It has monitored no rows yet. The table below says how its 95% band held on rows kept out of training." },
    } })
}

fn gate(model: &ModelVersion, zone: &Zone) -> Markup {
    html! { @match &model.gate {
        Some(gate) => {
            p { (tag(gate.outcome)) " " (gate.reason) }
            dl {
                (fact("Against", html! { a href=(Link::version(model).with("version", gate.against)) { "version " (gate.against) } }))
                (fact("Judged on", html! { (thousands(gate.rows)) " rows, " (dates_in(zone, gate.period)) }))
                (fact("Error, against that one's", or_dash(gate.error_ratio.map(percent))))
                (fact("Inside its 95% band", or_dash(gate.coverage.map(percent))))
                @if let Some((own, live)) = gate.warnings { (fact("Warnings in the shadow", html! { (own) " against " (live) })) }
            }
        },
        None => p.soft { "It has not been judged: a turbine's first model has nothing to be set against." },
    } }
}

fn lineage(model: &ModelVersion, zone: &Zone) -> Markup {
    let record = &model.record;
    let short = |sum: &Checksum| html! { code title=(sum) { (sum.to_string()[..12]) } };
    html! { dl {
        (fact("Recipe", html! { (model.recipe) " " (short(&record.recipe_checksum)) }))
        (fact("Model and detector", html! { (model.model) ", " (model.detector) }))
        (fact("Seed", html! { (model.seed) }))
        (fact("Made", html! { a href=(Link::job(model.job)) { (zone.minute(model.created_at)) } }))
        (fact("Software", html! { "Rotorwatch " (record.software) }))
        (fact("Data", short(&record.data_checksum)))
        @if let Some(parent) = &record.parent { (fact("Farm model", short(parent))) }
        (fact("Artifact", html! { (short(&record.artifact)) " " (thousands(record.artifact_bytes.div_ceil(1024))) " KiB" }))
        (fact("Ledger", short(&record.ledger)))
    } }
}

fn accuracy(plan: &MonitoringPlan, model: &ModelVersion) -> Markup {
    let gate = model.gate.as_ref().filter(|gate| !gate.signals.is_empty());
    html! { div.scroll { table {
        thead { tr {
            th { "Signal" } th.number { "Mean error" } th.number.extra { "RMSE" } th.number.extra { "R²" } th.number { "In 95% band" }
            @if let Some(gate) = gate { th.number { "Error at the gate" } th.number { "Version " (gate.against) "'s there" } }
        } }
        tbody { @for accuracy in &model.record.accuracy {
            @let unit = plan.farm.signal(&accuracy.signal).unit;
            tr {
                th { (signal_label(&plan.reporting, &accuracy.signal)) }
                td.number { (unit.show(accuracy.mae)) } td.number.extra { (unit.show(accuracy.rmse)) }
                td.number.extra { (format!("{:.3}", accuracy.r2)) } td.number { (percent(accuracy.coverage)) }
                @if let Some(gate) = gate {
                    @let contest = gate.signals.iter().find(|contest| contest.signal == accuracy.signal);
                    td.number { (or_dash(contest.map(|contest| unit.show(contest.candidate)))) }
                    td.number { (or_dash(contest.map(|contest| unit.show(contest.live)))) }
                }
            }
        } }
    } } }
}

fn training_rows(model: &ModelVersion, zone: &Zone) -> Markup {
    html! { table { tbody {
        @for (condition, rows) in &model.record.rows { tr { th { (condition.describe()) } td.number { (thousands(*rows)) " rows" } } }
        @for gap in &model.record.left_out { tr {
            th { "Left out" @if let Some(part) = &gap.component { ", " (part.label()) } ": " (gap.reason) }
            td.number { (dates_in(zone, gap.period)) }
        } }
    } } }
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
        Err(error) if error.code == Code::NotFound => Vec::new(),
        job => job?.1,
    };
    let body = html! {
        div.columns {
            section.card { h2 { "Gate" } (gate(&model, zone)) (moves(&visit, &model, live.first(), true)) }
            section.card { h2 { "Lineage" } (lineage(&model, zone)) }
        }
        section.card { h2 { "Calibration" } (calibrations(&visit, farm, &model, zone).await?) }
        section.card { div.heading { h2 { "Accuracy" } span.soft { "on rows kept out of training" } } (accuracy(&plan, &model)) }
        (loss_curves(&curves))
        section.card { h2 { "The rows of its training period" } div.scroll { (training_rows(&model, zone)) } }
    };
    Page::of_farm(
        Section::Models,
        &plan,
        format!("{}, version {}", name.turbine, model.version),
    )
    .below_turbine(&farm.id, &name.turbine)
    .below("Models", Link::versions(&farm.id, &name.turbine))
    .reply(
        html! { (stage_tags(&model)) " Learnt from " (dates_in(zone, model.record.trained)) },
        body,
    )
}
