//! What is at stake in an open alarm. Alarms and farms are ranked by it.
//!
//! A stake is counted in MWh, so that farms with different currencies, or with no price at all,
//! rank together.

use serde::{Deserialize, Serialize};

use crate::{
    Alarm, AlarmKind, Component, Reporting, Severity, Span, Trend, counted, format_energy,
    format_money,
};

/// A loss of energy is counted for this many days, which is about the time until a planned visit.
const DAYS_OF_LOSS: f64 = 30.0;
/// Without a price and a cost table, a failure of one of these components counts as
/// `MAJOR_FAILURE_MWH`.
const MAJOR_COMPONENTS: [&str; 6] = [
    "gearbox",
    "generator",
    "generator_bearing",
    "main_bearing",
    "bearing",
    "transformer",
];
/// About a month's output of a 2 MW turbine.
const MAJOR_FAILURE_MWH: f64 = 500.0;
const OTHER_FAILURE_MWH: f64 = 200.0;
/// The stake for each turbine that an alarm about sensors, the feed or the monitoring covers.
const UNWATCHED_TURBINE_MWH: f64 = 10.0;

/// The share of a failure's cost that a warning puts at stake. This weight, the critical one and
/// the factors below are chosen for ranking: they are not measured probabilities.
const WARNING_WEIGHT: f64 = 0.2;
const CRITICAL_WEIGHT: f64 = 0.6;
const GROWING_FACTOR: f64 = 1.5;
const FADING_FACTOR: f64 = 0.5;
const STANDING_FACTOR: f64 = 0.5;
const RECURRENT_FACTOR: f64 = 1.5;
/// A temperature that would come this close to its trip limit puts the whole cost at stake.
const NEAR_TRIP_KELVIN: f64 = 5.0;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Stake {
    pub mwh: f64,
    /// The stake in the alarm's currency. `None` unless the farm's price or costs give one.
    pub money: Option<f64>,
    /// How the stake was worked out, in words.
    pub reason: String,
}

/// The stakes of a farm's open alarms.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct FarmStake {
    pub mwh: f64,
    /// The sum over the alarms whose stake has an amount of money. `None` if none has.
    pub money: Option<f64>,
    pub currency: String,
    /// The energy that the open alarms lose each day.
    pub lost_mwh_per_day: f64,
    /// The stake of the most urgent alarm, which is the largest.
    pub highest_mwh: f64,
    /// The turbine and component of the most urgent alarm, in words. Empty if no alarm has a stake.
    pub first: String,
}

fn is_sensor_or_feed_alarm(alarm: &Alarm) -> bool {
    use AlarmKind::{MissingData, NotMonitored, SensorFailed, SensorFrozen, SensorShifted};
    matches!(
        alarm.kind,
        SensorFrozen | SensorFailed | SensorShifted | MissingData | NotMonitored
    )
}

/// The share of a failure's cost that an alarm puts at stake, and the reasons for it.
fn weight(alarm: &Alarm) -> (f64, String) {
    let (kelvin_per_degree, _) = alarm.unit.to_standard();
    if alarm
        .trip_margin()
        .is_some_and(|margin| margin * kelvin_per_degree <= NEAR_TRIP_KELVIN)
    {
        return (1.0, "near its trip limit".to_owned());
    }
    let has_halved = alarm
        .size_now
        .is_some_and(|size_now| size_now / alarm.size < 0.5);
    let (mut weight, severity) = match alarm.severity {
        Severity::Critical if has_halved => {
            (WARNING_WEIGHT, "critical, but under half of its worst")
        }
        Severity::Critical => (CRITICAL_WEIGHT, "critical"),
        _ => (WARNING_WEIGHT, "a warning"),
    };
    let mut reasons = vec![severity];
    if alarm.kind == AlarmKind::UnlikePeers {
        weight *= STANDING_FACTOR;
        reasons.push("there since training");
    }
    if alarm.trend == Some(Trend::Growing) {
        weight *= GROWING_FACTOR;
        reasons.push("growing");
    }
    if alarm.trend == Some(Trend::Fading) {
        weight *= FADING_FACTOR;
        reasons.push("fading");
    }
    if alarm.episodes_within(Span::YEAR) > 0 {
        weight *= RECURRENT_FACTOR;
        reasons.push("not the first in a year");
    }
    (weight.min(1.0), reasons.join(", "))
}

fn default_failure_mwh(component: &Component) -> f64 {
    if MAJOR_COMPONENTS.contains(&component.as_str()) {
        MAJOR_FAILURE_MWH
    } else {
        OTHER_FAILURE_MWH
    }
}

impl Stake {
    /// The alarm's stake. `None` for an alarm that has ended or is only for information.
    pub(crate) fn of(alarm: &Alarm, reporting: &Reporting) -> Option<Self> {
        if !alarm.is_open() || alarm.severity == Severity::Info {
            return None;
        }
        let stake = if is_sensor_or_feed_alarm(alarm) {
            Self::of_unwatched(alarm.affected.len().max(1))
        } else if let Some(mwh_per_day) = alarm.lost_energy_mwh_per_day {
            Self::of_lost_energy(mwh_per_day, reporting)
        } else {
            Self::of_failure(alarm, reporting)
        };
        Some(Self {
            mwh: (stake.mwh * 100.0).round() / 100.0,
            money: stake.money.map(f64::round),
            ..stake
        })
    }

