//! What a message says, whichever service carries it. All of it is plain text, which each service's module escapes.

use rotorwatch_domain::{
    AlarmId, counted, first_few,
    notification::{ChannelName, Subscription},
};
use serde_json::Value;

/// The most alarms that one message lists.
pub(super) const MOST_ENTRIES: usize = 20;
pub(super) const ALARM_LINK_LABEL: &str = "Open the alarm";
pub(super) const CONSOLE_LINK_LABEL: &str = "Open the console";
/// An invisible character. Put inside a service's control sequence, it makes that sequence plain text.
pub(super) const WORD_JOINER: char = '\u{2060}';

/// In bytes, as are the next two. With these limits, a message with one entry fits every service.
const LONGEST_HEADING: usize = 500;
const LONGEST_PARAGRAPH: usize = 700;
const LONGEST_ENTRY_LINE: usize = 1500;

/// One alarm in a message.
pub(super) struct Entry {
    pub(super) alarm: AlarmId,
    pub(super) heading: String,
    pub(super) lines: Vec<String>,
}

pub(super) struct Message {
    pub(super) title: String,
    /// They come before the entries.
    pub(super) paragraphs: Vec<String>,
    /// The most urgent first.
    pub(super) entries: Vec<Entry>,
    /// How many alarms it is about, with those that have no entry.
    alarm_count: usize,
}

/// Whether a character would break a line, or reverse the text after it.
fn disturbs_layout(letter: char) -> bool {
    letter.is_control() || matches!(letter, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

/// Makes one line of at most `most_bytes`, which ends with an ellipsis if it was cut.
fn one_line(text: &str, most_bytes: usize) -> String {
    let mut line = text.replace(disturbs_layout, " ");
    if line.len() > most_bytes {
        line.truncate(line.floor_char_boundary(most_bytes - '…'.len_utf8()));
        line.push('…');
    }
    line
}

impl Entry {
    pub(super) fn new(alarm: AlarmId, heading: &str, lines: &[String]) -> Self {
        let lines = lines.iter().filter(|line| !line.is_empty());
        Self {
            alarm,
            heading: one_line(heading, LONGEST_HEADING),
            lines: lines
                .map(|line| one_line(line, LONGEST_ENTRY_LINE))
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
        entries.truncate(MOST_ENTRIES);
        Self {
            title: one_line(title, LONGEST_HEADING),
            paragraphs: paragraphs
                .iter()
                .map(|text| one_line(text, LONGEST_PARAGRAPH))
                .collect(),
            entries,
            alarm_count,
        }
    }

    pub(super) fn test(name: &ChannelName, subscription: &Subscription, sender: &str) -> Self {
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
        Self::new(
            &format!("Rotorwatch test message for channel {name}"),
            &paragraphs,
            Vec::new(),
            0,
        )
    }

    /// The sentence that counts the alarms beyond the first `shown` entries, if there are any.
    pub(super) fn remainder(&self, shown: usize) -> Option<String> {
        let count = self.alarm_count.saturating_sub(shown);
        (count > 0).then(|| format!("… and {}.", counted(count, "more alarm")))
    }

    /// The JSON of the payload with the most entries that fits in `most_bytes`. It keeps at least one entry.
    pub(super) fn fitted(&self, most_bytes: usize, payload: impl Fn(&[Entry]) -> Value) -> String {
        let mut shown = self.entries.len();
        loop {
            let json = payload(&self.entries[..shown]).to_string();
            if json.len() <= most_bytes || shown <= 1 {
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
