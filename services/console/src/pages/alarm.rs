//! One alarm: its evidence, its history, and what can be done about it.

use futures::TryStreamExt;
use maud::{Markup, html};
use rotorwatch_domain::{
    Action, Alarm, AlarmStep, Component, Error, Period, Result, Span, Timestamp, TurbineId, Verdict,
};
use rotorwatch_report::{Evidence, Trace, alarm_facts, badge, peer_curves};
use rotorwatch_rpc::Selection;

use super::turbine::repair_form;
use crate::{
    answer::Reply,
    layout::{Done, Page, Section},
    link::Link,
    parts::{capitalised, note_field},
    visit::Visit,
};

/// More lines than these hide each other.
const MOST_PEERS: usize = 12;
const SNOOZES: [(u32, &str); 4] = [(12, "12 hours"), (24, "1 day"), (7 * 24, "1 week"), (30 * 24, "30 days")];

fn meaning(verdict: Verdict) -> &'static str {
    match verdict {
        Verdict::Confirmed => "Confirmed: a real fault",
        Verdict::False => "False: nothing was wrong",
        Verdict::Sensor => "Sensor: the reading was wrong",
        Verdict::ExpectedChange => "Expected: changed on purpose",
    }
}

/// Those next to it by name, which mostly stand next to it too.
fn peers(mut turbines: Vec<TurbineId>, own: &TurbineId) -> Vec<TurbineId> {
    turbines.retain(|turbine| turbine != own);
    let first = turbines.partition_point(|turbine| turbine < own).saturating_sub(MOST_PEERS / 2);
    turbines
        .split_off(first.min(turbines.len().saturating_sub(MOST_PEERS)))
        .into_iter()
        .take(MOST_PEERS)
        .collect()
}

/// The alarm's chart, and the time of its farm's last row.
async fn evidence(visit: &Visit, alarm: &Alarm) -> Result<(Trace, Timestamp)> {
    let (farm, statuses) =
        tokio::try_join!(visit.registry.farm(&alarm.farm), visit.detector.statuses(&alarm.farm))?;
    let last = statuses.iter().filter_map(|status| status.last_row).fold(alarm.raised_at, Timestamp::max);
    let Evidence { mut trace, .. } =
        Evidence::new(alarm.clone(), &farm, Period::new(Timestamp::MIN, last + Span::ROW));
    let peers = peers(statuses.iter().map(|status| status.turbine.clone()).collect(), &alarm.turbine);
    trace.compare_with(&peers);
    let own = vec![alarm.turbine.clone()];
    let mut wanted = Selection {
        turbines: [own.clone(), peers].concat(),
        signals: vec![alarm.lead().clone()],
        components: vec![alarm.component.clone()],
        ..Selection::of(&farm.id, trace.period())
    };
    let mut scores = visit.detector.scores(&wanted).await?;
    while let Some((turbine, scores)) = scores.try_next().await? {
        trace.add_scores(&turbine, &scores);
    }
    if trace.is_predicted() {
        wanted.turbines = own;
    }
    let mut rows = visit.detector.rows(&wanted).await?;
    while let Some((turbine, rows)) = rows.try_next().await? {
        trace.add_rows(&turbine, &rows);
    }
    trace.add_events(&visit.registry.events_of(&farm.id, Some(&alarm.turbine), trace.period()).await?);
    Ok((trace, last))
}

