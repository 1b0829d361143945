//! A farm: its turbines against their components, now and over time.

use std::{
    cmp::Reverse,
    collections::{BTreeMap, BTreeSet},
};

use futures::TryStreamExt;
use maud::{Markup, html};
use rotorwatch_domain::{
    Component, FarmId, Frame, Period, Result, Severity, Span, Timestamp, TurbineId, counted,
};
use rotorwatch_report::{Strip, coverage_table, heat_cell, heat_key, heat_strips};
use rotorwatch_rpc::{AlarmFilter, Selection};

use crate::{
    answer::Reply,
    layout::{Page, Section},
    link::Link,
    parts::{alarm_list, by_urgency, capitalised, choices, paged, sentence, tag},
    visit::Visit,
};

const SPANS: [(u16, &str); 3] = [(30, "30 days"), (90, "90 days"), (365, "1 year")];
/// A chart's level stands for this long while the chart is paused.
const RECENT: Span = Span::days(7);
const MOST_ALARMS: usize = 5;

/// The daily levels of the turbines that a page shows.
struct Levels<'a> {
    farm: &'a FarmId,
    period: Period,
    turbines: Vec<(&'a TurbineId, Frame<Component>)>,
}

impl<'a> Levels<'a> {
    async fn read(
        visit: &Visit,
        farm: &'a FarmId,
        turbines: &'a [TurbineId],
        period: Period,
    ) -> Result<Self> {
        let wanted = Selection { turbines: turbines.to_vec(), ..Selection::of(farm, period) };
        let (mut pieces, mut frames) =
            (visit.detector.daily_levels(&wanted).await?, BTreeMap::<_, Vec<_>>::new());
        while let Some((turbine, frame)) = pieces.try_next().await? {
            frames.entry(turbine).or_default().push(frame);
        }
        let each = turbines
            .iter()
            .map(|turbine| (turbine, Frame::merge(frames.remove(turbine).unwrap_or_default())));
        Ok(Self { farm, period, turbines: each.collect() })
    }

    fn components(&self) -> BTreeSet<&Component> {
        let columns = self.turbines.iter().flat_map(|(_, frame)| frame.columns());
        columns
            .filter(|(_, levels)| levels.iter().any(|level| level.is_finite()))
            .map(|(name, _)| name)
            .collect()
    }

    fn map(&self, silent: &[TurbineId]) -> Markup {
        let (components, recent) =
            (self.components(), Period::new(self.period.until - RECENT, self.period.until));
        let latest = |frame: &Frame<Component>, component| {
            frame.column(component)?[recent.rows(frame.times())]
                .iter()
                .copied()
                .rfind(|level| level.is_finite())
        };
        html! { div.scroll { table.map {
            thead { tr { th { "Turbine" } @for component in &components { th { span { (capitalised(&component.label())) } } } } }
            tbody { @for (turbine, frame) in &self.turbines {
                @let link = Link::turbine(self.farm, turbine);
                tr {
                    th { a href=(link) { (turbine) } @if silent.contains(turbine) { " " (tag("silent")) } }
                    @for component in &components { (heat_cell(latest(frame, component), &link.with("component", component).to_string())) }
                }
            } }
        } } }
    }

    /// Of one component, or of whichever is highest.
    fn strips(&self, only: Option<&Component>) -> Markup {
        let strips = self.turbines.iter().map(|(turbine, frame)| {
            let columns = || frame.columns().iter().filter(|(name, _)| only.is_none_or(|only| only == name));
            let highest = |row: usize| columns().map(|(_, levels)| levels[row]).fold(f32::NAN, f32::max);
            let link = only
                .iter()
                .fold(Link::turbine(self.farm, turbine), |link, only| link.with("component", only));
            let days = frame.times().iter().enumerate().map(|(row, &day)| (day, highest(row)));
            Strip { label: html! { a href=(link) { (turbine) } }, days: days.collect() }
        });
        let first = self.turbines.iter().filter_map(|(_, frame)| frame.times().first().copied()).min();
        heat_strips(
            Period { from: first.unwrap_or(self.period.from), ..self.period },
            &strips.collect::<Vec<_>>(),
        )
    }
}

