//! The frame around every page: the head, the navigation bars, the title and the footer.

use axum::http::StatusCode;
use maud::{DOCTYPE, Markup, html};
use rotorwatch_domain::{FarmId, MonitoringPlan, TurbineId, Zone};

use crate::{confirmation::Done, link::Link, visit::Visit};

/// A tab of the portfolio's navigation bar, or of a farm's.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Section {
    Overview,
    Alarms,
    Models,
    /// Only a farm's bar has this tab.
    Corrections,
}

#[derive(Default)]
pub(crate) struct Page {
    pub(crate) status: StatusCode,
    pub(crate) title: String,
    /// The highlighted tab. `None` on the sign-in page and on error pages.
    pub(crate) section: Option<Section>,
    pub(crate) farm: Option<FarmId>,
    /// The time zone of the page's times. `None` on a page that spans farms, where each time is
    /// labelled with its zone.
    pub(crate) zone: Option<Zone>,
    /// The label and link of each page between the farm's page and this one.
    pub(crate) breadcrumbs: Vec<(String, Link)>,
    /// The line below the title.
    pub(crate) lead: Markup,
    pub(crate) body: Markup,
    /// Whether the browser reloads the page every three seconds.
    pub(crate) auto_refresh: bool,
}

impl Page {
    pub(crate) fn of_portfolio(section: Section, title: impl ToString) -> Self {
        Self {
            section: Some(section),
            title: title.to_string(),
            ..Self::default()
        }
    }

    pub(crate) fn of_farm(section: Section, plan: &MonitoringPlan, title: impl ToString) -> Self {
        Self {
            farm: Some(plan.farm.id.clone()),
            zone: Some(plan.reporting.zone()),
            ..Self::of_portfolio(section, title)
        }
    }

    pub(crate) fn with_breadcrumb(mut self, label: impl ToString, link: Link) -> Self {
        self.breadcrumbs.push((label.to_string(), link));
        self
    }

    pub(crate) fn with_turbine_breadcrumb(self, farm: &FarmId, turbine: &TurbineId) -> Self {
        self.with_breadcrumb(turbine, Link::turbine(farm, turbine))
    }

    pub(crate) fn with_content(self, lead: Markup, body: Markup) -> Self {
        Self { lead, body, ..self }
    }

    fn top_bar(&self, visit: &Visit) -> Markup {
        let tabs = [
            (Section::Overview, "Portfolio", Link::to("/")),
            (Section::Alarms, "Alarms", Link::to("/alarms")),
            (Section::Models, "Models", Link::to("/models")),
        ];
        // On a farm's page, the farm's bar has the highlighted tab.
        let current = self.section.filter(|_| self.farm.is_none());
        html! {
            div.bar {
                header {
                    a.brand href="/" {
                        img src="/icon.svg" alt="" width="22" height="22";
                        "Rotorwatch"
                    }
                    @if self.section.is_some() || visit.grant.is_some() {
                        nav aria-label="Portfolio" { (tab_links(&tabs, current)) }
                    }
                    div.who {
                        @if let Some(zone) = &self.zone {
                            span #zone { "Times are in " (zone.name()) }
                        }
                        @if let Some(grant) = &visit.grant {
                            span { (grant.name) " · " (grant.role) }
                            (visit.form(
                                &Link::to("/sign-out"),
                                html! { button.plain { "Sign out" } },
                            ))
                        }
                    }
                }
            }
        }
    }

    fn farm_bar(&self, farm: &FarmId) -> Markup {
        let tabs = [
            (Section::Overview, "Turbines", Link::farm(farm)),
            (Section::Alarms, "Alarms", Link::alarms(farm)),
            (Section::Models, "Models and jobs", Link::models(farm)),
            (Section::Corrections, "Corrections", Link::corrections(farm)),
        ];
        html! {
            div.farm { nav aria-label="Farm" { b { (farm) } (tab_links(&tabs, self.section)) } }
        }
    }

    pub(crate) fn render(&self, visit: &Visit) -> String {
        let page = html! {
            (DOCTYPE)
            html lang="en" {
                head {
                    meta charset="utf-8";
                    meta name="viewport" content="width=device-width, initial-scale=1";
                    @if self.auto_refresh {
                        meta http-equiv="refresh" content={ "3; url=" (visit.here) };
                    }
                    title { (self.title) " · Rotorwatch" }
                    link rel="stylesheet" href="/style.css";
                    link rel="icon" href="/icon.svg";
                }
                body {
                    (self.top_bar(visit))
                    @if let Some(farm) = &self.farm { (self.farm_bar(farm)) }
                    main {
                        @if let Some(text) = Done::sentence(&visit.params) {
                            p.card.clear role="status" { (text) }
                        }
                        @if !self.breadcrumbs.is_empty() {
                            nav.trail aria-label="Above this page" {
                                @for (label, link) in &self.breadcrumbs {
                                    a href=(link) { (label) }
                                    " › "
                                }
                            }
                        }
                        h1 { (self.title) }
                        p.lead { (self.lead) }
                        (self.body)
                    }
                    footer { p { "Rotorwatch " (env!("CARGO_PKG_VERSION")) } }
                }
            }
        };
        page.into_string()
    }
}

fn tab_links(tabs: &[(Section, &str, Link)], current: Option<Section>) -> Markup {
    html! { @for (section, label, link) in tabs {
        a href=(link) aria-current=[(current == Some(*section)).then_some("page")] { (label) }
    } }
}
