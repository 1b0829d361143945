//! What surrounds every page.

use axum::http::StatusCode;
use maud::{DOCTYPE, Markup, html};
use rotorwatch_domain::{FarmId, MonitoringPlan, Result, TurbineId, Zone, counted};

use crate::{answer::Reply, link::Link, params::Params, visit::Visit};

/// The parts of the console: of the whole portfolio, and of each farm.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Section {
    Overview,
    Alarms,
    Models,
    /// Only farms have this.
    Corrections,
}

/// What a form has done. An address names it by a key, so that no link can put words of its own on a page.
#[derive(Clone, Copy)]
pub(crate) enum Done {
    Acknowledged,
    Snoozed,
    Closed,
    Repaired,
    Moved,
    Submitted,
    Cancelled,
    Reopened,
    Corrected,
    FarmDeleted,
    Saved,
    Commented,
    /// The address also says how many alarms it was done for.
    Several,
}

/// The part of an address that says how many alarms a form was applied to.
pub(crate) const COUNT: &str = "count";

const DONE: [(&str, &str); 13] = [
    ("acknowledged", "The alarm is acknowledged."),
    (
        "snoozed",
        "The alarm is snoozed. It is sent again if it escalates.",
    ),
    ("closed", "The alarm is closed."),
    (
        "repaired",
        "The repair is logged. The component starts a new baseline.",
    ),
    ("moved", "The change is made, and is in the audit log."),
    ("submitted", "The job is submitted."),
    ("cancelled", "The job is cancelled."),
    ("reopened", "The verdict is taken back."),
    (
        "corrected",
        "The change is made, and is in the audit log. Scores and alarms follow in a moment.",
    ),
    ("deleted", "The farm is deleted."),
    ("saved", "The change is saved."),
    ("commented", "The comment is added."),
    ("several", "Done."),
];

impl Done {
    pub(crate) fn key(self) -> &'static str {
        DONE[self as usize].0
    }

    /// What the address says has been done, in a sentence.
    fn sentence(params: &Params) -> Option<String> {
        let &(key, words) = DONE.iter().find(|(key, _)| *key == params.text("done"))?;
        Some(match params.get::<u16>(COUNT) {
            Ok(Some(count)) if key == Self::Several.key() => {
                format!("Done for {}.", counted(count, "alarm"))
            }
            _ => words.to_owned(),
        })
    }
}

#[derive(Default)]
pub(crate) struct Page {
    pub(crate) status: StatusCode,
    pub(crate) title: String,
    /// Absent on a page that stands apart.
    pub(crate) section: Option<Section>,
    pub(crate) farm: Option<FarmId>,
    /// That of the page's times. Absent on a page that spans farms, where each time names its own.
    pub(crate) zone: Option<Zone>,
    /// The pages between the farm's and this one.
    pub(crate) above: Vec<(String, Link)>,
    pub(crate) lead: Markup,
    pub(crate) body: Markup,
    /// Whether it loads itself again every few seconds.
    pub(crate) live: bool,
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

    pub(crate) fn below(mut self, label: impl ToString, link: Link) -> Self {
        self.above.push((label.to_string(), link));
        self
    }

    pub(crate) fn below_turbine(self, farm: &FarmId, turbine: &TurbineId) -> Self {
        self.below(turbine, Link::turbine(farm, turbine))
    }

    pub(crate) fn reply(self, lead: Markup, body: Markup) -> Result<Reply> {
        Ok(Reply::Page(Self { lead, body, ..self }))
    }

    fn tabs(
        &self,
        tabs: impl IntoIterator<Item = (&'static str, Link)>,
        current: Option<Section>,
    ) -> Markup {
        let sections = [
            Section::Overview,
            Section::Alarms,
            Section::Models,
            Section::Corrections,
        ];
        html! { @for (section, (label, link)) in sections.into_iter().zip(tabs) {
            a href=(link) aria-current=[(current == Some(section)).then_some("page")] { (label) }
        } }
    }

    fn bar(&self, visit: &Visit) -> Markup {
        let tabs = [
            ("Portfolio", "/"),
            ("Alarms", "/alarms"),
            ("Models", "/models"),
        ];
        html! { div.bar { header {
            a.brand href="/" { img src="/icon.svg" alt="" width="22" height="22"; "Rotorwatch" }
            @if self.section.is_some() || visit.grant.is_some() {
                nav aria-label="Portfolio" {
                    (self.tabs(tabs.map(|(label, path)| (label, Link::to(path))), self.section.filter(|_| self.farm.is_none())))
                }
            }
            div.who {
                @if let Some(zone) = &self.zone { span #zone { "Times are in " (zone.name()) } }
                @if let Some(grant) = &visit.grant {
                    span { (grant.name) " · " (grant.role) }
                    (visit.form(&Link::to("/sign-out"), html! { button.plain { "Sign out" } }))
                }
            }
        } } }
    }

    pub(crate) fn render(&self, visit: &Visit) -> String {
        let page = html! {
            (DOCTYPE)
            html lang="en" {
                head {
                    meta charset="utf-8";
                    meta name="viewport" content="width=device-width, initial-scale=1";
                    @if self.live { meta http-equiv="refresh" content={ "3; url=" (visit.here) }; }
                    title { (self.title) " · Rotorwatch" }
                    link rel="stylesheet" href="/style.css";
                    link rel="icon" href="/icon.svg";
                }
                body {
                    (self.bar(visit))
                    @if let Some(farm) = &self.farm { div.farm { nav aria-label="Farm" {
                        b { (farm) }
                        (self.tabs([("Turbines", Link::farm(farm)), ("Alarms", Link::alarms(farm)), ("Models and jobs", Link::models(farm)), ("Corrections", Link::corrections(farm))], self.section))
                    } } }
                    main {
                        @if let Some(words) = Done::sentence(&visit.params) { p.card.clear role="status" { (words) } }
                        @if !self.above.is_empty() {
                            nav.trail aria-label="Above this page" { @for (label, link) in &self.above { a href=(link) { (label) } " › " } }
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
