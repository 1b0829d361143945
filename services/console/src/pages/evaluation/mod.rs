//! The form that starts an evaluation, and the result that its job's page shows.

mod details;
mod wording;

use maud::{Markup, html};
use rotorwatch_domain::{
    Error, Evaluation, EvaluationSpec, FarmId, Job, JobKind, JobSpec, JobState, MonitoringPlan,
    Period, Recipe, Result, Setup, SetupResult, Zone,
};
use rotorwatch_report::dates_in;

use self::wording::{days, found_of, tenths};
use crate::{
    confirmation::Done,
    link::Link,
    reply::Reply,
    visit::Visit,
    widgets::{
        fragments::{or_dash, request_id_field, tag},
        text::percent,
    },
};

/// The query parameter that chooses which set-up of a comparison is shown in full, counting from 1.
const SETUP_PARAM: &str = "setup";

/// The card on a farm's page of models and jobs. `jobs` are the farm's, newest first.
pub(super) fn card(visit: &Visit, farm: &FarmId, jobs: &[Job], zone: &Zone) -> Markup {
    let evaluations = || jobs.iter().filter(|job| job.spec.kind == JobKind::Evaluate);
    let latest_result = evaluations().find(|job| job.state == JobState::Succeeded);
    let latest_without_result = evaluations()
        .next()
        .filter(|job| job.state != JobState::Succeeded);
    let fields = html! {
        (request_id_field())
        label { "First day to monitor (optional)" input type="date" name="split"; }
        label { "Compare with (optional)" select name="compare" {
            option value="" { "No other recipe" }
            @for recipe in Recipe::built_in() { option value=(recipe.name) { (recipe.name) } }
        } }
        button #evaluate { "Evaluate" }
    };
    html! {
        section.card {
            h2 { "What would it catch?" }
            p.soft {
                "An evaluation trains this farm's set-up on its earlier rows, injects faults into "
                "a copy of the later ones, and counts "
                "how many are found, and how soon. It changes no model and no alarm."
            }
            @if let Some(job) = latest_result {
                p {
                    a #latest-evaluation href=(Link::job(job.id)) { "The latest result" }
                    ", of " (zone.format_minute(job.finished_at.unwrap_or(job.created_at)))
                }
            } @else {
                p { "There is no result yet." }
            }
            @if let Some(job) = latest_without_result {
                p {
                    a href=(Link::job(job.id)) {
                        "The evaluation of " (zone.format_minute(job.created_at))
                    }
                    " " (tag(job.state))
                }
            }
            (visit.operators_form(&Link::models(farm).at("/evaluate"), fields))
        }
    }
}

pub(crate) async fn start(visit: Visit) -> Result<Reply> {
    let params = &visit.params;
    let farm: FarmId = params.require("farm")?;
    let policy = visit.registry.policy(&farm).await?;
    let split = params.time("split", &policy.reporting().zone())?;
    let evaluation = if params.has("compare") {
        let farm_setup = Setup {
            name: format!("{} (this farm's)", policy.recipe.name),
            recipe: policy.recipe.clone(),
        };
        EvaluationSpec::comparing(vec![
            farm_setup,
            Setup::of(Recipe::named(params.text("compare"))?),
        ])
    } else {
        EvaluationSpec::default()
    };

    let spec = JobSpec {
        seed: policy.seed,
        period: Period::between(None, split),
        ..JobSpec::evaluating(farm, policy.recipe, evaluation)
    };
    let job = visit
        .registry
        .create_job(spec, params.get("request")?)
        .await?;
    Ok(Reply::Done(Link::job(job.id), Done::Submitted))
}

/// The result of a job that has succeeded.
pub(super) async fn result(
    visit: &Visit,
    job: &Job,
    spec: &EvaluationSpec,
    plan: &MonitoringPlan,
) -> Result<Markup> {
    let evaluation = visit.registry.evaluation(job.id).await?;
    let zone = plan.reporting.zone();
    let chosen = visit.params.get::<usize>(SETUP_PARAM)?.unwrap_or(1);
    let shown = chosen
        .checked_sub(1)
        .and_then(|index| evaluation.setups.get(index));
    let shown =
        shown.ok_or_else(|| Error::not_found(format!("this evaluation has no set-up {chosen}")))?;
    let has_several = evaluation.setups.len() > 1;
    Ok(html! {
        p.card.notice {
            b { "The faults are injected, and never happened. " }
            "Models learnt from " (dates_in(&zone, evaluation.training)) ". They then monitored "
            (dates_in(&zone, evaluation.monitored))
            ", as it was and with faults added to a copy of the rows. Real faults may be easier or "
            "harder to find."
        }
        @if has_several { (comparison(job, &evaluation, chosen)) h2 #details { (shown.name) } }
        (details::render(visit, shown, spec, &plan.reporting)?)
    })
}

/// The row of the set-up with this `number`. It is highlighted if that is the `chosen` one.
fn comparison_row(result: &SetupResult, job: &Job, number: usize, chosen: usize) -> Markup {
    html! {
        @let accuracy = &result.accuracy_summary;
        tr aria-current=[(number == chosen).then_some("true")] {
            th {
                a href={ (Link::job(job.id).with(SETUP_PARAM, number)) "#details" } {
                    (result.name)
                }
            }
            td.number { (or_dash(found_of(result.faults.found, result.faults.faults))) }
            td.number { (or_dash(result.faults.median_delay_days.map(days))) }
            td.number { (tenths(result.alarms.unexplained_per_turbine_year)) }
            td.number.extra {
                (or_dash(found_of(result.alarms.failures_warned, result.alarms.failures,),))
            }
            td.number.extra { (or_dash(found_of(result.yaw.found, result.yaw.faults))) }
            td.number.extra {
                (or_dash(accuracy.power_rmse_kw.map(|error| format!("{error:.1} kW"),),))
            }
            td.number.extra {
                (or_dash(accuracy.temperature_mae_k.map(|error| format!("{error:.2} K"),),))
            }
            td.number.extra { (or_dash(accuracy.coverage_95.map(percent))) }
        }
    }
}

fn comparison(job: &Job, evaluation: &Evaluation, chosen: usize) -> Markup {
    html! {
        section.card #comparison {
            h2 { "Side by side" }
            p.soft {
                "All learnt from the same rows and met the same faults. Each is judged on the "
                "components that it watches. Choose one for its details."
            }
            div.scroll {
                table.results {
                    thead {
                        tr {
                            th { "Set-up" }
                            th.number { "Faults found" }
                            th.number { "Typically after" }
                            th.number { "False alarms a turbine-year" }
                            th.number.extra { "Logged failures warned of" }
                            th.number.extra { "Stuck nacelles found" }
                            th.number.extra { "Power error (RMSE)" }
                            th.number.extra { "Temperature error (MAE)" }
                            th.number.extra { "Inside the 95% band" }
                        }
                    }
                    tbody {
                        @for (number, result) in (1..).zip(&evaluation.setups) {
                            (comparison_row(result, job, number, chosen))
                        }
                    }
                }
            }
        }
    }
}