fn forms(visit: &Visit, alarm: &Alarm, last_row: Timestamp) -> Markup {
    let target = |action| Link::alarm(alarm).with("action", action);
    let close = html! {
        label.grow { "What was found" select name="verdict" required {
            option value="" { "Choose a verdict" }
            @for &verdict in Verdict::ALL { option value=(verdict) selected[alarm.verdict == Some(verdict)] { (meaning(verdict)) } }
        } }
        (note_field("Note"))
        button.main #close { @if alarm.verdict.is_some() { "Change the verdict" } @else { "Close" } }
    };
    let snooze = html! {
        select name="hours" aria-label="For how long" { @for (hours, label) in SNOOZES { option value=(hours) { "for " (label) } } }
        button #snooze { "Snooze" }
    };
    let repair = Link::turbine(&alarm.farm, &alarm.turbine).with("alarm", alarm.id);
    html! { div.stack {
        @if alarm.verdict.is_none() { div.buttons {
            @if !alarm.acknowledged { (visit.form(&target("acknowledge"), html! { button #acknowledge { "Acknowledge" } })) }
            (visit.form(&target("snooze"), snooze))
        } }
        (visit.form(&target("close"), close))
        @if alarm.verdict.is_some() { (visit.form(&target("reopen"), html! { button #reopen { "Take the verdict back" } })) }
        @if ![Component::data_feed(), Component::monitoring()].contains(&alarm.component) {
            details { summary { "Log a repair" } (repair_form(visit, &repair, std::slice::from_ref(&alarm.component), last_row)) }
        }
    } }
}

fn history(alarm: &Alarm) -> Markup {
    let last_closed = alarm.history.iter().rposition(|change| change.step == AlarmStep::Closed);
    html! { table #history {
        thead { tr { th { "Time (UTC)" } th { "Step" } th { "By" } } }
        tbody { @for (index, change) in alarm.history.iter().enumerate() { tr {
            td.name { (change.at.minute()) }
            td {
                (capitalised(change.step.as_str()))
                @if let Some(verdict) = alarm.verdict.filter(|_| last_closed == Some(index)) { ". " (meaning(verdict)) }
                @if !change.note.is_empty() { p.soft { (change.note) } }
            }
            td { @if change.by.is_empty() { span.soft { "detector" } } @else { (change.by) } }
        } } }
    } }
}

pub(crate) async fn show(visit: Visit) -> Result<Reply> {
    let alarm = visit.detector.alarm(visit.params.require("id")?).await?;
    let (trace, last_row) = evidence(&visit, &alarm).await?;
    let signal_page = Link::turbine(&alarm.farm, &alarm.turbine)
        .with("signal", alarm.lead())
        .with("component", &alarm.component);
    let explore = signal_page
        .with("from", trace.period().from.date())
        .with("to", (trace.period().until - Span::ROW).date());
    let body = html! {
        div class={ "card " (alarm.severity) } { p.sentence { (alarm.summary) } (alarm_facts(&alarm)) }
        @if let Some(plot) = peer_curves(&alarm) {
            section.card { div.heading { h2 { "Evidence" } a href=(signal_page) { "Explore this signal" } } (plot) }
        } @else {
            section.card { div.heading { h2 { "Evidence" } a href=(explore) { "Explore these rows" } } (trace.render()) }
            section.card {
                h2 { "The same signal on its peers" }
                (trace.render_peers().unwrap_or_else(|| html! { p.soft { "No other turbine of this farm has this signal in this period." } }))
            }
        }
        div.columns {
            section.card #act {
                h2 { "Act" }
                @if alarm.withdrawn { p.soft { "It is withdrawn: the farm's history has changed, and no longer gives it." } }
                @else if visit.may_act() { (forms(&visit, &alarm, last_row)) }
                @else { p.soft { "Your token may look, but not act. Ask an administrator for an operator's." } }
            }
            section.card { h2 { "History" } div.scroll { (history(&alarm)) } }
        }
    };
    let lead = html! {
        (badge(alarm.severity)) " " (capitalised(&alarm.standing(Timestamp::now())))
        @if visit.may_act() && alarm.verdict.is_none() && !alarm.withdrawn { " · " a href="#act" { "Act on it" } }
    };
    Page::new(
        Section::Alarms,
        Some(&alarm.farm),
        format!("{} · {}", alarm.turbines_label(), alarm.component.label()),
    )
    .below_turbine(&alarm.farm, &alarm.turbine)
    .reply(lead, body)
}

pub(crate) async fn act(visit: Visit) -> Result<Reply> {
    let params = &visit.params;
    let (action, done) = match params.text("action") {
        "acknowledge" => (Action::Acknowledge, Done::Acknowledged),
        "snooze" => (
            Action::Snooze(Timestamp::now() + Span::hours(params.require::<u16>("hours")?.into())),
            Done::Snoozed,
        ),
        "close" => (Action::Close(params.require("verdict")?), Done::Closed),
        "reopen" => (Action::Reopen, Done::Reopened),
        _ => return Err(Error::invalid("“action” is acknowledge, snooze, close or reopen")),
    };
    let alarm = visit.detector.act(params.require("id")?, action, params.text("note").to_owned()).await?;
    Ok(Reply::Done(Link::alarm(&alarm), done))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn peers_are_the_nearest_by_name_even_at_a_farms_end() {
        let names = |numbers: &mut dyn Iterator<Item = u32>| -> Vec<TurbineId> {
            numbers.map(|number| format!("T{number:02}").parse().unwrap()).collect()
        };
        let of = |own: &str, count| peers(names(&mut (0..count)), &own.parse().unwrap());
        assert_eq!(of("T20", 40), names(&mut (14..20).chain(21..27)));
        assert_eq!(of("T39", 40), names(&mut (27..39)));
        assert_eq!(of("T00", 2), names(&mut (1..2)));
    }
}
