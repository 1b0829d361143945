//! The part of a farm's policy by which its alarms are worded and valued. None of it changes what is detected.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::{Component, Corrections, Cost, Error, Farm, Result, SignalName, Zone, thousands};

const LONGEST_DISPLAY_NAME: usize = 200;
const LONGEST_CURRENCY: usize = 12;
const MOST_COSTS: usize = 1000;
/// Far beyond any price or cost in any currency, and small enough that sums of them stay finite.
const LARGEST_AMOUNT: f64 = 1e15;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Reporting {
    /// An IANA name. Empty stands for UTC.
    pub timezone: String,
    pub display_names: BTreeMap<SignalName, String>,
    /// The readings at which the controller stops the turbine, each in its signal's unit.
    pub trip_limits: BTreeMap<SignalName, f64>,
    /// Of one MWh.
    pub energy_price: Option<f64>,
    /// That of the price and the costs. It may be empty.
    pub currency: String,
    pub costs: Vec<Cost>,
}

fn check_line(text: &str, what: &str, most_bytes: usize) -> Result<()> {
    if text.len() > most_bytes || text.chars().any(char::is_control) {
        return Err(Error::invalid(format!(
            "{what} must be one line of at most {most_bytes} bytes"
        )));
    }
    Ok(())
}

impl Reporting {
    pub fn zone(&self) -> Zone {
        Zone::named(&self.timezone)
    }

    /// A signal's display name, or else its own.
    pub fn label<'a>(&'a self, signal: &'a SignalName) -> &'a str {
        self.display_names
            .get(signal)
            .map_or(signal.as_str(), String::as_str)
    }

    pub fn cost(&self, component: &Component) -> Option<&Cost> {
        self.costs.iter().find(|cost| cost.component == *component)
    }

    /// Copies what is said under a signal's former name to its present one, unless that has an entry of its own.
    #[must_use]
    pub fn with_present_names(mut self, corrections: &Corrections) -> Self {
        fn follow_renames<T: Clone>(
            entries: &mut BTreeMap<SignalName, T>,
            corrections: &Corrections,
        ) {
            for (name, value) in entries.clone() {
                entries.entry(corrections.signal(&name)).or_insert(value);
            }
        }
        follow_renames(&mut self.display_names, corrections);
        follow_renames(&mut self.trip_limits, corrections);
        self
    }

    pub fn check(&self) -> Result<()> {
        if self.display_names.len().max(self.trip_limits.len()) > Farm::MOST_SIGNALS {
            return Err(Error::invalid(format!(
                "display_names and trip_limits can each name at most {} signals",
                Farm::MOST_SIGNALS
            )));
        }
        for (signal, name) in &self.display_names {
            let what = format!("the display name of {:?}", signal.as_str());
            if name.trim().is_empty() {
                return Err(Error::invalid(format!("{what} is empty")));
            }
            check_line(name, &what, LONGEST_DISPLAY_NAME)?;
        }
        if let Some((signal, limit)) = self
            .trip_limits
            .iter()
            .find(|(_, limit)| !limit.is_finite())
        {
            return Err(Error::invalid(format!(
                "the trip limit of {:?} is {limit}",
                signal.as_str()
            )));
        }
        if let Some(price) = self
            .energy_price
            .filter(|price| !(0.001..=LARGEST_AMOUNT).contains(price))
        {
            return Err(Error::invalid(format!(
                "energy_price is {price}; give the price of one MWh, from 0.001 to {LARGEST_AMOUNT:e}"
            )));
        }
        check_line(&self.currency, "the currency", LONGEST_CURRENCY)?;
        if self.costs.len() > MOST_COSTS {
            return Err(Error::invalid(format!(
                "a cost table has at most {MOST_COSTS} components"
            )));
        }
        for cost in &self.costs {
            let amounts = [cost.replacement, cost.repair, cost.inspection];
            if !amounts
                .iter()
                .all(|amount| (0.0..=LARGEST_AMOUNT).contains(amount))
            {
                return Err(Error::invalid(format!(
                    "the costs of {} must be from 0 to {LARGEST_AMOUNT:e}",
                    cost.component
                )));
            }
        }
        Ok(())
    }
}

/// An amount in whole units, as `12,500 EUR`.
pub fn money(amount: f64, currency: &str) -> String {
    let sign = if amount.round() < 0.0 { "-" } else { "" };
    format!(
        "{sign}{} {currency}",
        thousands(amount.abs().round() as u64)
    )
    .trim_end()
    .to_owned()
}

/// An amount of energy to about three digits, as `0.42 MWh`, `12.3 MWh` or `1,250 MWh`.
pub fn energy(mwh: f64) -> String {
    match mwh.abs() {
        100.0.. => money(mwh, "MWh"),
        1.0.. => format!("{mwh:.1} MWh"),
        0.005.. => format!("{mwh:.2} MWh"),
        _ => "0 MWh".to_owned(),
    }
}
