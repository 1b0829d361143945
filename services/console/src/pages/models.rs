//! The pages of the models of the portfolio, of a farm and of a turbine, with the forms that
//! retrain them and choose which are live.

use std::cmp::Reverse;

use maud::{Markup, html};
use rotorwatch_domain::{
    Error, FarmId, FarmStatus, JobSpec, ModelVersion, MonitoringPlan, Move, MoveTarget, Policy,
    Promotion, Result, Schedule, Stage, TurbineId, Version, Zone, counted,
};
use rotorwatch_report::dates_in;
use rotorwatch_rpc::{JobFilter, ModelFilter, ModelName, Moves};

use super::{
    evaluation, job,
    version::{self, FormSize},
};
use crate::{
    confirmation::Done,
    layout::{Page, Section},
    link::Link,
    reply::Reply,
    visit::Visit,
    widgets::{
        fragments::{count_cell, fact, no_farms, note_field, or_dash, request_id_field, tag},
        pagination::paginate,
        text::{farm_time, words},
        training::{gate_tag, stage_tags},
    },
};

fn farm_row(status: &FarmStatus) -> Markup {
    html! {
        @let link = Link::models(&status.farm);
        tr {
            th {
                a href=(link) { (status.farm) }
                @if let Some((job, _)) = status.failed_job {
                    " "
                    a href=(Link::job(job)) { (tag("failed")) }
                }
            }
            td.number.extra { (status.turbines) }
            @for turbines in [&status.without_model, &status.stale, &status.candidates] {
                (count_cell(turbines.len(), &link, ""))
            }
            td.number.extra { (or_dash(status.next_training.map(|time| farm_time(status, time)),)) }
        }
    }
}

async fn portfolio_page(visit: &Visit) -> Result<Reply> {
    let page = Page::of_portfolio(Section::Models, "Models");
    let mut statuses = visit.registry.farm_statuses(None).await?;
    if statuses.is_empty() {
        return Ok(Reply::Page(page.with_content(html! {}, no_farms())));
    }

    statuses.sort_by_cached_key(|status| {
        let [.., failed_jobs, stale_or_missing, candidates] = status.urgency();
        Reverse((failed_jobs, stale_or_missing, candidates))
    });
    let (shown, pager) = paginate(visit, "page", &statuses)?;

    let body = html! {
        div.card {
            div.scroll {
                table {
                    thead {
                        tr {
                            th { "Farm" }
                            th.number.extra { "Turbines" }
                            th.number { "No model" }
                            th.number { "Stale" }
                            th.number { "Candidates" }
                            th.number.extra { "Next training" }
                        }
                    }
                    tbody {
                        @for status in shown { (farm_row(status)) }
                    }
                }
            }
            (pager)
        }
    };
    let lead = html! { "Choose a farm for its versions, jobs and schedules." };
    Ok(Reply::Page(page.with_content(lead, body)))
}

fn schedules(policy: &Policy, status: &FarmStatus, zone: &Zone) -> Markup {
    let schedule = |schedule: &Option<Schedule>| match schedule {
        Some(schedule) => html! { code { (schedule) } " in " (policy.timezone) },
        None => html! { span.soft { "not scheduled" } },
    };
    let triggers: Vec<String> = policy.triggers.iter().map(words).collect();
    let promotion = match policy.promotion {
        Promotion::Automatic => format!(
            "by themselves, if they pass the gate on {} days",
            policy.gate_days
        ),
        Promotion::Manual => "when someone promotes them".to_owned(),
        Promotion::Shadow => format!(
            "by themselves, after {} days in the shadow",
            policy.shadow_days
        ),
    };
    html! {
        h2 { "Schedules" }
        dl {
            (fact("Fine-tuning", schedule(&policy.retrain)))
            (fact("Pretraining", schedule(&policy.pretrain)))
            (fact(
                "Next training",
                or_dash(status.next_training.map(|time| zone.labelled_minute(time))),
            ))
            (fact("Triggers", or_dash((!triggers.is_empty()).then(|| triggers.join(", ")))))
            (fact("Recipe", html! { (policy.recipe.name) }))
            (fact("Candidates go live", html! { (promotion) }))
        }
        p.soft.small { "A portfolio file sets these, with " code { "rotorwatch apply" } "." }
    }
}

/// The form that starts a training job. The query of `target` names the farm, and optionally a
/// turbine.
fn retrain_form(visit: &Visit, target: &Link) -> Markup {
    let fields = html! {
        (request_id_field())
        label.check.line {
            input type="checkbox" name="fine_tune";
            "Start from the live farm model, which is quicker"
        }
        label.check.line { input type="checkbox" name="force"; "Also where no data has changed" }
        label.check.line {
            input type="checkbox" name="hold";
            "Hold the new versions until I promote them"
        }
        (note_field("Why, for the audit log"))
        button.main #retrain { "Retrain" }
    };
    html! {
        @if visit.may_act() {
            section.card { h2 { "Retrain" } (visit.form(&target.at("/retrain"), fields)) }
        }
    }
}

