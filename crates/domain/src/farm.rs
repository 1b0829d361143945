//! Farms and their turbines.

use std::collections::{BTreeSet, HashMap};

use serde::{Deserialize, Serialize};

use crate::{
    Component, Error, FarmId, Result, Signal, SignalName, TurbineId, counted,
    validation::check_range,
};

/// Turbines that share their weather, their signals' names and one pretrained model.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Farm {
    pub id: FarmId,
    /// If several signals have the same role, models use the first.
    pub signals: Vec<Signal>,
    /// False alarms per turbine-year that the operator accepts.
    pub alarm_budget: f64,
}

impl Farm {
    /// A farm is monitored as a whole, so this limit and the one on signals bound the memory that
    /// one instant of its rows takes.
    pub const MAX_TURBINES: usize = 10_000;
    pub const MAX_SIGNALS: usize = 20_000;
    pub const DEFAULT_ALARM_BUDGET: f64 = 2.0;

    /// The error for a change that would take a farm over its limit of turbines.
    pub fn too_many_turbines(id: &FarmId) -> Error {
        Error::invalid(format!(
            "farm {id} would have more than {} turbines, which is the limit; check the turbines' \
             names, or split the farm",
            Self::MAX_TURBINES
        ))
    }

    pub fn new(id: FarmId) -> Self {
        Self {
            id,
            signals: Vec::new(),
            alarm_budget: Self::DEFAULT_ALARM_BUDGET,
        }
    }

    /// Adds new signals, and replaces existing ones of the same name. A unit that has been stated
    /// cannot change, because the stored rows are in that unit.
    pub fn put_signals(&mut self, signals: &[Signal]) -> Result<()> {
        let names = self.signals.iter().map(|signal| signal.name.clone());
        let mut positions: HashMap<SignalName, usize> = names.zip(0..).collect();
        for signal in signals {
            signal.check()?;
            match positions.get(&signal.name) {
                Some(&position) => self.replace_signal(position, signal)?,
                None => {
                    positions.insert(signal.name.clone(), self.signals.len());
                    self.add_signal(signal)?;
                }
            }
        }
        Ok(())
    }

    fn add_signal(&mut self, signal: &Signal) -> Result<()> {
        if self.signals.len() >= Self::MAX_SIGNALS {
            return Err(Error::invalid(format!(
                "farm {} would have more than {} signals, which is the limit",
                self.id,
                Self::MAX_SIGNALS
            )));
        }
        self.signals.push(signal.clone());
        Ok(())
    }

    /// Replaces the signal at `position`. If the new signal states no unit, the old unit is kept.
    fn replace_signal(&mut self, position: usize, signal: &Signal) -> Result<()> {
        let existing = &mut self.signals[position];
        let unit = if signal.unit.is_stated() {
            signal.unit.clone()
        } else {
            existing.unit.clone()
        };
        if existing.unit.is_stated() && existing.unit != unit {
            return Err(Error::precondition(format!(
                "farm {} keeps {:?} in {}, not in {:?}; convert the values or rename the column",
                self.id,
                signal.name.as_str(),
                existing.unit,
                signal.unit.as_str()
            )));
        }
        *existing = Signal {
            unit,
            ..signal.clone()
        };
        Ok(())
    }

    /// The components that can have a control chart: the monitored ones, yaw and the instruments.
    pub fn components(&self) -> BTreeSet<Component> {
        self.monitored_components()
            .into_iter()
            .chain([Component::yaw(), Component::instruments()])
            .collect()
    }

    /// The components that have at least one signal to predict.
    pub fn monitored_components(&self) -> BTreeSet<Component> {
        self.signals
            .iter()
            .filter_map(|signal| signal.component.clone())
            .collect()
    }

    /// The signal of this name. If the farm does not list it, the result has no role and no unit.
    pub fn signal(&self, name: &SignalName) -> Signal {
        match self.signals.iter().find(|signal| signal.name == *name) {
            Some(signal) => signal.clone(),
            None => Signal::unknown(name.clone()),
        }
    }

    pub fn check_alarm_budget(budget: f64) -> Result<f64> {
        if (0.1..=50.0).contains(&budget) {
            Ok(budget)
        } else {
            Err(Error::invalid(format!(
                "an alarm budget is 0.1 to 50 false alarms per turbine-year, not {budget}"
            )))
        }
    }
}

/// How much is stored for a farm.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize)]
pub struct FarmContents {
    pub turbines: u64,
    pub events: u64,
    pub versions: u64,
    pub alarms: u64,
    /// The number of the farm's objects in object storage.
    pub objects: u64,
    /// The total size of those objects.
    pub bytes: u64,
}

/// As `3 turbines, 2 events, 6 model versions, 1 alarm, and 40 objects of 3.1 MB`.
impl std::fmt::Display for FarmContents {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(
            f,
            "{}, {}, {}, {}, and {} of {:.1} MB",
            counted(self.turbines, "turbine"),
            counted(self.events, "event"),
            counted(self.versions, "model version"),
            counted(self.alarms, "alarm"),
            counted(self.objects, "object"),
            self.bytes as f64 / 1e6
        )
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Turbine {
    pub id: TurbineId,
    pub asset: Asset,
}

/// What an asset table says of a turbine.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Asset {
    pub rated_power_kw: Option<f64>,
    pub latitude: Option<f64>,
    pub longitude: Option<f64>,
    /// The height of the ground above sea level.
    pub elevation_m: Option<f64>,
    pub hub_height_m: Option<f64>,
    pub rotor_diameter_m: Option<f64>,
    /// Manufacturer and model.
    pub turbine_type: Option<String>,
}

impl Asset {
    /// Fills the fields that are `None` from `older`.
    #[must_use]
    pub fn or(self, older: Self) -> Self {
        Self {
            rated_power_kw: self.rated_power_kw.or(older.rated_power_kw),
            latitude: self.latitude.or(older.latitude),
            longitude: self.longitude.or(older.longitude),
            elevation_m: self.elevation_m.or(older.elevation_m),
            hub_height_m: self.hub_height_m.or(older.hub_height_m),
            rotor_diameter_m: self.rotor_diameter_m.or(older.rotor_diameter_m),
            turbine_type: self.turbine_type.or(older.turbine_type),
        }
    }

    /// Rejects values that no turbine has.
    pub fn check(&self) -> Result<()> {
        let bounds = [
            ("rated power in kW", self.rated_power_kw, 1.0, 50_000.0),
            ("latitude", self.latitude, -90.0, 90.0),
            ("longitude", self.longitude, -180.0, 360.0),
            ("elevation in m", self.elevation_m, -500.0, 6000.0),
            ("hub height in m", self.hub_height_m, 1.0, 400.0),
            ("rotor diameter in m", self.rotor_diameter_m, 1.0, 500.0),
        ];
        for (what, value, min, max) in bounds {
            if let Some(value) = value {
                check_range(format_args!("the {what}"), value, min..=max)?;
            }
        }
        Ok(())
    }
}
