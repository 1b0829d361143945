//! The table of jobs, and the page of one job with its progress and its result.

use maud::{Markup, html};
use rotorwatch_domain::{EvaluationSpec, Job, JobKind, JobState, Result, Zone, counted};

use rotorwatch_rpc::ModelFilter;

use super::evaluation;
use crate::{
    confirmation::Done,
    layout::{Page, Section},
    link::Link,
    reply::Reply,
    visit::Visit,
    widgets::{
        fragments::{fact, or_dash, tag, turbine_links},
        pagination::paginate,
        text::sentence,
        training::{gate_tag, loss_curves, stage_tags},
    },
};

fn title(job: &Job) -> &'static str {
    let evaluation = job.spec.evaluation.as_ref();
    let is_comparison = evaluation.is_some_and(EvaluationSpec::is_comparison);
    match job.spec.kind {
        JobKind::Train if job.spec.fine_tune => "Fine-tuning",
        JobKind::Train => "Training",
        JobKind::Judge => "Judging candidates",
        JobKind::Reproduce => "Reproducing a version",
        JobKind::Evaluate if is_comparison => "Comparison",
        JobKind::Evaluate => "Evaluation",
    }
}

pub(super) fn table(jobs: &[Job], zone: &Zone) -> Markup {
    html! {
        @if jobs.is_empty() {
            p.soft { "There has been no job. Retraining starts one." }
        } @else {
            div.scroll {
                table {
                    thead {
                        tr {
                            th { "Job" }
                            th { "State" }
                            th { "Submitted" }
                            th.extra { "By" }
                            th.extra { "Why" }
                        }
                    }
                    tbody {
                        @for job in jobs {
                            tr {
                                th { a href=(Link::job(job.id)) { (title(job)) } }
                                td { (tag(job.state)) }
                                td.name { (zone.format_minute(job.created_at)) }
                                td.extra { (job.submitted_by) }
                                td.extra { (job.spec.reason) }
                            }
                        }
                    }
                }
            }
        }
    }
}

/// The job's error, its progress bar while it is unfinished, and its notes.
fn progress_cards(visit: &Visit, job: &Job) -> Markup {
    let retry_label = if job.spec.kind == JobKind::Evaluate {
        "evaluate again"
    } else {
        "retrain"
    };
    html! {
        @if let Some(error) = &job.error {
            p.card.critical {
                (sentence(error))
                @if job.state == JobState::Failed {
                    " Mend that, and "
                    a href=(Link::models(&job.spec.farm)) { (retry_label) }
                    "."
                }
            }
        }
        @if !job.state.is_finished() {
            div.card {
                div.heading {
                    b {
                        @if job.state == JobState::Queued {
                            "Waiting for a trainer. If this lasts, check that one is running."
                        } @else {
                            (job.progress.stage)
                        }
                    }
                    (visit.operators_form(
                        &Link::job(job.id),
                        html! { button #cancel { "Cancel" } },
                    ))
                }
                progress value=(job.progress.fraction) aria-label="Progress" {}
            }
        }
        @for note in &job.notes { p.card.notice { (note) } }
    }
}

pub(crate) async fn show(visit: Visit) -> Result<Reply> {
    let (job, curves) = visit.registry.job(visit.params.require("id")?).await?;
    let spec = &job.spec;
    let plan = visit.plan_of(&spec.farm).await?;
    let zone = plan.reporting.zone();
    let models = visit
        .registry
        .model_versions(&ModelFilter {
            job: Some(job.id),
            ..ModelFilter::of(&spec.farm)
        })
        .await?;
    let (shown, pager) = paginate(&visit, "page", &models)?;
    let result = match spec
        .evaluation
        .as_ref()
        .filter(|_| job.state == JobState::Succeeded)
    {
        Some(evaluation_spec) => evaluation::result(&visit, &job, evaluation_spec, &plan).await?,
        None => html! {},
    };

    let body = html! {
        dl {
            (fact(
                "Submitted",
                html! {
                    (zone.format_minute(job.created_at))
                    @if !job.submitted_by.is_empty() { " by " (job.submitted_by) }
                },
            ))
            (fact("Finished", or_dash(job.finished_at.map(|time| zone.format_minute(time)))))
            (fact(
                "Turbines",
                html! {
                    @if spec.turbines.is_empty() {
                        "all"
                    } @else {
                        (turbine_links(&spec.farm, &spec.turbines, Link::versions))
                    }
                },
            ))
            (fact("Recipe", html! { (spec.recipe_names()) ", seed " (spec.seed) }))
            (fact("Attempts", html! { (job.attempt) }))
            (fact("Id", html! { code { (job.id) } }))
        }
        (result)
        (progress_cards(&visit, &job))
        (loss_curves(&curves))
        @if !shown.is_empty() {
            section.card {
                h2 { (counted(models.len(), "new version")) }
                div.scroll {
                    table {
                        thead { tr { th { "Version" } th { "Stage" } th { "Gate" } th.extra {} } }
                        tbody {
                            @for model in shown {
                                tr {
                                    th {
                                        a href=(Link::version(model)) {
                                            (model.record.turbine) ", version " (model.version)
                                        }
                                    }
                                    td { (stage_tags(model)) }
                                    td { (gate_tag(model)) }
                                    td.extra.soft {
                                        @if let Some(gate) = &model.gate { (gate.reason) }
                                    }
                                }
                            }
                        }
                    }
                }
                (pager)
            }
        }
    };
    let page = Page {
        auto_refresh: !job.state.is_finished(),
        ..Page::of_farm(Section::Models, &plan, title(&job))
    };
    let lead = html! { span #state { (tag(job.state)) } " " (spec.reason) };
    Ok(Reply::Page(page.with_content(lead, body)))
}

pub(crate) async fn cancel(visit: Visit) -> Result<Reply> {
    let job_id = visit.params.require("id")?;
    let job = visit.registry.cancel_job(job_id).await?;
    Ok(Reply::Done(Link::job(job.id), Done::Cancelled))
}
