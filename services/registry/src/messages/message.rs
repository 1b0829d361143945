//! What a message says, whichever service carries it. All of it is plain text, which each service's
//! module escapes.

use rotorwatch_domain::{
    AlarmId, counted, first_few,
    notification::{ChannelName, Subscription},
};
use serde_json::Value;

/// The most alarms that one message lists.
pub(super) const MAX_ENTRIES: usize = 20;
pub(super) const ALARM_LINK_LABEL: &str = "Open the alarm";
pub(super) const CONSOLE_LINK_LABEL: &str = "Open the console";
/// An invisible character. Inside a service's control sequence, it makes that sequence plain text.
pub(super) const WORD_JOINER: char = '\u{2060}';

// With these three limits, a message with one entry fits every service.
const MAX_HEADING_BYTES: usize = 500;
const MAX_PARAGRAPH_BYTES: usize = 700;
const MAX_ENTRY_LINE_BYTES: usize = 1500;

/// One alarm in a message.
pub(super) struct Entry {
    pub(super) alarm: AlarmId,
    pub(super) heading: String,
    pub(super) lines: Vec<String>,
}

pub(crate) struct Message {
    pub(super) title: String,
    /// The text that comes before the entries.
    pub(super) paragraphs: Vec<String>,
    /// The alarms, most urgent first.
    pub(super) entries: Vec<Entry>,
    /// How many alarms the message is about, including those that have no entry.
    alarm_count: usize,
}

/// Whether a character would break a line, or reverse the text after it.
fn disturbs_layout(character: char) -> bool {
    character.is_control() || matches!(character, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

/// Makes one line of at most `max_bytes`, which ends with an ellipsis if it was cut.
fn one_line(text: &str, max_bytes: usize) -> String {
    let mut line = text.replace(disturbs_layout, " ");
    if line.len() > max_bytes {
        line.truncate(line.floor_char_boundary(max_bytes - '…'.len_utf8()));
        line.push('…');
    }
    line
}

impl Entry {
    pub(super) fn new(alarm: AlarmId, heading: &str, lines: &[String]) -> Self {
        let lines = lines.iter().filter(|line| !line.is_empty());
        Self {
            alarm,
            heading: one_line(heading, MAX_HEADING_BYTES),
            lines: lines
                .map(|line| one_line(line, MAX_ENTRY_LINE_BYTES))
                .collect(),
        }
    }
}

impl Message {
    pub(super) fn new(
        title: &str,
        paragraphs: &[String],
        mut entries: Vec<Entry>,
        alarm_count: usize,
    ) -> Self {
        entries.truncate(MAX_ENTRIES);
        Self {
            title: one_line(title, MAX_HEADING_BYTES),
            paragraphs: paragraphs
                .iter()
                .map(|text| one_line(text, MAX_PARAGRAPH_BYTES))
                .collect(),
            entries,
            alarm_count,
        }
    }

    /// The message that a user sends to check a channel.
    pub(crate) fn test(name: &ChannelName, subscription: &Subscription, sender: &str) -> Self {
        let sender = if sender.is_empty() {
            "An administrator"
        } else {
            sender
        };
        let farms = match subscription.farms.as_slice() {
            [] => "all farms".to_owned(),
            farms => first_few(farms),
        };

        let mut paragraphs = vec![
            format!("{sender} sent this to check the channel. There is nothing to do."),
            format!(
                "The channel is told of alarms of {} and above, on {farms}.",
                subscription.min_severity
            ),
        ];
        if let Some(schedule) = &subscription.digest {
            let only = if subscription.digest_only {
                "only "
            } else {
                ""
            };
            paragraphs.push(format!("It gets {only}a digest, {schedule}."));
        }

        let title = format!("Rotorwatch test message for channel {name}");
        Self::new(&title, &paragraphs, Vec::new(), 0)
    }

    /// The sentence that counts the alarms beyond the first `shown` entries, if there are any.
    pub(super) fn more_alarms_line(&self, shown: usize) -> Option<String> {
        let count = self.alarm_count.saturating_sub(shown);
        (count > 0).then(|| format!("… and {}.", counted(count, "more alarm")))
    }

    /// Builds the payload with as many entries as fit in `max_bytes`, and returns its JSON. The
    /// first entry is kept even if it does not fit.
    pub(super) fn json_within(
        &self,
        max_bytes: usize,
        payload: impl Fn(&[Entry]) -> Value,
    ) -> String {
        let mut shown = self.entries.len();
        loop {
            let json = payload(&self.entries[..shown]).to_string();
            if json.len() <= max_bytes || shown <= 1 {
                return json;
            }
            shown -= 1;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn text_becomes_one_line_and_is_cut_between_characters() {
        assert_eq!(one_line("a\r\nb\u{2028}c\u{202e}d", 20), "a  b c d");
        assert_eq!(one_line("øøøøø", 8), "øø…");
    }
}
