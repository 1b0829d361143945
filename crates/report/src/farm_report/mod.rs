//! The report of one farm. This file puts its sections in order.

mod alarms;
mod contents;
mod left_out;
mod models;
mod timeline;

use maud::{Markup, html};
use rotorwatch_domain::{Zone, counted};

pub use self::contents::{Planted, Report, TurbineReport};
use crate::{
    coverage::coverage_table,
    document::document,
    energy_losses::{monthly_losses, turbine_losses},
    track_record::track_record,
    watched,
    wording::dates_in,
};

impl Report {
    /// The report as one self-contained HTML file.
    pub fn html(&self) -> String {
        let zone = self.reporting.zone();
        let heading = html! {
            h1 { "Condition report: " (self.farm) }
            p.soft {
                (counted(self.turbines.len(), "turbine")) ". "
                @if let Some(TurbineReport { model, .. }) = self.turbines.first() {
                    "Normal behaviour learnt from " (dates_in(&zone, model.record.trained))
                    " by the " (model.model) " model. "
                    "Monitored from " (dates_in(&zone, self.monitored)) " by the " (model.detector)
                    " detector. "
                }
                "Times are in " (zone.name()) "."
            }
        };

        let body = html! {
            @if self.planted.is_some() {
                div.card.notice {
                    b { "This data is simulated. " }
                    a href="#planted" { "See which faults were planted." }
                }
            }
            (watched::render(&self.watchlist, &self.reporting))
            (alarms::attention(self))
            (lost_energy(self))
            h2 #record { "Track record" }
            div.card { (track_record(&self.record, &zone, &alarms::anchor)) }
            h2 #coverage { "How much was watched" }
            div.card {
                p { (self.coverage.coverage.sentence()) }
                (coverage_table(&Vec::from_iter(&self.coverage.turbines)))
            }
            (timeline::render(self))
            @if let Some(planted) = &self.planted { (planted_faults(planted, &zone)) }
            (alarms::details(self))
            (models::render(self))
            (left_out::render(self))
        };
        document(&format!("{} · Rotorwatch report", self.farm), heading, body)
    }
}

fn planted_faults(planted: &[Planted], zone: &Zone) -> Markup {
    html! {
        h2 #planted { "Planted faults" }
        div.card.scroll {
            table {
                thead { tr { th { "Turbine" } th { "Fault" } th { "From" } th { "Outcome" } } }
                tbody {
                    @for fault in planted {
                        tr {
                            td { (fault.turbine) }
                            td { (fault.description) }
                            td { (zone.format_date(fault.from)) }
                            td { (fault.outcome()) }
                        }
                    }
                }
            }
        }
    }
}

fn lost_energy(report: &Report) -> Markup {
    html! {
        h2 #losses { "Lost energy" }
        div.card { (monthly_losses(&report.losses, &report.reporting)) }
        @for turbine in &report.turbines {
            (turbine_losses(turbine.id(), &report.losses, &report.reporting))
        }
    }
}
