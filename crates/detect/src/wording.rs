//! What an alarm says: what happened, how the peers compare, and what to check.

use rotorwatch_domain::{Alarm, Component};
use serde::{Deserialize, Serialize};

/// What to check when a component runs hot.
const ADVICE: [(&str, &str); 13] = [
    ("gearbox", "Check the oil level, the filter, the pump and the cooler, and take an oil sample."),
    ("generator_bearing", "Check the bearing's lubrication, and listen for noise or measure vibration."),
    ("main_bearing", "Check the bearing's lubrication, and take a grease sample."),
    ("bearing", "Check the bearing's lubrication, and listen for noise or measure vibration."),
    ("generator", "Check the generator's fans, filters and coolant, and the brushes."),
    ("transformer", "Check the transformer's fans, air ducts and connections."),
    ("converter", "Check the converter's coolant, fans and filters."),
    ("hydraulics", "Check the oil level, the accumulators and the valves, and look for leaks."),
    ("pitch", "Check the pitch drives, their brakes and the blade bearings' lubrication."),
    ("controller", "Check the cabinet's fan and filter."),
    ("nacelle", "Check the nacelle's ventilation."),
    ("hub", "Check the hub's ventilation, its heaters and the pitch system."),
    ("cooling", "Check the coolant level, the pump and the radiator."),
];

/// Which story a finding tells. Its figures come from the alarm.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) enum Wording {
    Temperature {
        sudden: bool,
    },
    Power {
        sudden: bool,
    },
    Other {
        sudden: bool,
    },
    /// All turbines share it.
    Shared,
    /// One sensor stepped, alone and at once.
    Recalibrated,
    Thermometer {
        compared: bool,
    },
    Anemometer,
    /// Power is lost, and the nacelle points this many degrees away from the others.
    OffTheWind(f32),
    StuckNacelle,
    MisalignedNacelle,
    Frozen,
    Impossible,
    Missing,
    Silent,
}

fn advice(component: &Component) -> &'static str {
    ADVICE
        .iter()
        .find(|(known, _)| *known == component.as_str())
        .map_or("Check its cooling and lubrication.", |(_, advice)| advice)
}

fn peers(alarm: &Alarm) -> String {
    let Some(peers) = alarm.peers else { return "No other turbine could be compared.".to_owned() };
    let (who, are) = if peers.turbines == 1 {
        ("The one other turbine".to_owned(), "is")
    } else {
        (format!("The {} other turbines", peers.turbines), "are")
    };
    if peers.size.abs() < 0.25 * alarm.size.abs() {
        format!("{who} {are} as expected.")
    } else {
        format!(
            "{who} {are} {} {}.",
            alarm.unit.show(peers.size.abs()),
            if peers.size > 0.0 { "above" } else { "below" }
        )
    }
}

impl Wording {
    pub(crate) fn sentence(self, alarm: &Alarm) -> String {
        let (turbine, part, size) =
            (&alarm.turbine, alarm.component.label(), alarm.unit.show(alarm.size.abs()));
        let signal = alarm.contributions.first().map_or(&alarm.signal, |lead| &lead.signal);
        let (day, minute) = (alarm.onset.format("%-d %B %Y"), alarm.onset.format("%H:%M UTC on %-d %B %Y"));
        let when = |sudden: bool| {
            if sudden { format!("suddenly, at {minute}") } else { format!("since about {day}") }
        };
        let (up, peers) = (alarm.size > 0.0, peers(alarm));
        let (above, high) = if up { ("above", "high") } else { ("below", "low") };
        let stands = format!("{signal} is {size} {above} what load and weather explain");
        match self {
            Self::Temperature { sudden } if up => format!(
                "{turbine}: {part} running hot {}. {stands}. {peers} {}",
                when(sudden),
                advice(&alarm.component)
            ),
            Self::Temperature { sudden } => {
                format!(
                    "{turbine}: {part} running cooler {}. {stands}. {peers} That is usual after a service; if there was one, log it.",
                    when(sudden)
                )
            }
            Self::Power { sudden } if up => {
                format!(
                    "{turbine}: making {size} more than expected for the wind {}. {peers} If nothing was upgraded, check the anemometer.",
                    when(sudden)
                )
            }
            Self::Power { sudden } => format!(
                "{turbine}: making {size} less than expected for the wind {}. {peers} Check the blades for ice, dirt or damage, the pitch calibration and the anemometer.",
                when(sudden)
            ),
            Self::Other { sudden } => format!(
                "{turbine}: {part} out of its normal range {}. {stands}. {peers} Check the part and its sensor.",
                when(sudden)
            ),
            Self::Shared => format!(
                "{turbine}: {part} running hot since about {day}, as on the other turbines. {stands}. Look for a common cause, such as a changed setting or service practice."
            ),
            Self::Recalibrated => format!(
                "{turbine}: {signal} stepped at {minute} and now reads {size} {high}, while the other {part} sensors did not move. Check whether the sensor was moved, replaced or recalibrated, and confirm the temperature by hand."
            ),
            Self::Thermometer { compared: true } => format!(
                "{turbine}: {signal} has read {size} {high} against the other turbines since about {day}. Check the sensor and its shield. The other charts are paused until it agrees again."
            ),
            Self::Thermometer { compared: false } => format!(
                "{turbine}: nearly all temperatures have shifted together since about {day}, as if {signal} read about {size} {high}. Check that sensor, then the nacelle's ventilation. The other charts are paused meanwhile."
            ),
            Self::Anemometer => format!(
                "{turbine}: {signal} has read {size} {high} against the other turbines since about {day}, which explains why power seems off. Check the anemometer."
            ),
            Self::OffTheWind(degrees) => format!(
                "{turbine}: nacelle misaligned since about {day}. It points {:.0}° away from its usual heading among the other turbines, and makes {size} less than expected. Check the wind vane's alignment.",
                degrees.abs()
            ),
            Self::StuckNacelle => format!(
                "{turbine}: nacelle stuck. It has not turned since {minute}, and the wind is {size} off its axis. Check the yaw drives, brakes and controller."
            ),
            Self::MisalignedNacelle => {
                format!(
                    "{turbine}: nacelle misaligned since about {day}. The wind has been {size} off its axis on average. Check the yaw controller's offset and the wind vane."
                )
            }
            Self::Frozen => format!(
                "{turbine}: {signal} is frozen at one value, as seen at {minute}. Check the sensor, its wiring and the logger. Its values are not used meanwhile."
            ),
            Self::Impossible => format!(
                "{turbine}: {signal} has given impossible values since {minute}. Check the sensor and its wiring. Its values are not used meanwhile."
            ),
            Self::Missing => format!(
                "{turbine}: {signal} has been missing since {minute}. Check the sensor and the export. Its values are not used meanwhile."
            ),
            Self::Silent => format!(
                "{turbine}: no fresh data since {minute}. If the turbine is not simply stopped, check its link and the logger."
            ),
        }
    }
}
