//! Writes an alarm's summary: what happened, how the peers compare, and what to check.

use rotorwatch_domain::{Alarm, Component, Timestamp, Zone, counted, format_energy};

use crate::limits::Target;

/// The maximum number of turbines or signals that a sentence names.
const MAX_NAMED: usize = 4;
/// The peers are "as expected" if their residual is less than this share of the alarm's size.
const PEERS_AS_EXPECTED_SHARE: f64 = 0.25;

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

/// The template of an alarm's summary. Its figures come from the alarm.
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
    /// Hotter at high load than at low load.
    HotAtLoad,
    /// Hot for a few hours of the day.
    HotSpells,
    /// Hotter than the peers in the training rows.
    HotterThanPeers,
    /// A lower power curve than the peers' in the training rows.
    WeakerThanPeers,
    /// Hot on all turbines alike.
    Shared,
    /// One sensor stepped within a row, and its component's other sensors did not.
    Recalibrated,
    Thermometer {
        /// Whether the evidence is the other turbines, rather than this turbine's components.
        compared: bool,
    },
    Anemometer,
    /// Power is lost, and the nacelle points this many degrees away from the others.
    OffTheWind(f32),
    StuckNacelle,
    MisalignedNacelle,
    /// A direction sensor has shifted, and no power is lost.
    DirectionSensor,
    Frozen,
    Impossible,
    Missing,
    Silent,
}

fn advice(component: &Component) -> &'static str {
    ADVICE
        .iter()
        .find(|(name, _)| *name == component.as_str())
        .map_or("Check its cooling and lubrication.", |(_, advice)| advice)
}

/// The sentence that says how the peers compare.
fn peers_sentence(alarm: &Alarm) -> String {
    let Some(peers) = alarm.peers else {
        return "No other turbine could be compared.".to_owned();
    };
    let subject = if peers.turbines == 1 {
        "The one other turbine is".to_owned()
    } else {
        format!("The {} other turbines are", peers.turbines)
    };
    if peers.size.abs() < PEERS_AS_EXPECTED_SHARE * alarm.size.abs() {
        return format!("{subject} as expected.");
    }

    let size = alarm.unit.show(peers.size.abs());
    let side = if peers.size > 0.0 { "above" } else { "below" };
    format!("{subject} {size} {side}.")
}

fn utc_date(time: Timestamp) -> String {
    Zone::default().date_in_words(time)
}

/// Says how far `subject` is from `reference`, now and at its worst. For a cleared alarm, it gives
/// only the worst.
fn size_sentence(alarm: &Alarm, subject: &str, reference: &str) -> String {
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
    let present = if size_now == 0.0 {
        format!("{subject} is no longer {side} {reference}")
    } else {
        format!("{subject} is {now} {side} {reference}{trend}")
    };
    if now == worst {
        present
    } else {
        format!("{present}. {at_worst} it was {worst} {side}")
    }
}

/// Sentences on the highest temperature and the lost energy, each with a leading space. Empty if
/// the alarm has neither.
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
            Some(_) => format!(" It lost about {}.", format_energy(lost)),
            None => format!(
                " It has lost about {} so far, at {} a day.",
                format_energy(lost),
                format_energy(per_day)
            ),
        };
    }
    sentences
}

/// Lists the first few names, and says how many more there are.
fn listed(names: &[&str]) -> String {
    if names.len() > MAX_NAMED {
        let first = names[..MAX_NAMED].join(", ");
        return format!("{first} and {} more", names.len() - MAX_NAMED);
    }
    match names.split_last() {
        Some((last, first)) if !first.is_empty() => format!("{} and {last}", first.join(", ")),
        _ => names.concat(),
    }
}

/// The summary of a notice about bad sensors, which may cover several turbines and signals.
fn bad_data(wording: Wording, alarm: &Alarm, turbines: &str, minute: &str) -> String {
    let signals: Vec<&str> = alarm
        .contributions
        .iter()
        .map(|part| part.signal.as_str())
        .collect();
    let is_plural = signals.len() > 1;
    let is = if is_plural { "are" } else { "is" };
    let has = if is_plural { "have" } else { "has" };
    let its = if is_plural { "Their" } else { "Its" };

    let problem = match wording {
        Wording::Frozen => format!("{is} frozen at one value, as seen at {minute}"),
        Wording::Impossible => format!("{has} given impossible values since {minute}"),
        _ => format!("{has} been missing since {minute}"),
    };
    let has_common_cause = is_plural || !alarm.affected.is_empty();
    let check = match wording {
        _ if has_common_cause => {
            "what they have in common: the logger, the export, and its column names and units"
        }
        Wording::Frozen => "the sensor, its wiring and the logger",
        Wording::Impossible => "the sensor and its wiring",
        _ => "the sensor and the export",
    };

    let signals = listed(&signals);
    format!("{turbines}: {signals} {problem}. Check {check}. {its} values are not used meanwhile.")
}

impl Wording {
    /// The general wording for a slow departure of this signal.
    pub(crate) fn drift(target: &Target) -> Self {
        Self::departure(target, false)
    }

    /// The general wording for a sudden departure of this signal.
    pub(crate) fn sudden(target: &Target) -> Self {
        Self::departure(target, true)
    }

    fn departure(target: &Target, sudden: bool) -> Self {
        if target.is_power() {
            Self::Power { sudden }
        } else if target.is_temperature() {
            Self::Temperature { sudden }
        } else {
            Self::Other { sudden }
        }
    }

