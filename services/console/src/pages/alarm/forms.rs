//! The forms that act on one alarm, and their handler.

use maud::{Markup, html};
use rotorwatch_domain::{Action, Alarm, Annotation, Component, Error, Result, Timestamp, Zone};

use crate::{
    confirmation::Done,
    link::Link,
    reply::Reply,
    visit::Visit,
    widgets::{
        alarm_fields::{read_snooze, snooze_options, verdict_options},
        fragments::note_field,
        repair_form::repair_form,
    },
};

/// `last_row` is the time that the repair form suggests.
pub(super) fn render(visit: &Visit, alarm: &Alarm, last_row: Timestamp, zone: &Zone) -> Markup {
    let form = |action: &str, fields: Markup| {
        visit.form(&Link::alarm(alarm.id).with("action", action), fields)
    };
    let close = html! {
        label.grow {
            "What was found"
            select name="verdict" required { (verdict_options(alarm.verdict)) }
        }
        (note_field("Note"))
        button.main #close {
            @if alarm.verdict.is_some() { "Change the verdict" } @else { "Close" }
        }
    };
    let snooze = html! {
        select name="hours" aria-label="For how long" { (snooze_options()) }
        button #snooze { "Snooze" }
    };
    // The assignee and the work order have separate forms, so that saving one cannot undo a
    // colleague's change of the other.
    let assignee = html! {
        label.grow { "Assignee" input name="assignee" maxlength="200" value=(alarm.assignee); }
        button #assign { "Save" }
    };
    let work_order = html! {
        label.grow {
            "Work order"
            input name="work_order" maxlength="200" value=(alarm.work_order);
        }
        button #work-order { "Save" }
    };
    let is_repairable =
        ![Component::data_feed(), Component::monitoring()].contains(&alarm.component);
    let repair = Link::turbine(&alarm.farm, &alarm.turbine).with("alarm", alarm.id);
    html! {
        div.stack {
            @if alarm.verdict.is_none() {
                div.buttons {
                    @if !alarm.acknowledged {
                        (form("acknowledge", html! { button #acknowledge { "Acknowledge" } }))
                    }
                    (form("snooze", snooze))
                }
            }
            (form("assign", assignee))
            (form("work-order", work_order))
            (form("close", close))
            @if alarm.verdict.is_some() {
                (form("reopen", html! { button #reopen { "Take the verdict back" } }))
            }
            @if is_repairable {
                details {
                    summary { "Log a repair" }
                    (repair_form(
                        visit,
                        &repair,
                        std::slice::from_ref(&alarm.component),
                        last_row,
                        zone,
                    ))
                }
            }
        }
    }
}

async fn take_step(visit: &Visit, action: Action, done: Done) -> Result<Reply> {
    let note = visit.params.text("note").to_owned();
    let alarm = visit
        .detector
        .act(visit.params.require("id")?, action, note)
        .await?;
    Ok(Reply::Done(Link::alarm(alarm.id), done))
}

async fn annotate(visit: &Visit, annotation: Annotation, done: Done) -> Result<Reply> {
    let alarm = visit
        .detector
        .annotate(visit.params.require("id")?, annotation)
        .await?;
    Ok(Reply::Done(Link::alarm(alarm.id), done))
}

pub(crate) async fn act(visit: Visit) -> Result<Reply> {
    let params = &visit.params;
    let field = |name: &str| Some(params.text(name).to_owned());
    let mut annotation = Annotation::default();
    match params.text("action") {
        "acknowledge" => take_step(&visit, Action::Acknowledge, Done::Acknowledged).await,
        "snooze" => take_step(&visit, read_snooze(params)?, Done::Snoozed).await,
        "close" => {
            let verdict = params.require("verdict")?;
            take_step(&visit, Action::Close(verdict), Done::Closed).await
        }
        "reopen" => take_step(&visit, Action::Reopen, Done::Reopened).await,
        "assign" => {
            annotation.assignee = field("assignee");
            annotate(&visit, annotation, Done::Saved).await
        }
        "work-order" => {
            annotation.work_order = field("work_order");
            annotate(&visit, annotation, Done::Saved).await
        }
        "comment" => {
            annotation.comment = params.require_text("comment")?;
            annotate(&visit, annotation, Done::Commented).await
        }
        _ => Err(Error::invalid(
            "“action” is acknowledge, snooze, close, reopen, assign, work-order or comment",
        )),
    }
}