async fn maps(
    visit: &Visit,
    farm: &FarmId,
    turbines: &[TurbineId],
    silent: &[TurbineId],
    last: Timestamp,
) -> Result<Markup> {
    let (days, only): (u16, Option<Component>) =
        (visit.params.get("days")?.unwrap_or(SPANS[1].0).clamp(7, 731), visit.params.get("component")?);
    let (until, (shown, pager)) = (last.floor(Span::DAY) + Span::DAY, paged(visit, "page", turbines)?);
    let levels =
        Levels::read(visit, farm, shown, Period::new(until - Span::days(days.into()), until)).await?;
    let components = levels.components().into_iter().map(|own| {
        (capitalised(&own.label()), visit.here.with("component", own), only.as_ref() == Some(own))
    });
    let any = ("Highest of all".to_owned(), visit.here.without("component"), only.is_none());
    Ok(html! {
        section.card {
            div.heading { h2 { "Deviation now" } span.soft { "the furthest on " (last.date()) ", in multiples of each control chart's limit" } }
            (levels.map(silent))
            (heat_key())
            p.soft.small { "Above zero is the harmful way: hotter, or less power. A dash has had no normal operation for a week, or has no chart." }
            (pager)
        }
        section.card {
            div.heading { h2 { "Deviation over time" } (choices(SPANS.map(|(own, label)| (label, visit.here.with("days", own), own == days)))) }
            div.tools { (choices([any].into_iter().chain(components))) }
            (levels.strips(only.as_ref()))
            (heat_key())
        }
    })
}

pub(crate) async fn show(visit: Visit) -> Result<Reply> {
    let farm = visit.farm().await?.id;
    let filter = AlarmFilter { farm: Some(farm.clone()), turbine: None, open_only: true };
    let (turbines, statuses, alarms) = tokio::try_join!(
        visit.registry.turbines(&farm),
        visit.registry.farm_statuses(Some(&farm)),
        visit.detector.alarms(&filter)
    )?;
    let (alarms, summary) =
        (by_urgency(alarms), statuses.into_iter().find_map(|own| own.monitoring).unwrap_or_default());
    let mut turbines: Vec<TurbineId> = turbines.into_iter().map(|turbine| turbine.id).collect();
    // Where they take several pages, the first has those in trouble.
    if turbines.len() > crate::parts::PAGE {
        let worst: BTreeMap<_, _> =
            alarms.iter().rev().map(|alarm| (&alarm.turbine, alarm.severity)).collect();
        turbines.sort_by_cached_key(|turbine| {
            Reverse(worst.get(turbine).copied().filter(|&own| own > Severity::Info))
        });
    }
    let silent = if summary.silent.len() < turbines.len() { &summary.silent[..] } else { &[] };
    let maps = match summary.last_row {
        Some(last) => maps(&visit, &farm, &turbines, silent, last).await?,
        None => {
            let (shown, pager) = paged(&visit, "page", &turbines)?;
            html! { div.card {
                h2 { "Nothing is monitored yet" }
                p { "Send rows with " code { "rotorwatch import" } " and " a href=(Link::models(&farm)) { "train the models" } ". The rows after their training are then monitored." }
                (choices(shown.iter().map(|turbine| (turbine, Link::turbine(&farm, turbine), false))))
                (pager)
            } }
        }
    };
    let coverage = visit.detector.coverage(&farm).await?;
    let (shown, _) = paged(&visit, "page", &turbines)?;
    let covered: Vec<_> = shown.iter().filter_map(|turbine| coverage.of(turbine)).collect();
    let body = html! {
        @for remark in summary.remarks() { p.card.notice { (sentence(&remark)) } }
        (maps)
        div.heading { h2 { "Open alarms" } a href=(Link::alarms(&farm).with("state", "all")) { "All alarms" } }
        @if alarms.is_empty() { p.card.clear { "No alarm is open." } }
        (alarm_list(&alarms[..alarms.len().min(MOST_ALARMS)], false))
        section.card #coverage { h2 { "How much was watched" } p { (coverage.coverage.sentence()) } (coverage_table(&covered)) }
    };
    let lead = html! {
        (counted(turbines.len(), "turbine")) ", " (counted(alarms.len(), "open alarm"))
        @if let Some(last) = summary.last_row { ". The last row is of " (last.minute()) " UTC." }
    };
    Page::new(Section::Overview, Some(&farm), &farm).reply(lead, body)
}
