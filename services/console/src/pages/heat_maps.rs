//! Heat maps of the control charts of a farm's turbines: the latest levels, and the levels over
//! time.

use std::collections::{BTreeMap, BTreeSet};

use futures::TryStreamExt;
use maud::{Markup, html};
use rotorwatch_domain::{Component, FarmId, Frame, Period, Result, Span, Timestamp, TurbineId};
use rotorwatch_report::{Strip, heat_cell, heat_key, heat_strips};
use rotorwatch_rpc::Selection;

use crate::{
    link::Link,
    visit::Visit,
    widgets::{
        fragments::{Choice, choices, tag},
        pagination::paginate,
        text::capitalised,
    },
};

const DEFAULT_DAYS: u16 = 90;
/// The range that the `days` parameter is clamped to.
const MIN_DAYS: u16 = 7;
const MAX_DAYS: u16 = 731;
/// The periods on offer, in days, with their labels.
const SPANS: [(u16, &str); 3] = [(30, "30 days"), (90, "90 days"), (365, "1 year")];
/// How long the last level of a paused chart is still shown as its latest.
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
        let selection = Selection {
            turbines: turbines.to_vec(),
            ..Selection::of(farm, period)
        };
        let mut pieces = visit.detector.daily_levels(&selection).await?;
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

    /// The components that have any level.
    fn components(&self) -> BTreeSet<&Component> {
        let columns = self.turbines.iter().flat_map(|(_, frame)| frame.columns());
        columns
            .filter(|(_, levels)| levels.iter().any(|level| level.is_finite()))
            .map(|(name, _)| name)
            .collect()
    }

    /// The table of the latest level of each turbine and component.
    fn latest_table(&self, silent: &[TurbineId]) -> Markup {
        let components = self.components();
        let recent = Period::new(self.period.until - RECENT, self.period.until);
        let latest = |frame: &Frame<Component>, component| {
            frame.column(component)?[recent.rows(frame.times())]
                .iter()
                .copied()
                .rfind(|level| level.is_finite())
        };
        html! {
            div.scroll {
                table.map {
                    thead {
                        tr {
                            th { "Turbine" }
                            @for component in &components {
                                th { span { (capitalised(&component.label())) } }
                            }
                        }
                    }
                    tbody {
                        @for (turbine, frame) in &self.turbines {
                            @let link = Link::turbine(self.farm, turbine);
                            tr {
                                th {
                                    a href=(link) { (turbine) }
                                    @if silent.contains(turbine) { " " (tag("silent")) }
                                }
                                @for component in &components {
                                    (heat_cell(
                                        latest(frame, component),
                                        &link.with("component", component).to_string(),
                                    ))
                                }
                            }
                        }
                    }
                }
            }
        }
    }

    /// A turbine's daily levels of the `chosen` component, or each day's highest level of any
    /// component.
    fn strip(
        &self,
        turbine: &TurbineId,
        frame: &Frame<Component>,
        chosen: Option<&Component>,
    ) -> Strip {
        let highest_level = |row: usize| {
            frame
                .columns()
                .iter()
                .filter(|(component, _)| chosen.is_none_or(|chosen| chosen == component))
                .map(|(_, levels)| levels[row])
                .fold(f32::NAN, f32::max)
        };
        let days = frame.times().iter().enumerate();

        let mut link = Link::turbine(self.farm, turbine);
        if let Some(component) = chosen {
            link = link.with("component", component);
        }
        Strip {
            label: html! { a href=(link) { (turbine) } },
            days: days.map(|(row, &day)| (day, highest_level(row))).collect(),
        }
    }

    fn strips(&self, chosen: Option<&Component>) -> Markup {
        let strips: Vec<Strip> = self
            .turbines
            .iter()
            .map(|(turbine, frame)| self.strip(turbine, frame, chosen))
            .collect();
        let first_day = self
            .turbines
            .iter()
            .filter_map(|(_, frame)| frame.times().first().copied())
            .min();
        let period = Period {
            from: first_day.unwrap_or(self.period.from),
            ..self.period
        };
        heat_strips(period, &strips)
    }
}

/// `last_row` is the time of the farm's last row.
pub(super) async fn render(
    visit: &Visit,
    farm: &FarmId,
    turbines: &[TurbineId],
    silent: &[TurbineId],
    last_row: Timestamp,
) -> Result<Markup> {
    let days: u16 = visit
        .params
        .get("days")?
        .unwrap_or(DEFAULT_DAYS)
        .clamp(MIN_DAYS, MAX_DAYS);
    let chosen: Option<Component> = visit.params.get("component")?;
    let until = last_row.floor(Span::DAY) + Span::DAY;
    let (shown, pager) = paginate(visit, "page", turbines)?;
    let levels = Levels::read(
        visit,
        farm,
        shown,
        Period::new(until - Span::days(days.into()), until),
    )
    .await?;

    let any_component = Choice {
        label: "Highest of all".to_owned(),
        link: visit.here.without("component"),
        is_current: chosen.is_none(),
    };
    let components = levels.components().into_iter().map(|component| Choice {
        label: capitalised(&component.label()),
        link: visit.here.with("component", component),
        is_current: chosen.as_ref() == Some(component),
    });
    let spans = SPANS.map(|(span, label)| Choice {
        label: label.to_owned(),
        link: visit.here.with("days", span),
        is_current: span == days,
    });

    Ok(html! {
        section.card {
            div.heading {
                h2 { "Deviation now" }
                span.soft {
                    "the furthest on " (last_row.format_date())
                    " UTC, in multiples of each control chart's limit"
                }
            }
            (levels.latest_table(silent))
            (heat_key())
            p.soft.small {
                "Above zero is the harmful way: hotter, or less power. A dash has had no normal "
                "operation for a week, or has no chart."
            }
            (pager)
        }
        section.card {
            div.heading { h2 { "Deviation over time" } (choices(spans)) }
            div.tools { (choices([any_component].into_iter().chain(components))) }
            (levels.strips(chosen.as_ref()))
            (heat_key())
        }
    })
}
