//! Formats a message as Block Kit, for a Slack incoming webhook.
//!
//! Users' text goes only in `plain_text` objects, and in the fallback `text` with markup turned
//! off. The three control characters are escaped everywhere, as
//! <https://api.slack.com/docs/message-formatting> asks.

use serde_json::{Value, json};

use super::{
    message::{ALARM_LINK_LABEL, CONSOLE_LINK_LABEL, Message, WORD_JOINER},
    public_url::PublicUrl,
};

/// Slack's limit for a header block.
const MAX_HEADER_CHARACTERS: usize = 150;
/// Slack's limit for the text of a section block.
const MAX_TEXT_CHARACTERS: usize = 3000;
/// Slack takes 50 blocks. Each entry has three, and the rest of a message at most twelve.
const MAX_ENTRIES: usize = 12;
/// Slack can refuse blocks of about 13,000 characters in all with `msg_blocks_too_long`, though it
/// documents no such limit.
const MAX_BYTES: usize = 12_000;

/// Escapes text, and cuts it to `max_characters` without splitting an entity.
fn escaped(text: &str, max_characters: usize) -> String {
    let mut escaped = String::new();
    let mut length = 0;
    for character in text.chars() {
        let piece = match character {
            '&' => "&amp;".to_owned(),
            '<' => "&lt;".to_owned(),
            '>' => "&gt;".to_owned(),
            _ => character.to_string(),
        };
        // Counting in UTF-16 keeps under the limit however Slack counts.
        length += piece.encode_utf16().count();
        if length >= max_characters {
            escaped.push('…');
            break;
        }
        escaped.push_str(&piece);
    }
    escaped
}

fn plain_text(text: &str, max_characters: usize) -> Value {
    json!({ "type": "plain_text", "text": escaped(text, max_characters), "emoji": false })
}

fn section(text: &str) -> Value {
    json!({ "type": "section", "text": plain_text(text, MAX_TEXT_CHARACTERS) })
}

/// A link block. It is not a button, because a button's click is reported to an app, which an
/// incoming webhook need not have.
fn link(url: &str, label: &str) -> Value {
    let markup = format!("<{}|{label}>", escaped(url, MAX_TEXT_CHARACTERS));
    let element = json!({ "type": "mrkdwn", "text": markup, "verbatim": true });
    json!({ "type": "context", "elements": [element] })
}

pub(super) fn payload(message: &Message, public_url: &PublicUrl) -> String {
    // The word joiner keeps `@here` and the like from being read as mentions.
    let title = message.title.replace('@', &format!("@{WORD_JOINER}"));
    let fallback = escaped(&title, MAX_TEXT_CHARACTERS);

    message.json_within(MAX_BYTES, |entries| {
        let entries = &entries[..entries.len().min(MAX_ENTRIES)];
        let header = plain_text(&message.title, MAX_HEADER_CHARACTERS);
        let mut blocks = vec![json!({ "type": "header", "text": header })];
        for paragraph in &message.paragraphs {
            blocks.push(section(paragraph));
        }

        for entry in entries {
            blocks.push(json!({ "type": "divider" }));
            let text = format!("{}\n{}", entry.heading, entry.lines.join("\n"));
            blocks.push(section(&text));
            blocks.push(link(&public_url.alarm_page(entry.alarm), ALARM_LINK_LABEL));
        }

        if let Some(line) = message.more_alarms_line(entries.len()) {
            blocks.push(section(&line));
        }
        blocks.push(link(&public_url.portfolio_page(), CONSOLE_LINK_LABEL));
        json!({ "text": fallback, "mrkdwn": false, "unfurl_links": false, "blocks": blocks })
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::messages::test_messages::{hostile_message, largest_messages, public_url};

    fn parsed(message: &Message) -> Value {
        serde_json::from_str(&payload(message, &public_url())).unwrap()
    }

    #[test]
    fn users_text_is_escaped_plain_text_and_only_our_links_are_markup() {
        let message = hostile_message();
        let payload = parsed(&message);
        let fallback = payload["text"].as_str().unwrap();
        assert!(
            fallback.contains("&lt;!channel&gt;") && !fallback.contains(['<', '>']),
            "{fallback}"
        );
        assert!(!fallback.contains("@here"));
        assert_eq!(payload["mrkdwn"], false);

        let mut markup = Vec::new();
        for block in payload["blocks"].as_array().unwrap() {
            if let Some(text) = block.get("text") {
                assert_eq!(text["type"], "plain_text");
                assert!(
                    !text["text"].as_str().unwrap().contains(['<', '>']),
                    "{text}"
                );
            }
            markup.extend(block["elements"][0]["text"].as_str());
        }
        let alarm_link = format!(
            "<https://wind.example/alarm?id={}|Open the alarm>",
            message.entries[0].alarm
        );
        assert_eq!(
            markup,
            [
                alarm_link.as_str(),
                "<https://wind.example/|Open the console>"
            ]
        );
    }

    #[test]
    fn the_largest_messages_keep_to_slacks_limits_and_count_what_they_leave_out() {
        for message in largest_messages() {
            let payload = parsed(&message);
            let blocks = payload["blocks"].as_array().unwrap();
            assert!(blocks.len() <= 50);
            for block in blocks {
                let limit = if block["type"] == "header" {
                    MAX_HEADER_CHARACTERS
                } else {
                    MAX_TEXT_CHARACTERS
                };
                let text = block["text"]["text"].as_str().unwrap_or_default();
                assert!(text.encode_utf16().count() <= limit);
            }
            let shown = blocks
                .iter()
                .filter(|block| block["type"] == "divider")
                .count();
            assert!(shown > 0);
            assert_eq!(
                blocks[blocks.len() - 2]["text"]["text"],
                format!("… and {} more alarms.", 500 - shown)
            );
        }
    }

    #[test]
    fn a_cut_never_splits_an_entity() {
        assert_eq!(escaped("ab&&", 9), "ab&amp;…");
    }
}
