//! The handler that acts on several alarms at once. It makes one call for each alarm, so some can
//! fail while others succeed.

use std::collections::BTreeSet;

use axum::http::StatusCode;
use futures::{StreamExt, stream};
use maud::{Markup, html};
use rotorwatch_domain::{Action, AlarmId, Annotation, Code, Error, Result, counted};

use super::{
    bulk_form::MAX_AT_ONCE,
    list,
    matches::{Matches, search_of},
};
use crate::{
    confirmation::{COUNT_PARAM, Done},
    error_page::http_status,
    layout::{Page, Section},
    link::Link,
    params::Params,
    reply::Reply,
    visit::Visit,
    widgets::{alarm_fields::read_snooze, alarm_list::TICKED_FIELD, text::sentence},
};

const CALLS_IN_FLIGHT: usize = 8;
/// The most failures that are listed with their reasons.
const MAX_LISTED: usize = 25;

#[derive(Clone)]
enum Change {
    /// An action and its note.
    Step(Action, String),
    Annotate(Annotation),
}

impl Change {
    fn read(params: &Params) -> Result<Self> {
        let step = |action: Action| Self::Step(action, params.text("note").to_owned());
        let assign = |name: String| {
            Self::Annotate(Annotation {
                assignee: Some(name),
                ..Annotation::default()
            })
        };
        Ok(match params.text("action") {
            "acknowledge" => step(Action::Acknowledge),
            "snooze" => step(read_snooze(params)?),
            "close" => step(Action::Close(params.require("verdict")?)),
            "assign" => assign(params.require_text("new_assignee")?),
            "unassign" => assign(String::new()),
            "work-order" => Self::Annotate(Annotation {
                work_order: Some(params.require_text("work_order")?),
                ..Annotation::default()
            }),
            "comment" => Self::Annotate(Annotation {
                comment: params.require_text("comment")?,
                ..Annotation::default()
            }),
            _ => {
                return Err(Error::invalid(
                    "“action” is acknowledge, snooze, close, assign, unassign, \
                     work-order or comment",
                ));
            }
        })
    }

    async fn apply(self, visit: &Visit, alarm: AlarmId) -> Result<()> {
        match self {
            Self::Step(action, note) => visit.detector.act(alarm.to_string(), action, note).await?,
            Self::Annotate(annotation) => {
                visit
                    .detector
                    .annotate(alarm.to_string(), annotation)
                    .await?
            }
        };
        Ok(())
    }
}

fn too_many() -> Error {
    Error::invalid(format!(
        "at most {MAX_AT_ONCE} alarms can be changed at once; narrow the search"
    ))
}

fn ticked_alarms(params: &Params) -> Result<BTreeSet<AlarmId>> {
    let ids = params.values(TICKED_FIELD).map(|id| {
        id.parse()
            .map_err(|_| Error::invalid("a ticked alarm's id is wrong"))
    });
    let ids: BTreeSet<AlarmId> = ids.collect::<Result<_>>()?;
    match ids.len() {
        0 => Err(Error::invalid("no alarm is ticked")),
        1..=MAX_AT_ONCE => Ok(ids),
        _ => Err(too_many()),
    }
}

/// All alarms that match the search. Fails if they differ from those that matched when the
/// operator's page was rendered.
async fn all_matching(visit: &Visit) -> Result<BTreeSet<AlarmId>> {
    let matches = Matches::read(visit, &search_of(&visit.params)?, MAX_AT_ONCE).await?;
    if !matches.is_complete {
        return Err(too_many());
    }
    if matches.fingerprint() != visit.params.text("matching") {
        return Err(Error::precondition(
            "the alarms that match have changed since the page was drawn",
        ));
    }
    Ok(matches.alarms.iter().map(|alarm| alarm.id).collect())
}

fn failure_notice(alarm_count: usize, failures: &[(AlarmId, Error)]) -> Markup {
    let is_uncertain = failures
        .iter()
        .any(|(_, error)| http_status(error).is_server_error());
    html! {
        div.card.critical #failures role="alert" {
            p {
                b {
                    "Done for " (alarm_count - failures.len()) " of "
                    (counted(alarm_count, "alarm")) ". It failed for " (failures.len()) ":"
                }
            }
            ul {
                @for (alarm, error) in failures.iter().take(MAX_LISTED) {
                    li {
                        (sentence(&error.message)) " "
                        a href=(Link::alarm(*alarm)) { "See the alarm" }
                    }
                }
            }
            @if failures.len() > MAX_LISTED {
                p { "And " (failures.len() - MAX_LISTED) " more." }
            }
            @if is_uncertain {
                p {
                    "Where a service did not answer, the change may still have been made. Check "
                    "those alarms."
                }
            }
        }
    }
}

/// Shows the list again, with the failures above it. The failures are shown even if the list cannot
/// be read.
async fn report_failures(visit: &Visit, status: StatusCode, notice: Markup) -> Result<Reply> {
    let page = list::page(visit, notice.clone())
        .await
        .unwrap_or_else(|_| Page {
            body: html! { (notice) p { a href=(visit.here) { "Back to the list" } } },
            ..Page::of_portfolio(Section::Alarms, "Alarms")
        });
    Ok(Reply::Page(Page { status, ..page }))
}

pub(crate) async fn act(visit: Visit) -> Result<Reply> {
    let change = Change::read(&visit.params)?;
    let alarms = match visit.params.text("scope") {
        "all" => all_matching(&visit).await?,
        _ => ticked_alarms(&visit.params)?,
    };
    let alarm_count = alarms.len();

    let attempts = alarms.into_iter().map(|alarm| {
        let applying = change.clone().apply(&visit, alarm);
        async move { applying.await.err().map(|error| (alarm, error)) }
    });
    let outcomes: Vec<_> = stream::iter(attempts)
        .buffered(CALLS_IN_FLIGHT)
        .collect()
        .await;
    let failures: Vec<(AlarmId, Error)> = outcomes.into_iter().flatten().collect();

    let Some((_, first_error)) = failures.first() else {
        return Ok(Reply::Done(
            visit.here.with(COUNT_PARAM, alarm_count),
            Done::Several,
        ));
    };
    let is_form_error = |error: &Error| {
        matches!(
            error.code,
            Code::Invalid | Code::Forbidden | Code::Unauthenticated
        )
    };
    let all_failed = failures.len() == alarm_count;
    if all_failed && failures.iter().all(|(_, error)| is_form_error(error)) {
        return Err(first_error.clone());
    }
    let status = if all_failed {
        http_status(first_error)
    } else {
        StatusCode::OK
    };
    report_failures(&visit, status, failure_notice(alarm_count, &failures)).await
}
