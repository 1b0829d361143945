//! Values that the tests of several modules share.

use rotorwatch_domain::{Alarm, AlarmKind, FarmId, Severity, Span, Stake, Timestamp, Version};

pub(crate) fn farm() -> FarmId {
    "north".parse().unwrap()
}

/// Midnight, `number` days after the start of 2024.
pub(crate) fn day(number: i64) -> Timestamp {
    "2024-01-01".parse::<Timestamp>().unwrap() + Span::days(number)
}

/// A warning about a drift of the gearbox, raised on day 0.
pub(crate) fn warning(farm: &str, turbine: &str, stake_mwh: f64) -> Alarm {
    let alarm = Alarm::raised(
        farm.parse().unwrap(),
        turbine.parse().unwrap(),
        "gearbox".parse().unwrap(),
        "oil".parse().unwrap(),
        (AlarmKind::Drift, Severity::Warning),
        Version(1),
        day(0),
    );
    let stake = Stake {
        mwh: stake_mwh,
        money: None,
        reason: "It is a warning.".to_owned(),
    };
    Alarm {
        summary: format!("{turbine}: the oil runs hot."),
        stake: Some(stake),
        ..alarm
    }
}
