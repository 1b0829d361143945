//! Picks: how a recipe selects signals without knowing a farm's column names.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::{Component, Error, Result, Role, Signal, SignalName, Statistic};

vocabulary! {
    /// An input that is computed, instead of read from a column.
    Derived, "derived input" {
        /// The wind speed, corrected for air density.
        CorrectedWind = "corrected_wind",
        /// The distance to the nearest turbine upstream, in rotor diameters.
        RowSpacing = "row_spacing",
        /// The angle between the wind and the line to the nearest turbine upstream, in degrees.
        WakeAngle = "wake_angle",
        TurbinesUpstream = "turbines_upstream",
        /// 1 if the row before is missing or was left out, else 0.
        MissingData = "missing_data",
    }
}

impl Derived {
    /// Another turbine counts as upstream only if it lies within this many degrees of the wind.
    pub const WAKE_SECTOR: f32 = 20.0;
    /// Another turbine counts as upstream only if it lies within this many rotor diameters. This is
    /// also the row spacing of a turbine in free wind.
    pub const WAKE_REACH: f32 = 20.0;
}

/// Selects the first signals that meet every criterion that is set, or one derived input.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Pick {
    pub column: Option<SignalName>,
    pub role: Option<Role>,
    /// The statistic to select with `role`. The default is the mean.
    pub statistic: Option<Statistic>,
    pub component: Option<Component>,
    /// Text that the column's name must contain, ignoring case.
    pub named: Option<String>,
    /// The maximum number of signals to select. The default is one.
    pub count: Option<usize>,
    /// Whether a direction becomes only its cosine, instead of a sine and a cosine.
    pub cosine_only: Option<bool>,
    pub derived: Option<Derived>,
}

impl Pick {
    pub fn matches(&self, signal: &Signal) -> bool {
        let statistic = self.statistic.unwrap_or(Statistic::Mean);
        let is_column = |column: &SignalName| *column == signal.name;
        let has_role = |role| signal.role == Some(role) && signal.statistic == statistic;
        let has_component = |component| signal.component.as_ref() == Some(component);
        let name_contains = |text: &String| {
            let name = signal.name.as_str().to_lowercase();
            name.contains(&text.to_lowercase())
        };

        self.derived.is_none()
            && self.column.as_ref().is_none_or(is_column)
            && self.role.is_none_or(has_role)
            && self.component.as_ref().is_none_or(has_component)
            && self.named.as_ref().is_none_or(name_contains)
    }

    pub(super) fn check(&self) -> Result<()> {
        let selector_count = usize::from(self.column.is_some())
            + usize::from(self.role.is_some())
            + usize::from(self.derived.is_some());
        if selector_count != 1 {
            return Err(Error::invalid(
                "each input and target has one of `role`, `column` and `derived`",
            ));
        }
        Ok(())
    }
}

/// As `gearbox temperature` or `wind speed std`.
impl fmt::Display for Pick {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let spaced = |word: &str| word.replace('_', " ");
        let mut words = Vec::new();
        words.extend(self.column.as_ref().map(SignalName::to_string));
        words.extend(self.component.as_ref().map(Component::label));
        words.extend(self.named.clone());
        words.extend(self.role.map(Role::as_str).map(spaced));
        words.extend(self.derived.map(Derived::as_str).map(spaced));
        words.extend(self.statistic.map(Statistic::as_str).map(spaced));
        f.pad(&words.join(" "))
    }
}
