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
        /// A single anemometer, an estimate or a corrected value, beside the turbine's own wind speed.
        OtherWindSpeed = "other_wind_speed",
        /// From north.
        WindDirection = "wind_direction",
        /// The wind's direction from the nacelle's axis.
        Vane = "vane",
        NacellePosition = "nacelle_position",
        AmbientTemperature = "ambient_temperature",
        AirPressure = "air_pressure",
        RotorSpeed = "rotor_speed",
        GeneratorSpeed = "generator_speed",
        Pitch = "pitch",
        /// Of a component.
        Temperature = "temperature",
        Current = "current",
        Voltage = "voltage",
        Frequency = "frequency",
        Torque = "torque",
        OilPressure = "oil_pressure",
        Acceleration = "acceleration",
        /// Zero in normal operation.
        Status = "status",
    }
}

vocabulary! {
    /// How a signal sums up its ten minutes.
    Statistic, "statistic" {
        Mean = "mean",
        Min = "min",
        Max = "max",
        Std = "std",
    }
}

impl Role {
    /// The unit that filters and features take it in, for the roles that they convert.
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

    /// The least and the most that physics allows, in the standard unit. Absent where that depends on the turbine.
    pub fn possible_range(self) -> Option<(f32, f32)> {
        match self {
            Self::WindSpeed => Some((0.0, 75.0)),
            Self::WindDirection | Self::Vane | Self::NacellePosition => Some((-900.0, 900.0)),
            Self::AmbientTemperature => Some((-60.0, 60.0)),
            // Beyond what class H insulation stands. A broken resistance thermometer reads higher.
            Self::Temperature => Some((-60.0, 199.0)),
            Self::AirPressure => Some((450.0, 1100.0)),
            Self::RotorSpeed => Some((-5.0, 500.0)),
            Self::GeneratorSpeed => Some((-100.0, 4000.0)),
            Self::Pitch => Some((-100.0, 360.0)),
            _ => None,
        }
    }

    /// Whether it is an angle that comes round after 360°.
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
    /// Set on the signals that are monitored: the targets. Their alarms name this component.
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

    /// The scale and offset that give its values in the standard unit. A deviation has no offset.
    pub fn to_standard(&self) -> (f64, f64) {
        let (scale, offset) = self.unit.to_standard();
        (
            scale,
            if self.statistic == Statistic::Std {
                0.0
            } else {
                offset
            },
        )
    }

    /// Refuses a unit that cannot measure the role, such as power in °C.
    pub fn check(&self) -> Result<()> {
        let Some((role, standard)) = self
            .role
            .and_then(|role| Some((role, role.standard_unit()?)))
        else {
            return Ok(());
        };
        if self.unit.standard().is_some_and(|own| own != standard) {
            let message = format!(
                "{role} cannot be measured in {}; use a unit like {standard}",
                self.unit
            );
            return Err(Error::invalid(message).at(format_args!("signal {:?}", self.name.as_str())));
        }
        Ok(())
    }
}
