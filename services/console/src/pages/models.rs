//! The models of the portfolio, of a farm and of a turbine; retraining them, and choosing which are live.

use std::cmp::Reverse;

use maud::{Markup, html};
use rotorwatch_domain::{
    Error, FarmId, FarmStatus, JobSpec, ModelVersion, MonitoringPlan, Move, MoveTarget, Policy,
    Promotion, Result, Schedule, Stage, TurbineId, Version, Zone, counted,
};
use rotorwatch_report::dates_in;
use rotorwatch_rpc::{JobFilter, ModelFilter, ModelName, Moves, RequestId};

use super::{evaluation, job, portfolio::no_farms, version};
use crate::{
    answer::Reply,
    layout::{Done, Page, Section},
    link::Link,
    parts::{count_cell, fact, farm_time, note_field, or_dash, paged, tag, words},
    visit::Visit,
};

async fn of_portfolio(visit: &Visit) -> Result<Reply> {
    let page = Page::of_portfolio(Section::Models, "Models");
    let mut statuses = visit.registry.farm_statuses(None).await?;
    if statuses.is_empty() {
        return page.reply(html! {}, no_farms());
    }
    statuses.sort_by_cached_key(|status| Reverse(status.urgency()[3..].to_vec()));
    let (shown, pager) = paged(visit, "page", &statuses)?;
    let body = html! { div.card { div.scroll { table {
        thead { tr {
            th { "Farm" } th.number.extra { "Turbines" } th.number { "No model" } th.number { "Stale" } th.number { "Candidates" }
            th.number.extra { "Next training" }
        } }
        tbody { @for status in shown {
            @let link = Link::models(&status.farm);
            tr {
                th { a href=(link) { (status.farm) } @if let Some((job, _)) = status.failed_job { " " a href=(Link::job(job)) { (tag("failed")) } } }
                td.number.extra { (status.turbines) }
                @for those in [&status.without_model, &status.stale, &status.candidates] { (count_cell(those.len(), &link, "")) }
                td.number.extra { (or_dash(status.next_training.map(|time| farm_time(status, time)))) }
            }
        } }
    } } (pager) } };
    page.reply(
        html! { "Choose a farm for its versions, jobs and schedules." },
        body,
    )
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
            (fact("Next training", or_dash(status.next_training.map(|time| zone.labelled_minute(time)))))
            (fact("Triggers", or_dash((!triggers.is_empty()).then(|| triggers.join(", ")))))
            (fact("Recipe", html! { (policy.recipe.name) }))
            (fact("Candidates go live", html! { (promotion) }))
        }
        p.soft.small { "A portfolio file sets these, with " code { "rotorwatch apply" } "." }
    }
}

/// `target` names the farm, and perhaps a turbine.
fn retraining(visit: &Visit, target: &Link) -> Markup {
    let fields = html! {
        // A form that is sent twice makes one job.
        input type="hidden" name="request" value=(RequestId::given(None));
        label.check.line { input type="checkbox" name="fine_tune"; "Start from the live farm model, which is quicker" }
        label.check.line { input type="checkbox" name="force"; "Also where no data has changed" }
        label.check.line { input type="checkbox" name="hold"; "Hold the new versions until I promote them" }
        (note_field("Why, for the audit log"))
        button.main #retrain { "Retrain" }
    };
    html! { @if visit.may_act() { section.card { h2 { "Retrain" } (visit.form(&target.at("/retrain"), fields)) } } }
}