    fn of_unwatched(turbines: usize) -> Self {
        let reason = format!(
            "{} not fully watched, at {} each.",
            counted(turbines, "turbine"),
            format_energy(UNWATCHED_TURBINE_MWH)
        );
        Self {
            mwh: UNWATCHED_TURBINE_MWH * turbines as f64,
            money: None,
            reason,
        }
    }

    fn of_lost_energy(mwh_per_day: f64, reporting: &Reporting) -> Self {
        let mwh = DAYS_OF_LOSS * mwh_per_day;
        let reason = format!(
            "{DAYS_OF_LOSS} more days of losing {} a day.",
            format_energy(mwh_per_day)
        );
        Self {
            mwh,
            money: reporting.energy_price.map(|price| price * mwh),
            reason,
        }
    }

    fn of_failure(alarm: &Alarm, reporting: &Reporting) -> Self {
        let (weight, reasons) = weight(alarm);
        let avoidable_cost = reporting
            .cost(&alarm.component)
            .map(|cost| (cost.replacement - cost.repair).max(0.0));
        let failure_mwh = match avoidable_cost.zip(reporting.energy_price) {
            Some((cost, price)) => cost / price,
            None => default_failure_mwh(&alarm.component),
        };
        let full_cost = match avoidable_cost {
            Some(cost) => format!(
                "the {} by which a replacement exceeds a repair",
                format_money(cost, &reporting.currency)
            ),
            None => format!(
                "the {} that a failure counts as when its cost is not given",
                format_energy(failure_mwh)
            ),
        };
        Self {
            mwh: weight * failure_mwh,
            money: avoidable_cost.map(|cost| weight * cost),
            reason: format!("{:.0}% of {full_cost}: it is {reasons}.", 100.0 * weight),
        }
    }

    /// Formats the stake as money if it has an amount, and otherwise as energy.
    pub fn show(&self, currency: &str) -> String {
        self.money.map_or_else(
            || format_energy(self.mwh),
            |amount| format_money(amount, currency),
        )
    }
}

impl FarmStake {
    pub fn of(alarms: &[Alarm]) -> Self {
        let mut total = Self::default();
        for alarm in alarms {
            let Some(stake) = &alarm.stake else { continue };
            total.mwh += stake.mwh;
            total.lost_mwh_per_day += alarm.lost_energy_mwh_per_day.unwrap_or_default();
            if let Some(amount) = stake.money {
                *total.money.get_or_insert_default() += amount;
                total.currency.clone_from(&alarm.currency);
            }
        }
        if let Some(most_urgent) = alarms.iter().max_by_key(|alarm| alarm.urgency())
            && let Some(stake) = &most_urgent.stake
        {
            let turbines = most_urgent.turbines_label();
            total.highest_mwh = stake.mwh;
            total.first = format!("{turbines} {}", most_urgent.component.label());
        }
        total
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Cost, FullLoad, testing::warning};

    fn priced() -> Reporting {
        let gearbox = Cost {
            component: "gearbox".parse().unwrap(),
            replacement: 100_000.0,
            repair: 20_000.0,
            inspection: 0.0,
        };
        Reporting {
            energy_price: Some(80.0),
            currency: "EUR".to_owned(),
            costs: vec![gearbox],
            ..Reporting::default()
        }
    }

    fn stake(alarm: &Alarm, reporting: &Reporting) -> (f64, Option<f64>) {
        let stake = Stake::of(alarm, reporting).unwrap();
        (stake.mwh, stake.money)
    }

    #[test]
    fn hand_worked_stakes() {
        let gearbox = warning("A", "gearbox", 0);
        assert_eq!(stake(&gearbox, &Reporting::default()), (100.0, None));
        // A fifth of 80,000 EUR is 16,000 EUR, which buys 200 MWh.
        assert_eq!(stake(&gearbox, &priced()), (200.0, Some(16_000.0)));
        let growing = Alarm {
            trend: Some(Trend::Growing),
            ..gearbox.clone()
        };
        assert_eq!(
            Stake::of(&growing, &priced()).unwrap().reason,
            "30% of the 80,000 EUR by which a replacement exceeds a repair: \
             it is a warning, growing."
        );
        let critical = Alarm {
            severity: Severity::Critical,
            ..warning("A", "hub", 0)
        };
        assert_eq!(stake(&critical, &priced()), (120.0, None));
        let halved = Alarm {
            size_now: Some(2.0),
            ..critical
        };
        assert_eq!(stake(&halved, &priced()), (40.0, None));

        let full_load = Some(FullLoad {
            temperature: 91.0,
            air_celsius: None,
        });
        let near_trip = Alarm {
            full_load,
            trip_limit: Some(95.0),
            ..gearbox
        };
        assert_eq!(stake(&near_trip, &priced()), (1000.0, Some(80_000.0)));
        let losing = Alarm {
            lost_energy_mwh_per_day: Some(1.5),
            ..warning("A", "performance", 0)
        };
        assert_eq!(stake(&losing, &priced()), (45.0, Some(3600.0)));
        let cleared = Alarm {
            cleared_at: Some(losing.raised_at),
            ..losing
        };
        assert_eq!(Stake::of(&cleared, &priced()), None);
    }
}
