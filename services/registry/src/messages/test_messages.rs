//! The messages with which the formats for mail, Slack and Teams are tested.

use super::{
    batch::Batch,
    message::{Entry, MAX_ENTRIES, Message},
    public_url::PublicUrl,
};
use crate::testing::warning;

pub(super) fn public_url() -> PublicUrl {
    "https://wind.example/".parse().unwrap()
}

/// A message about an alarm whose farm and turbine have each service's markup in their names.
pub(super) fn hostile_message() -> Message {
    let farm = "<!channel> @here *Øst* =?utf-8?q?x?= & co";
    let turbine =
        "<https://x.example|T1> [a](https://x.example) <at>b</at> {{DATE(2017-02-14T06:00:00Z)}}";
    let mut batch = Batch::default();
    batch.add(warning(farm, turbine, 1.0));
    batch.into_message().unwrap()
}

/// Messages about 500 alarms. One has short texts, and the others have overlong texts of characters
/// that grow when they are escaped or encoded.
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
            (0..MAX_ENTRIES).map(entry).collect(),
            500,
        )
    };
    texts.iter().map(message).collect()
}
