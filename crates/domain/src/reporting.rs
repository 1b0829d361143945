//! The part of a farm's policy that says how alarms are worded and valued. None of it changes what
//! is detected.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::{
    Component, Corrections, Cost, Error, Farm, Result, SignalName, Zone, thousands,
    validation::check_line,
};

const MAX_DISPLAY_NAME_BYTES: usize = 200;
const MAX_CURRENCY_BYTES: usize = 12;
const MAX_COSTS: usize = 1000;
/// Far beyond any price or cost in any currency, and small enough that sums of them stay finite.
const MAX_AMOUNT: f64 = 1e15;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Reporting {
    /// The IANA name of the farm's time zone. Empty means UTC.
    pub timezone: String,
    /// The names to show instead of signals' column names.
    pub display_names: BTreeMap<SignalName, String>,
    /// The readings at which the controller stops the turbine, each in its signal's unit.
    pub trip_limits: BTreeMap<SignalName, f64>,
    /// The price of one MWh.
    pub energy_price: Option<f64>,
    /// The currency of the price and the costs. It may be empty.
    pub currency: String,
    pub costs: Vec<Cost>,
}

impl Reporting {
    pub fn zone(&self) -> Zone {
        Zone::named(&self.timezone)
    }

    /// A signal's display name, or its column name if it has none.
    pub fn label<'a>(&'a self, signal: &'a SignalName) -> &'a str {
        self.display_names
            .get(signal)
            .map_or(signal.as_str(), String::as_str)
    }

    pub fn cost(&self, component: &Component) -> Option<&Cost> {
        self.costs.iter().find(|cost| cost.component == *component)
    }

    /// Copies the display name and trip limit of each renamed signal to its current name, unless
    /// that name already has an entry.
    #[must_use]
    pub fn with_current_names(mut self, corrections: &Corrections) -> Self {
        fn follow_renames<T: Clone>(
            entries: &mut BTreeMap<SignalName, T>,
            corrections: &Corrections,
        ) {
            for (name, value) in entries.clone() {
                entries
                    .entry(corrections.current_signal_name(&name))
                    .or_insert(value);
            }
        }
        follow_renames(&mut self.display_names, corrections);
        follow_renames(&mut self.trip_limits, corrections);
        self
    }

    pub fn check(&self) -> Result<()> {
        if self.display_names.len().max(self.trip_limits.len()) > Farm::MAX_SIGNALS {
            return Err(Error::invalid(format!(
                "display_names and trip_limits can each name at most {} signals",
                Farm::MAX_SIGNALS
            )));
        }
        for (signal, name) in &self.display_names {
            let what = format!("the display name of {:?}", signal.as_str());
            if name.trim().is_empty() {
                return Err(Error::invalid(format!("{what} is empty")));
            }
            check_line(name, &what, MAX_DISPLAY_NAME_BYTES)?;
        }
        for (signal, limit) in &self.trip_limits {
            if !limit.is_finite() {
                return Err(Error::invalid(format!(
                    "the trip limit of {:?} is {limit}",
                    signal.as_str()
                )));
            }
        }
        if let Some(price) = self.energy_price
            && !(0.001..=MAX_AMOUNT).contains(&price)
        {
            return Err(Error::invalid(format!(
                "energy_price is {price}; give the price of one MWh, from 0.001 to \
                 {MAX_AMOUNT:e}"
            )));
        }
        check_line(&self.currency, "the currency", MAX_CURRENCY_BYTES)?;
        Cost::check_table(&self.costs)
    }
}

impl Cost {
    /// Rejects a cost table that is too long, or has an amount out of range.
    pub(crate) fn check_table(costs: &[Self]) -> Result<()> {
        if costs.len() > MAX_COSTS {
            return Err(Error::invalid(format!(
                "a cost table has at most {MAX_COSTS} components"
            )));
        }
        let is_in_range = |amount: &f64| (0.0..=MAX_AMOUNT).contains(amount);
        for cost in costs {
            let amounts = [cost.replacement, cost.repair, cost.inspection];
            if !amounts.iter().all(is_in_range) {
                return Err(Error::invalid(format!(
                    "the costs of {} must be from 0 to {MAX_AMOUNT:e}",
                    cost.component
                )));
            }
        }
        Ok(())
    }
}

/// Formats an amount in whole units, as `12,500 EUR`.
pub fn format_money(amount: f64, currency: &str) -> String {
    let sign = if amount.round() < 0.0 { "-" } else { "" };
    let digits = thousands(amount.abs().round() as u64);
    format!("{sign}{digits} {currency}").trim_end().to_owned()
}

/// Formats an amount of energy to about three digits, as `0.42 MWh`, `12.3 MWh` or `1,250 MWh`.
pub fn format_energy(mwh: f64) -> String {
    match mwh.abs() {
        100.0.. => format_money(mwh, "MWh"),
        1.0.. => format!("{mwh:.1} MWh"),
        0.005.. => format!("{mwh:.2} MWh"),
        _ => "0 MWh".to_owned(),
    }
}