    /// Writes the alarm's summary.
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
        let signal = alarm.lead_signal();
        let day = utc_date(alarm.onset);
        // The detector service looks for this text in the summary, to convert it to the farm's time
        // zone.
        let minute = Zone::default().in_words(alarm.onset);
        let peer_count = counted(alarm.peers.map_or(0, |peers| peers.turbines), "peer");
        let when = |sudden: bool| {
            if sudden {
                format!("suddenly, at {minute}")
            } else {
                format!("since about {day}")
            }
        };
        let is_above = alarm.size > 0.0;
        let high_or_low = if is_above { "high" } else { "low" };

        let peers = peers_sentence(alarm);
        let signal_size = size_sentence(alarm, signal.as_str(), "what load and weather explain");
        let power_subject = if alarm.cleared_at.is_some() {
            "the power"
        } else {
            "The power"
        };
        let power_size = size_sentence(alarm, power_subject, "what the wind explains");
        let spells_subject = format!("{signal} in those spells");
        let spells_size = size_sentence(alarm, &spells_subject, "what load and weather explain");
        let consequences = consequences(alarm);

        match self {
            Self::Temperature { sudden } if is_above => format!(
                "{turbine}: {part} running hot {}. {signal_size}.{consequences} {peers} {}",
                when(sudden),
                advice(&alarm.component)
            ),
            Self::Temperature { sudden } => {
                format!(
                    "{turbine}: {part} running cooler {}. {signal_size}. {peers} That is usual \
                     after a service; if there was one, log it.",
                    when(sudden)
                )
            }
            Self::Power { sudden } if is_above => {
                format!(
                    "{turbine}: making more than expected for the wind {}. {power_size}. {peers} \
                     If nothing was upgraded, check the anemometer.",
                    when(sudden)
                )
            }
            Self::Power { sudden } => format!(
                "{turbine}: making less than expected for the wind {}. \
                 {power_size}.{consequences} {peers} Check the blades for ice, dirt or damage, \
                 the pitch calibration and the anemometer.",
                when(sudden)
            ),
            Self::Other { sudden } => format!(
                "{turbine}: {part} out of its normal range {}. {signal_size}. {peers} Check the \
                 part and its sensor.",
                when(sudden)
            ),
            Self::HotAtLoad => format!(
                "{turbine}: {part} running hot at high load since about {day}, as when cooling is \
                 lost. {signal_size}.{consequences} {peers} {}",
                advice(&alarm.component)
            ),
            Self::HotSpells => format!(
                "{turbine}: {part} running hot in spells since about {day}, as when a fan or a \
                 pump cuts out. {spells_size}.{consequences} {peers} {}",
                advice(&alarm.component)
            ),
            Self::HotterThanPeers => format!(
                "{turbine}: {part} runs hotter than on its peers. At high load and in the same \
                 weather, {signal} is {size} above the median of {peer_count}, and the gap grows \
                 with the load. It was so in the training rows, so the model takes it for \
                 normal.{consequences} {}",
                advice(&alarm.component)
            ),
            Self::WeakerThanPeers => format!(
                "{turbine}: its power curve is lower than its peers'. Just below rated wind it \
                 makes {size} less than the median of {peer_count}. It was so in the training \
                 rows, so the model takes it for normal.{consequences} Check the blades, the \
                 pitch calibration, the yaw alignment and any power limit."
            ),
            Self::DirectionSensor => format!(
                "{turbine}: {signal} has read {size} {high_or_low} since about {day}, and no \
                 power is lost to match. Check whether the sensor was reset or has slipped."
            ),
            Self::Shared => format!(
                "{turbine}: {part} running hot since about {day}, as on the other turbines. \
                 {signal_size}. Look for a common cause, such as a changed setting or service \
                 practice."
            ),
            Self::Recalibrated => format!(
                "{turbine}: {signal} stepped at {minute} and now reads {size} {high_or_low}, \
                 while the other {part} sensors did not move. Check whether the sensor was moved, \
                 replaced or recalibrated, and confirm the temperature by hand."
            ),
            Self::Thermometer { compared: true } => format!(
                "{turbine}: {signal} has read {size} {high_or_low} against the other turbines \
                 since about {day}. Check the sensor and its shield. The other charts are paused \
                 until it agrees again."
            ),
            Self::Thermometer { compared: false } => format!(
                "{turbine}: nearly all temperatures have shifted together since about {day}, as \
                 if {signal} read about {size} {high_or_low}. Check that sensor, then the \
                 nacelle's ventilation. The other charts are paused meanwhile."
            ),
            Self::Anemometer => format!(
                "{turbine}: {signal} has read {size} {high_or_low} against the other turbines \
                 since about {day}, which explains why power seems off. Check the anemometer."
            ),
            Self::OffTheWind(degrees) => format!(
                "{turbine}: nacelle misaligned since about {day}. It points {:.0}° away from its \
                 usual heading among the other turbines, and makes {size} less than \
                 expected.{consequences} Check the wind vane's alignment.",
                degrees.abs()
            ),
            Self::StuckNacelle => format!(
                "{turbine}: nacelle stuck. It has not turned since {minute}, and the wind is \
                 {size} off its axis.{consequences} Check the yaw drives, brakes and controller."
            ),
            Self::MisalignedNacelle => {
                format!(
                    "{turbine}: nacelle misaligned since about {day}. The wind has been {size} \
                     off its axis on average.{consequences} Check the yaw controller's offset and \
                     the wind vane."
                )
            }
            Self::Frozen | Self::Impossible | Self::Missing => {
                bad_data(self, alarm, &turbine, &minute)
            }
            Self::Silent if !affected.is_empty() => format!(
                "{turbine}: no fresh data since {minute}. Check the link and the logger that they \
                 share."
            ),
            Self::Silent => format!(
                "{turbine}: no fresh data since {minute}. If the turbine is not simply stopped, \
                 check its link and the logger."
            ),
        }
    }
}
