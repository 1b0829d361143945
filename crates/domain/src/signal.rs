//! Signals: what each of a farm's columns measures.

use serde::{Deserialize, Serialize};

use crate::{Component, Error, Result, SignalName, Unit};

vocabulary! {
    /// What a signal measures.
    Role, "role" {
        /// Active power, as produced.
        Power = "power",
        /// What the turbine could have produced, by some power curve.
        PossiblePower = "possible_power",
        PowerSetpoint = "power_setpoint",
        ReactivePower = "reactive_power",
        ApparentPower = "apparent_power",
        PowerFactor = "power_factor",
        WindSpeed = "wind_speed",
        /// A wind speed other than the turbine's main one: a single anemometer, an estimate or a
        /// corrected value.
        OtherWindSpeed = "other_wind_speed",
        /// Where the wind comes from, measured from north.
        WindDirection = "wind_direction",
        /// The wind's direction relative to the nacelle's axis.
        Vane = "vane",
        NacellePosition = "nacelle_position",
        AmbientTemperature = "ambient_temperature",
        AirPressure = "air_pressure",
        RotorSpeed = "rotor_speed",
        GeneratorSpeed = "generator_speed",
        Pitch = "pitch",
        /// The temperature of a component.
        Temperature = "temperature",
        Current = "current",
        Voltage = "voltage",
        Frequency = "frequency",
        Torque = "torque",
        OilPressure = "oil_pressure",
        Acceleration = "acceleration",
        /// A status code, which is zero in normal operation.
        Status = "status",
    }
}

vocabulary! {
    /// How a signal summarises its ten minutes.
    Statistic, "statistic" {
        Mean = "mean",
        Min = "min",
        Max = "max",
        Std = "std",
    }
}

impl Role {
    /// The unit that filters and features convert this role to. `None` if they do not convert it.
    pub fn standard_unit(self) -> Option<&'static str> {
        match self {
            Self::Power | Self::PossiblePower | Self::PowerSetpoint => Some("kW"),
            Self::ReactivePower => Some("kvar"),
            Self::WindSpeed | Self::OtherWindSpeed => Some("m/s"),
            Self::WindDirection | Self::Vane | Self::NacellePosition | Self::Pitch => Some("°"),
            Self::AmbientTemperature | Self::Temperature => Some("°C"),
            Self::AirPressure => Some("hPa"),
            Self::RotorSpeed | Self::GeneratorSpeed => Some("rpm"),
            _ => None,
        }
    }

    /// The lowest and highest physically possible values, in the standard unit. `None` where the
    /// range depends on the turbine.
    pub fn possible_range(self) -> Option<(f32, f32)> {
        match self {
            Self::WindSpeed => Some((0.0, 75.0)),
            Self::WindDirection | Self::Vane | Self::NacellePosition => Some((-900.0, 900.0)),
            Self::AmbientTemperature => Some((-60.0, 60.0)),
            // The upper limit is beyond what class H insulation withstands. A broken resistance
            // thermometer reads higher.
            Self::Temperature => Some((-60.0, 199.0)),
            Self::AirPressure => Some((450.0, 1100.0)),
            Self::RotorSpeed => Some((-5.0, 500.0)),
            Self::GeneratorSpeed => Some((-100.0, 4000.0)),
            Self::Pitch => Some((-100.0, 360.0)),
            _ => None,
        }
    }

    /// Whether the role is an angle that wraps around at 360°.
    pub fn wraps(self) -> bool {
        matches!(
            self,
            Self::WindDirection | Self::Vane | Self::NacellePosition
        )
    }
}

/// What one of a farm's columns means.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Signal {
    pub name: SignalName,
    pub role: Option<Role>,
    pub statistic: Statistic,
    pub unit: Unit,
    /// Set only on the monitored signals, which are the models' targets. Their alarms name this
    /// component.
    pub component: Option<Component>,
}

impl Signal {
    /// A column of unknown meaning.
    pub fn unknown(name: SignalName) -> Self {
        Self {
            name,
            role: None,
            statistic: Statistic::Mean,
            unit: Unit::default(),
            component: None,
        }
    }

    /// Whether this is the ten-minute mean of `role`.
    pub fn is(&self, role: Role) -> bool {
        self.role == Some(role) && self.statistic == Statistic::Mean
    }

    /// The scale and offset that convert the signal's values to the standard unit. A standard
    /// deviation gets no offset.
    pub fn to_standard(&self) -> (f64, f64) {
        let (scale, offset) = self.unit.to_standard();
        match self.statistic {
            Statistic::Std => (scale, 0.0),
            _ => (scale, offset),
        }
    }

    /// Rejects a unit that cannot measure the role, such as power in °C.
    pub fn check(&self) -> Result<()> {
        if let Some(role) = self.role
            && let Some(role_standard) = role.standard_unit()
            && let Some(unit_standard) = self.unit.standard()
            && unit_standard != role_standard
        {
            let message = format!(
                "{role} cannot be measured in {}; use a unit like {role_standard}",
                self.unit
            );
            return Err(Error::invalid(message).at(format_args!("signal {:?}", self.name.as_str())));
        }
        Ok(())
    }
}
