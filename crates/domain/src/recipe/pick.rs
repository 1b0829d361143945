//! How a recipe names signals without knowing the farm.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::{Component, Error, Result, Role, Signal, SignalName, Statistic};

vocabulary! {
    /// An input that no column holds.
    Derived, "derived input" {
        /// The wind speed, corrected for air density.
        CorrectedWind = "corrected_wind",
        /// In rotor diameters, to the nearest turbine upstream.
        RowSpacing = "row_spacing",
        /// In degrees, between the wind and the line to that turbine.
        WakeAngle = "wake_angle",
        TurbinesUpstream = "turbines_upstream",
        /// 1 if the row before is missing or was left out, else 0.
        MissingData = "missing_data",
    }
}

impl Derived {
    /// A turbine is upstream within this many degrees of the wind.
    pub const WAKE_SECTOR: f32 = 20.0;
    /// And within this many diameters, which is also the spacing in free wind.
    pub const WAKE_REACH: f32 = 20.0;
}

/// The first signals that meet all that is given, or one derived input.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Pick {
    pub column: Option<SignalName>,
    pub role: Option<Role>,
    /// With a role, the mean unless this is given.
    pub statistic: Option<Statistic>,
    pub component: Option<Component>,
    /// A part of the column's name, in any case.
    pub named: Option<String>,
    /// At most so many; one unless this is given.
    pub count: Option<usize>,
    /// A direction is otherwise a sine and a cosine.
    pub cosine_only: Option<bool>,
    pub derived: Option<Derived>,
}

impl Pick {
    pub fn matches(&self, signal: &Signal) -> bool {
        self.derived.is_none()
            && self
                .column
                .as_ref()
                .is_none_or(|column| *column == signal.name)
            && self.role.is_none_or(|role| {
                signal.role == Some(role)
                    && signal.statistic == self.statistic.unwrap_or(Statistic::Mean)
            })
            && self
                .component
                .as_ref()
                .is_none_or(|component| signal.component.as_ref() == Some(component))
            && self.named.as_ref().is_none_or(|part| {
                signal
                    .name
                    .as_str()
                    .to_lowercase()
                    .contains(&part.to_lowercase())
            })
    }

    pub(super) fn check(&self) -> Result<()> {
        match [
            self.column.is_some(),
            self.role.is_some(),
            self.derived.is_some(),
        ]
        .iter()
        .filter(|&&given| given)
        .count()
        {
            1 => Ok(()),
            _ => Err(Error::invalid(
                "each input and target has one of `role`, `column` and `derived`",
            )),
        }
    }
}

/// As `gearbox temperature` or `wind speed std`.
impl fmt::Display for Pick {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let kinds = [
            self.role.map(Role::as_str),
            self.derived.map(Derived::as_str),
            self.statistic.map(Statistic::as_str),
        ];
        let words = [
            self.column.as_ref().map(SignalName::to_string),
            self.component.as_ref().map(Component::label),
            self.named.clone(),
        ];
        let words = words
            .into_iter()
            .chain(kinds.map(|kind| Some(kind?.replace('_', " "))));
        f.pad(&words.flatten().collect::<Vec<_>>().join(" "))
    }
}