fn live_model_row(
    status: &FarmStatus,
    turbine: &TurbineId,
    live: Option<&ModelVersion>,
    candidate: Option<&ModelVersion>,
    zone: &Zone,
) -> Markup {
    html! {
        @let farm = &status.farm;
        tr {
            th { a href=(Link::versions(farm, turbine)) { (turbine) } }
            @if let Some(model) = live {
                td {
                    a href=(Link::version(model)) { "version " (model.version) }
                    @if model.pinned { " " (tag("pinned")) }
                    @if status.stale.contains(turbine) { " " (tag("stale")) }
                }
                td.extra { (dates_in(zone, model.record.trained)) }
                td.extra { (model.recipe) }
            } @else {
                td.soft { "none" }
                td.extra {}
                td.extra {}
            }
            td {
                @match candidate {
                    Some(model) => {
                        a href=(Link::version(model)) { "version " (model.version) }
                        " " (gate_tag(model))
                    },
                    None => span.soft { "–" },
                }
            }
        }
    }
}

/// The table of each turbine's live version and candidate. Turbines with a candidate come first.
async fn live_models(visit: &Visit, status: &FarmStatus, zone: &Zone) -> Result<Markup> {
    let farm = &status.farm;
    let mut turbines: Vec<TurbineId> = visit
        .registry
        .turbines(farm)
        .await?
        .into_iter()
        .map(|turbine| turbine.id)
        .collect();
    turbines.sort_by_cached_key(|turbine| status.candidates.binary_search(turbine).is_err());
    let (shown, pager) = paginate(visit, "page", &turbines)?;

    let names: Vec<_> = shown
        .iter()
        .map(|turbine| ModelName {
            farm: farm.clone(),
            turbine: turbine.clone(),
            version: None,
        })
        .collect();
    let candidates = shown
        .iter()
        .filter(|turbine| status.candidates.contains(turbine))
        .map(|turbine| async {
            let filter = ModelFilter {
                turbine: Some(turbine.clone()),
                stage: Some(Stage::Candidate),
                ..ModelFilter::of(farm)
            };
            visit.registry.model_versions(&filter).await
        });
    let candidates = futures::future::try_join_all(candidates.collect::<Vec<_>>());
    let (live, candidates) =
        tokio::try_join!(visit.registry.batch_model_versions(&names), candidates)?;

    let row = |turbine: &TurbineId| {
        let is_of_turbine = |model: &&ModelVersion| model.record.turbine == *turbine;
        let live = live.iter().find(is_of_turbine);
        let candidate = candidates.iter().flatten().find(is_of_turbine);
        live_model_row(status, turbine, live, candidate, zone)
    };
    let promote_all = html! {
        button #promote-all name="move" value=(Move::Promote) {
            "Promote " (counted(status.candidates.len(), "candidate"))
        }
    };
    Ok(html! {
        section.card {
            div.heading {
                h2 { "Live models" }
                @if !status.candidates.is_empty() {
                    (visit.operators_form(&Link::models(farm), promote_all))
                }
            }
            @if shown.is_empty() {
                p {
                    "This farm has no turbine yet. Send rows with " code { "rotorwatch import" } "."
                }
            }
            div.scroll {
                table {
                    thead {
                        tr {
                            th { "Turbine" }
                            th { "Live" }
                            th.extra { "Learnt from" }
                            th.extra { "Recipe" }
                            th { "Candidate" }
                        }
                    }
                    tbody {
                        @for turbine in shown { (row(turbine)) }
                    }
                }
            }
            (pager)
        }
    })
}

async fn farm_page(visit: &Visit, plan: &MonitoringPlan) -> Result<Reply> {
    let farm = &plan.farm.id;
    let zone = &plan.reporting.zone();
    let filter = JobFilter {
        farm: Some(farm.clone()),
        state: None,
    };
    let (policy, statuses, mut jobs) = tokio::try_join!(
        visit.registry.policy(farm),
        visit.registry.farm_statuses(Some(farm)),
        visit.registry.jobs(&filter)
    )?;
    let status = statuses
        .first()
        .ok_or_else(|| Error::not_found(format!("there is no farm {farm}")))?;
    jobs.sort_by_key(|job| Reverse(job.id));
    let (shown_jobs, pager) = paginate(visit, "jobs", &jobs)?;

    let body = html! {
        (live_models(visit, status, zone).await?)
        div.columns {
            section.card { (schedules(&policy, status, zone)) }
            (retrain_form(visit, &Link::models(farm)))
        }
        (evaluation::card(visit, farm, &jobs, zone))
        section.card { h2 { "Jobs" } (job::table(shown_jobs, zone)) (pager) }
    };
    let lead = html! {
        "Each turbine has one live model. A new version must do no worse than it, on rows that "
        "neither has seen."
    };
    let page = Page::of_farm(Section::Models, plan, "Models and jobs");
    Ok(Reply::Page(page.with_content(lead, body)))
}

