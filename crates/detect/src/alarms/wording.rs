//! What an alarm says: what happened, how the peers compare, and what to check.

use rotorwatch_domain::{Alarm, Component, Timestamp, Zone, counted, energy};

use crate::limits::Target;

/// A sentence names no more turbines or signals than these.
const MOST_NAMED: usize = 4;

/// What to check when a component runs hot.
const ADVICE: [(&str, &str); 13] = [
    (
        "gearbox",
        "Check the oil level, the filter, the pump and the cooler, and take an oil sample.",
    ),
    (
        "generator_bearing",
        "Check the bearing's lubrication, and listen for noise or measure vibration.",
    ),
    (
        "main_bearing",
        "Check the bearing's lubrication, and take a grease sample.",
    ),
    (
        "bearing",
        "Check the bearing's lubrication, and listen for noise or measure vibration.",
    ),
    (
        "generator",
        "Check the generator's fans, filters and coolant, and the brushes.",
    ),
    (
        "transformer",
        "Check the transformer's fans, air ducts and connections.",
    ),
    (
        "converter",
        "Check the converter's coolant, fans and filters.",
    ),
    (
        "hydraulics",
        "Check the oil level, the accumulators and the valves, and look for leaks.",
    ),
    (
        "pitch",
        "Check the pitch drives, their brakes and the blade bearings' lubrication.",
    ),
    ("controller", "Check the cabinet's fan and filter."),
    ("nacelle", "Check the nacelle's ventilation."),
    (
        "hub",
        "Check the hub's ventilation, its heaters and the pitch system.",
    ),
    (
        "cooling",
        "Check the coolant level, the pump and the radiator.",
    ),
];

/// Which story a finding tells. Its figures come from the alarm.
#[derive(Clone, Copy, Debug, PartialEq)]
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
    /// Hot at high load more than at low.
    HotAtLoad,
    HotSpells,
    /// Hotter than its peers in the training rows.
    HotterThanPeers,
    WeakerThanPeers,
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
    /// A direction reads off, and no power is lost.
    DirectionSensor,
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
    let Some(peers) = alarm.peers else {
        return "No other turbine could be compared.".to_owned();
    };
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

fn utc_date(time: Timestamp) -> String {
    Zone::default().date_in_words(time)
}

/// How far `subject` is from `reference`: now and at its worst, or for an alarm that has ended, at its worst.
fn sizes(alarm: &Alarm, subject: &str, reference: &str) -> String {
    let side = if alarm.size > 0.0 { "above" } else { "below" };
    let worst = alarm.unit.show(alarm.size.abs());
    let at_worst = match alarm.worst_at {
        Some(time) => format!("At its worst, on {},", utc_date(time)),
        None => "At its worst".to_owned(),
    };
    if alarm.cleared_at.is_some() {
        return format!("{at_worst} {subject} was {worst} {side} {reference}");
    }
    let size_now = alarm.size_now.unwrap_or(alarm.size).abs();
    let now = alarm.unit.show(size_now);
    let trend = alarm
        .trend
        .map(|trend| format!(", and the gap is {trend}"))
        .unwrap_or_default();
    let present = match size_now == 0.0 {
        true => format!("{subject} is no longer {side} {reference}"),
        false => format!("{subject} is {now} {side} {reference}{trend}"),
    };
    if now == worst {
        present
    } else {
        format!("{present}. {at_worst} it was {worst} {side}")
    }
}

/// The highest temperature and the lost energy, each as a sentence with a space before it. Empty if it has neither.
fn consequences(alarm: &Alarm) -> String {
    let mut sentences = String::new();
    if let Some(peak) = alarm.highest_temperature {
        sentences += &format!(
            " It reached {} on {}.",
            alarm.unit.show(peak.value),
            utc_date(peak.day)
        );
    }
    if let Some((lost, per_day)) = alarm.lost_energy_mwh.zip(alarm.lost_energy_mwh_per_day) {
        sentences += &match alarm.cleared_at {
            Some(_) => format!(" It lost about {}.", energy(lost)),
            None => format!(
                " It has lost about {} so far, at {} a day.",
                energy(lost),
                energy(per_day)
            ),
        };
    }
    sentences
}

/// The first few names, and how many more there are.
fn listed(names: &[&str]) -> String {
    match names.split_last() {
        _ if names.len() > MOST_NAMED => {
            format!(
                "{} and {} more",
                names[..MOST_NAMED].join(", "),
                names.len() - MOST_NAMED
            )
        }
        Some((last, first)) if !first.is_empty() => format!("{} and {last}", first.join(", ")),
        _ => names.concat(),
    }
}

/// The sentence of a notice about sensors or a feed, which may cover several turbines and signals.
fn bad_data(wording: Wording, alarm: &Alarm, turbines: &str, minute: &str) -> String {
    let signals: Vec<&str> = alarm
        .contributions
        .iter()
        .map(|part| part.signal.as_str())
        .collect();
    let (is, has, its) = if signals.len() > 1 {
        ("are", "have", "Their")
    } else {
        ("is", "has", "Its")
    };
    let has_common_cause = signals.len() > 1 || !alarm.affected.is_empty();
    let signals = listed(&signals);
    let (what, check) = match wording {
        Wording::Frozen => (
            format!("{is} frozen at one value, as seen at {minute}"),
            "the sensor, its wiring and the logger",
        ),
        Wording::Impossible => (
            format!("{has} given impossible values since {minute}"),
            "the sensor and its wiring",
        ),
        _ => (
            format!("{has} been missing since {minute}"),
            "the sensor and the export",
        ),
    };
    let check = if has_common_cause {
        "what they have in common: the logger, the export, and its column names and units"
    } else {
        check
    };
    format!("{turbines}: {signals} {what}. Check {check}. {its} values are not used meanwhile.")
}

