//! Values that several files' tests need.

use rotorwatch_domain::{Alarm, AlarmKind, Severity, Stake, Version};

use super::{
    PublicUrl,
    batch::Batch,
    message::{Entry, MOST_ENTRIES, Message},
};
use crate::tests::day;

pub(super) fn public_url() -> PublicUrl {
    "https://wind.example/".parse().unwrap()
}

/// A drift of the gearbox that has just been raised.
pub(super) fn warning(farm: &str, turbine: &str, stake_mwh: f64) -> Alarm {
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

/// About an alarm whose names hold each service's markup.
pub(super) fn hostile_message() -> Message {
    let farm = "<!channel> @here *Øst* =?utf-8?q?x?= & co";
    let turbine =
        "<https://x.example|T1> [a](https://x.example) <at>b</at> {{DATE(2017-02-14T06:00:00Z)}}";
    let mut batch = Batch::default();
    batch.add(warning(farm, turbine, 1.0));
    batch.into_message().unwrap()
}

/// Messages about 500 alarms: one with short texts, and others with overlong texts of characters that grow when escaped.
pub(super) fn largest_messages() -> Vec<Message> {
    let texts = [
        "a".to_owned(),
        "&".repeat(5000),
        "\"".repeat(5000),
        "🌬".repeat(5000),
    ];
    let message = |text: &String| {
        let entry = |_| Entry::new(uuid::Uuid::nil(), text, &vec![text.clone(); 3]);
        Message::new(
            text,
            &vec![text.clone(); 9],
            (0..MOST_ENTRIES).map(entry).collect(),
            500,
        )
    };
    texts.iter().map(message).collect()
}
