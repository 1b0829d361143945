//! A farm's turbines against their components' control charts, now and over time.

use std::collections::{BTreeMap, BTreeSet};

use futures::TryStreamExt;
use maud::{Markup, html};
use rotorwatch_domain::{Component, FarmId, Frame, Period, Result, Span, Timestamp, TurbineId};
use rotorwatch_report::{Strip, heat_cell, heat_key, heat_strips};
use rotorwatch_rpc::Selection;

use crate::{
    link::Link,
    parts::{capitalised, choices, paged, tag},
    visit::Visit,
};

const SPANS: [(u16, &str); 3] = [(30, "30 days"), (90, "90 days"), (365, "1 year")];
/// A chart's level stands for this long while the chart is paused.
const RECENT: Span = Span::days(7);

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
        let wanted = Selection {
            turbines: turbines.to_vec(),
            ..Selection::of(farm, period)
        };
        let mut pieces = visit.detector.daily_levels(&wanted).await?;
        let mut frames = BTreeMap::<_, Vec<_>>::new();
        while let Some((turbine, frame)) = pieces.try_next().await? {
            frames.entry(turbine).or_default().push(frame);
        }
        let merged = turbines.iter().map(|turbine| {
            (
                turbine,
                Frame::merge(frames.remove(turbine).unwrap_or_default()),
            )
        });
        Ok(Self {
            farm,
            period,
            turbines: merged.collect(),
        })
    }

    fn components(&self) -> BTreeSet<&Component> {
        let columns = self.turbines.iter().flat_map(|(_, frame)| frame.columns());
        columns
            .filter(|(_, levels)| levels.iter().any(|level| level.is_finite()))
            .map(|(name, _)| name)
            .collect()
    }

    fn map(&self, silent: &[TurbineId]) -> Markup {
        let components = self.components();
        let recent = Period::new(self.period.until - RECENT, self.period.until);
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
            let columns = || {
                frame
                    .columns()
                    .iter()
                    .filter(|(name, _)| only.is_none_or(|only| only == name))
            };
            let highest = |row: usize| {
                columns()
                    .map(|(_, levels)| levels[row])
                    .fold(f32::NAN, f32::max)
            };
            let link = only
                .iter()
                .fold(Link::turbine(self.farm, turbine), |link, only| {
                    link.with("component", only)
                });
            let days = frame
                .times()
                .iter()
                .enumerate()
                .map(|(row, &day)| (day, highest(row)));
            Strip {
                label: html! { a href=(link) { (turbine) } },
                days: days.collect(),
            }
        });
        let first = self
            .turbines
            .iter()
            .filter_map(|(_, frame)| frame.times().first().copied())
            .min();
        heat_strips(
            Period {
                from: first.unwrap_or(self.period.from),
                ..self.period
            },
            &strips.collect::<Vec<_>>(),
        )
    }
}

/// `last` is the time of the farm's last row.
pub(super) async fn render(
    visit: &Visit,
    farm: &FarmId,
    turbines: &[TurbineId],
    silent: &[TurbineId],
    last: Timestamp,
) -> Result<Markup> {
    let days: u16 = visit
        .params
        .get("days")?
        .unwrap_or(SPANS[1].0)
        .clamp(7, 731);
    let only: Option<Component> = visit.params.get("component")?;
    let until = last.floor(Span::DAY) + Span::DAY;
    let (shown, pager) = paged(visit, "page", turbines)?;
    let levels = Levels::read(
        visit,
        farm,
        shown,
        Period::new(until - Span::days(days.into()), until),
    )
    .await?;
    let components = levels.components().into_iter().map(|component| {
        (
            capitalised(&component.label()),
            visit.here.with("component", component),
            only.as_ref() == Some(component),
        )
    });
    let any = (
        "Highest of all".to_owned(),
        visit.here.without("component"),
        only.is_none(),
    );
    Ok(html! {
        section.card {
            div.heading { h2 { "Deviation now" } span.soft { "the furthest on " (last.date()) " UTC, in multiples of each control chart's limit" } }
            (levels.map(silent))
            (heat_key())
            p.soft.small { "Above zero is the harmful way: hotter, or less power. A dash has had no normal operation for a week, or has no chart." }
            (pager)
        }
        section.card {
            div.heading { h2 { "Deviation over time" } (choices(SPANS.map(|(span, label)| (label, visit.here.with("days", span), span == days)))) }
            div.tools { (choices([any].into_iter().chain(components))) }
            (levels.strips(only.as_ref()))
            (heat_key())
        }
    })
}