impl Wording {
    /// The plain story of a departure of this signal.
    pub(crate) fn of(target: &Target, sudden: bool) -> Self {
        if target.is_power() {
            Self::Power { sudden }
        } else if target.is_temperature() {
            Self::Temperature { sudden }
        } else {
            Self::Other { sudden }
        }
    }

    pub(crate) fn sentence(self, alarm: &Alarm) -> String {
        let affected: Vec<&str> = alarm
            .affected
            .iter()
            .map(|affected| affected.turbine.as_str())
            .collect();
        let turbine = if affected.is_empty() {
            alarm.turbine.to_string()
        } else {
            listed(&affected)
        };
        let part = alarm.component.label();
        let size = alarm.unit.show(alarm.size.abs());
        let signal = alarm.lead();
        let day = utc_date(alarm.onset);
        // The assessment finds these words in the summary, and puts them in the farm's zone.
        let minute = Zone::default().in_words(alarm.onset);
        let peer_count = counted(alarm.peers.map_or(0, |peers| peers.turbines), "peer");
        let when = |sudden: bool| {
            if sudden {
                format!("suddenly, at {minute}")
            } else {
                format!("since about {day}")
            }
        };
        let up = alarm.size > 0.0;
        let peers = peers(alarm);
        let high = if up { "high" } else { "low" };
        let stands = sizes(alarm, signal.as_str(), "what load and weather explain");
        let power_stands = sizes(
            alarm,
            if alarm.cleared_at.is_some() {
                "the power"
            } else {
                "The power"
            },
            "what the wind explains",
        );
        let spells_stand = sizes(
            alarm,
            &format!("{signal} in those spells"),
            "what load and weather explain",
        );
        let consequences = consequences(alarm);
        match self {
            Self::Temperature { sudden } if up => format!(
                "{turbine}: {part} running hot {}. {stands}.{consequences} {peers} {}",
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
                    "{turbine}: making more than expected for the wind {}. {power_stands}. {peers} If nothing was upgraded, check the anemometer.",
                    when(sudden)
                )
            }
            Self::Power { sudden } => format!(
                "{turbine}: making less than expected for the wind {}. {power_stands}.{consequences} {peers} Check the blades for ice, dirt or damage, the pitch calibration and the anemometer.",
                when(sudden)
            ),
            Self::Other { sudden } => format!(
                "{turbine}: {part} out of its normal range {}. {stands}. {peers} Check the part and its sensor.",
                when(sudden)
            ),
            Self::HotAtLoad => format!(
                "{turbine}: {part} running hot at high load since about {day}, as when cooling is lost. {stands}.{consequences} {peers} {}",
                advice(&alarm.component)
            ),
            Self::HotSpells => format!(
                "{turbine}: {part} running hot in spells since about {day}, as when a fan or a pump cuts out. {spells_stand}.{consequences} {peers} {}",
                advice(&alarm.component)
            ),
            Self::HotterThanPeers => format!(
                "{turbine}: {part} runs hotter than on its peers. At high load and in the same weather, {signal} is {size} above the median of {peer_count}, and the gap grows with the load. It was so in the training rows, so the model takes it for normal.{consequences} {}",
                advice(&alarm.component)
            ),
            Self::WeakerThanPeers => format!(
                "{turbine}: its power curve is lower than its peers'. Just below rated wind it makes {size} less than the median of {peer_count}. It was so in the training rows, so the model takes it for normal.{consequences} Check the blades, the pitch calibration, the yaw alignment and any power limit."
            ),
            Self::DirectionSensor => format!(
                "{turbine}: {signal} has read {size} {high} since about {day}, and no power is lost to match. Check whether the sensor was reset or has slipped."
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
                "{turbine}: nacelle misaligned since about {day}. It points {:.0}° away from its usual heading among the other turbines, and makes {size} less than expected.{consequences} Check the wind vane's alignment.",
                degrees.abs()
            ),
            Self::StuckNacelle => format!(
                "{turbine}: nacelle stuck. It has not turned since {minute}, and the wind is {size} off its axis.{consequences} Check the yaw drives, brakes and controller."
            ),
            Self::MisalignedNacelle => {
                format!(
                    "{turbine}: nacelle misaligned since about {day}. The wind has been {size} off its axis on average.{consequences} Check the yaw controller's offset and the wind vane."
                )
            }
            Self::Frozen | Self::Impossible | Self::Missing => {
                bad_data(self, alarm, &turbine, &minute)
            }
            Self::Silent if !affected.is_empty() => format!(
                "{turbine}: no fresh data since {minute}. Check the link and the logger that they share."
            ),
            Self::Silent => format!(
                "{turbine}: no fresh data since {minute}. If the turbine is not simply stopped, check its link and the logger."
            ),
        }
    }
}