fn version_row(
    visit: &Visit,
    model: &ModelVersion,
    live: Option<&ModelVersion>,
    zone: &Zone,
) -> Markup {
    html! {
        tr {
            th.name { a href=(Link::version(model)) { "version " (model.version) } }
            td { (stage_tags(model)) }
            td.extra { (dates_in(zone, model.record.trained)) }
            td.extra { (zone.format_minute(model.created_at)) }
            td.extra { (gate_tag(model)) }
            td { (version::move_form(visit, model, live, FormSize::ButtonOnly,)) }
        }
    }
}

async fn turbine_page(visit: &Visit, plan: &MonitoringPlan) -> Result<Reply> {
    let farm = &plan.farm.id;
    let zone = &plan.reporting.zone();
    let turbine = visit.turbine(farm).await?.id;
    let filter = ModelFilter {
        turbine: Some(turbine.clone()),
        ..ModelFilter::of(farm)
    };
    let mut models = visit.registry.model_versions(&filter).await?;
    models.reverse();
    let live = models.iter().find(|model| model.stage == Stage::Live);
    let (shown, pager) = paginate(visit, "page", &models)?;

    let body = html! {
        section.card {
            @if shown.is_empty() {
                p {
                    "This turbine has no model yet. Retraining gives it one, once it has enough "
                    "rows."
                }
            } @else {
                div.scroll {
                    table.middle {
                        thead {
                            tr {
                                th { "Version" }
                                th { "Stage" }
                                th.extra { "Learnt from" }
                                th.extra { "Made" }
                                th.extra { "Gate" }
                                th {}
                            }
                        }
                        tbody {
                            @for model in shown { (version_row(visit, model, live, zone)) }
                        }
                    }
                }
                (pager)
            }
        }
        div.narrow { (retrain_form(visit, &Link::versions(farm, &turbine))) }
    };
    let lead = html! { (counted(models.len(), "version")) };
    let page = Page::of_farm(Section::Models, plan, format!("Models of {turbine}"))
        .with_turbine_breadcrumb(farm, &turbine);
    Ok(Reply::Page(page.with_content(lead, body)))
}

pub(crate) async fn show(visit: Visit) -> Result<Reply> {
    match visit.params.get("farm")? {
        None => portfolio_page(&visit).await,
        Some(farm) if visit.params.has("turbine") => {
            turbine_page(&visit, &visit.plan_of(&farm).await?).await
        }
        Some(farm) => farm_page(&visit, &visit.plan_of(&farm).await?).await,
    }
}

pub(crate) async fn retrain(visit: Visit) -> Result<Reply> {
    let params = &visit.params;
    let farm = params.require("farm")?;
    let policy = visit.registry.policy(&farm).await?;
    let spec = JobSpec {
        seed: policy.seed,
        turbines: Vec::from_iter(params.get("turbine")?),
        fine_tune: params.has("fine_tune"),
        force: params.has("force"),
        hold: params.has("hold"),
        reason: params.text("note").to_owned(),
        ..JobSpec::new(farm, policy.recipe)
    };
    let request_id = params.get("request")?;
    let job = visit.registry.create_job(spec, request_id).await?;
    Ok(Reply::Done(Link::job(job.id), Done::Submitted))
}

/// Promotes, rolls back, pins or unpins. Without a `turbine` parameter, it applies to the whole
/// farm.
pub(crate) async fn move_models(visit: Visit) -> Result<Reply> {
    let params = &visit.params;
    let farm: FarmId = params.require("farm")?;
    let version = params.get("version")?.map(Version);
    let if_live = params.get("if_live")?.map(Version);
    let target = params.get("turbine")?.map(|turbine| MoveTarget {
        turbine,
        version,
        if_live,
    });
    let back = target.as_ref().map_or(Link::models(&farm), |target| {
        Link::versions(&farm, &target.turbine)
    });
    let moves = Moves {
        farm,
        kind: params.require("move")?,
        targets: Vec::from_iter(target),
        force: params.has("force"),
        note: params.text("note").to_owned(),
    };
    visit.registry.move_models(moves).await?;
    Ok(Reply::Done(back, Done::Moved))
}