async fn lineup(visit: &Visit, status: &FarmStatus, zone: &Zone) -> Result<Markup> {
    let farm = &status.farm;
    let mut turbines: Vec<TurbineId> = visit
        .registry
        .turbines(farm)
        .await?
        .into_iter()
        .map(|turbine| turbine.id)
        .collect();
    turbines.sort_by_cached_key(|turbine| status.candidates.binary_search(turbine).is_err());
    let (shown, pager) = paged(visit, "page", &turbines)?;
    let names: Vec<_> = shown
        .iter()
        .map(|turbine| ModelName {
            farm: farm.clone(),
            turbine: turbine.clone(),
            version: None,
        })
        .collect();
    let waiting = shown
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
    let waiting = futures::future::try_join_all(waiting.collect::<Vec<_>>());
    let (live, waiting) = tokio::try_join!(visit.registry.batch_model_versions(&names), waiting)?;
    let all = html! { button #promote-all name="move" value=(Move::Promote) { "Promote " (counted(status.candidates.len(), "candidate")) } };
    Ok(html! { section.card {
        div.heading { h2 { "Live models" } @if !status.candidates.is_empty() { (visit.operators_form(&Link::models(farm), all)) } }
        @if shown.is_empty() { p { "This farm has no turbine yet. Send rows with " code { "rotorwatch import" } "." } }
        div.scroll { table {
            thead { tr { th { "Turbine" } th { "Live" } th.extra { "Learnt from" } th.extra { "Recipe" } th { "Candidate" } } }
            tbody { @for turbine in shown {
                @let is_own = |model: &&ModelVersion| model.record.turbine == *turbine;
                tr {
                    th { a href=(Link::versions(farm, turbine)) { (turbine) } }
                    @if let Some(model) = live.iter().find(is_own) {
                        td {
                            a href=(Link::version(model)) { "version " (model.version) }
                            @if model.pinned { " " (tag("pinned")) }
                            @if status.stale.contains(turbine) { " " (tag("stale")) }
                        }
                        td.extra { (dates_in(zone, model.record.trained)) }
                        td.extra { (model.recipe) }
                    } @else { td.soft { "none" } td.extra {} td.extra {} }
                    td { @match waiting.iter().flatten().find(is_own) {
                        Some(model) => { a href=(Link::version(model)) { "version " (model.version) } " " (version::gate_tag(model)) },
                        None => span.soft { "–" },
                    } }
                }
            } }
        } }
        (pager)
    } })
}

async fn of_farm(visit: &Visit, plan: &MonitoringPlan) -> Result<Reply> {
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
    let (shown_jobs, pager) = paged(visit, "jobs", &jobs)?;
    let body = html! {
        (lineup(visit, status, zone).await?)
        div.columns { section.card { (schedules(&policy, status, zone)) } (retraining(visit, &Link::models(farm))) }
        (evaluation::card(visit, farm, &jobs, zone))
        section.card { h2 { "Jobs" } (job::table(shown_jobs, zone)) (pager) }
    };
    let lead = html! { "Each turbine has one live model. A new version must do no worse than it, on rows that neither has seen." };
    Page::of_farm(Section::Models, plan, "Models and jobs").reply(lead, body)
}

async fn of_turbine(visit: &Visit, plan: &MonitoringPlan) -> Result<Reply> {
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
    let (shown, pager) = paged(visit, "page", &models)?;
    let body = html! {
        section.card {
            @if shown.is_empty() { p { "This turbine has no model yet. Retraining gives it one, once it has enough rows." } } @else {
                div.scroll { table.middle {
                    thead { tr { th { "Version" } th { "Stage" } th.extra { "Learnt from" } th.extra { "Made" } th.extra { "Gate" } th {} } }
                    tbody { @for model in shown { tr {
                        th.name { a href=(Link::version(model)) { "version " (model.version) } }
                        td { (version::stage_tags(model)) }
                        td.extra { (dates_in(zone, model.record.trained)) }
                        td.extra { (zone.minute(model.created_at)) }
                        td.extra { (version::gate_tag(model)) }
                        td { (version::moves(visit, model, live, false)) }
                    } } }
                } }
                (pager)
            }
        }
        div.narrow { (retraining(visit, &Link::versions(farm, &turbine))) }
    };
    Page::of_farm(Section::Models, plan, format!("Models of {turbine}"))
        .below_turbine(farm, &turbine)
        .reply(html! { (counted(models.len(), "version")) }, body)
}

pub(crate) async fn show(visit: Visit) -> Result<Reply> {
    match visit.params.get("farm")? {
        None => of_portfolio(&visit).await,
        Some(farm) if visit.params.has("turbine") => {
            of_turbine(&visit, &visit.plan_of(&farm).await?).await
        }
        Some(farm) => of_farm(&visit, &visit.plan_of(&farm).await?).await,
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
    Ok(Reply::Done(
        Link::job(
            visit
                .registry
                .create_job(spec, params.get("request")?)
                .await?
                .id,
        ),
        Done::Submitted,
    ))
}

pub(crate) async fn make_move(visit: Visit) -> Result<Reply> {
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
