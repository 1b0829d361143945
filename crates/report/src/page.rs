//! The report of one farm.

use maud::{DOCTYPE, Markup, PreEscaped, html};
use rotorwatch_domain::{
    Accuracy, Event, FarmCoverage, FarmId, Filter, ModelVersion, MonthlyLosses, Period, Reporting,
    Signal, Timestamp, TrackRecord, TurbineId, TurbineStatus, Watchlist, Zone, counted,
};

use crate::{
    Evidence, STYLE, alarms, coverage_table, data, dates_in, energy_losses, models, timeline,
    track_record, watched,
};

pub struct Report {
    pub farm: FarmId,
    pub signals: Vec<Signal>,
    pub watchlist: Watchlist,
    pub turbines: Vec<TurbineReport>,
    pub monitored: Period,
    /// Of the last week.
    pub coverage: FarmCoverage,
    pub filters: Vec<Filter>,
    pub alarms: Vec<Evidence>,
    pub events: Vec<Event>,
    /// The farm's display names, time zone and price.
    pub reporting: Reporting,
    /// Oldest first, with each turbine's share.
    pub losses: Vec<MonthlyLosses>,
    pub record: TrackRecord,
    pub notes: Vec<String>,
    /// Present if the data is simulated.
    pub planted: Option<Vec<Planted>>,
}

pub struct TurbineReport {
    pub model: ModelVersion,
    pub status: Option<TurbineStatus>,
    /// On the monitored rows.
    pub accuracy: Vec<Accuracy>,
}

/// A fault that was put into simulated data.
#[derive(Clone, Debug)]
pub struct Planted {
    pub turbine: TurbineId,
    pub description: String,
    pub from: Timestamp,
    /// When an alarm was raised about it.
    pub found: Option<Timestamp>,
}

impl Planted {
    pub fn outcome(&self) -> String {
        self.found.map_or_else(
            || "not found".to_owned(),
            |found| format!("found after {}", found - self.from),
        )
    }
}

impl TurbineReport {
    pub(crate) fn id(&self) -> &TurbineId {
        &self.model.record.turbine
    }
}

pub(crate) fn document(title: &str, heading: Markup, body: Markup) -> String {
    let page = html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta name="viewport" content="width=device-width, initial-scale=1";
                meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'";
                title { (title) }
                style { (PreEscaped(STYLE)) }
            }
            body {
                header { div.brand { "Rotorwatch" } (heading) }
                main { (body) }
                footer { p { "Made by Rotorwatch " (env!("CARGO_PKG_VERSION")) "." } }
            }
        }
    };
    page.into_string()
}

impl Report {
    /// One self-contained HTML file.
    pub fn html(&self) -> String {
        let zone = self.reporting.zone();
        let heading = html! {
            h1 { "Condition report: " (self.farm) }
            p.soft {
                (counted(self.turbines.len(), "turbine")) ". "
                @if let Some(TurbineReport { model, .. }) = self.turbines.first() {
                    "Normal behaviour learnt from " (dates_in(&zone, model.record.trained)) " by the " (model.model) " model. "
                    "Monitored from " (dates_in(&zone, self.monitored)) " by the " (model.detector) " detector. "
                }
                "Times are in " (zone.name()) "."
            }
        };
        let body = html! {
            @if self.planted.is_some() { div.card.notice { b { "This data is simulated. " } a href="#planted" { "See which faults were planted." } } }
            (watched::render(&self.watchlist, &self.reporting))
            (alarms::attention(self))
            (energy_losses::render(self))
            h2 #record { "Track record" }
            div.card { (track_record(&self.record, &zone, &alarms::anchor)) }
            h2 #coverage { "How much was watched" }
            div.card { p { (self.coverage.coverage.sentence()) } (coverage_table(&Vec::from_iter(&self.coverage.turbines))) }
            (timeline::render(self))
            @if let Some(planted) = &self.planted { (planted_faults(planted, &zone)) }
            (alarms::details(self))
            (models::render(self))
            (data::render(self))
        };
        document(&format!("{} · Rotorwatch report", self.farm), heading, body)
    }
}

fn planted_faults(planted: &[Planted], zone: &Zone) -> Markup {
    html! {
        h2 #planted { "Planted faults" }
        div.card.scroll { table {
            thead { tr { th { "Turbine" } th { "Fault" } th { "From" } th { "Outcome" } } }
            tbody { @for fault in planted {
                tr { td { (fault.turbine) } td { (fault.description) } td { (zone.date(fault.from)) } td { (fault.outcome()) } }
            } }
        } }
    }
}
