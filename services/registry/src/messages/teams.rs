//! Formats a message as an Adaptive Card, for a Microsoft Teams Workflows webhook.
//!
//! Users' text goes only in `TextRun`s, which take no Markdown:
//! <https://learn.microsoft.com/en-us/adaptive-cards/schema-explorer/text-run>.

use serde_json::{Value, json};

use super::{
    message::{ALARM_LINK_LABEL, CONSOLE_LINK_LABEL, Message, WORD_JOINER},
    public_url::PublicUrl,
};

/// Teams takes about 28 KB. Half of that fits even if it is counted in UTF-16.
const MAX_BYTES: usize = 14_000;

#[derive(Clone, Copy, PartialEq)]
enum Style {
    Title,
    Heading,
    Body,
}

fn paragraph(text: &str, style: Style) -> Value {
    // A card would replace `{{DATE(…)}}` and `{{TIME(…)}}`.
    let text = text.replace("DATE(", &format!("DATE{WORD_JOINER}("));
    let text = text.replace("TIME(", &format!("TIME{WORD_JOINER}("));

    let mut run = json!({ "type": "TextRun", "text": text });
    if style != Style::Body {
        run["weight"] = "Bolder".into();
    }
    if style == Style::Title {
        run["size"] = "Medium".into();
    }

    let mut block = json!({ "type": "RichTextBlock", "inlines": [run] });
    if style == Style::Heading {
        block["separator"] = true.into();
    }
    block
}

fn open_url(url: &str, label: &str) -> Value {
    json!({ "type": "Action.OpenUrl", "title": label, "url": url })
}

pub(super) fn payload(message: &Message, public_url: &PublicUrl) -> String {
    message.json_within(MAX_BYTES, |entries| {
        let mut body = vec![paragraph(&message.title, Style::Title)];
        for text in &message.paragraphs {
            body.push(paragraph(text, Style::Body));
        }

        for entry in entries {
            body.push(paragraph(&entry.heading, Style::Heading));
            body.extend(entry.lines.iter().map(|line| paragraph(line, Style::Body)));
            let link = open_url(&public_url.alarm_page(entry.alarm), ALARM_LINK_LABEL);
            body.push(json!({ "type": "ActionSet", "actions": [link] }));
        }
        if let Some(line) = message.more_alarms_line(entries.len()) {
            body.push(paragraph(&line, Style::Body));
        }

        let card = json!({
            "$schema": "http://adaptivecards.io/schemas/adaptive-card.json",
            "type": "AdaptiveCard",
            "version": "1.2",
            "body": body,
            "actions": [open_url(&public_url.portfolio_page(), CONSOLE_LINK_LABEL)],
        });
        json!({
            "type": "message",
            "attachments": [{
                "contentType": "application/vnd.microsoft.card.adaptive",
                "contentUrl": null,
                "content": card,
            }],
        })
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::messages::test_messages::{hostile_message, largest_messages, public_url};

    #[test]
    fn users_text_is_only_in_text_runs() {
        let message = hostile_message();
        let json = payload(&message, &public_url());
        assert!(!json.contains("{{DATE("));
        let payload: Value = serde_json::from_str(&json).unwrap();
        assert_eq!(payload["type"], "message");
        assert_eq!(
            payload["attachments"][0]["contentType"],
            "application/vnd.microsoft.card.adaptive"
        );

        let body = payload["attachments"][0]["content"]["body"]
            .as_array()
            .unwrap();
        let (link, paragraphs) = body.split_last().unwrap();
        assert_eq!(
            link["actions"][0]["url"],
            format!("https://wind.example/alarm?id={}", message.entries[0].alarm)
        );
        for paragraph in paragraphs {
            assert_eq!(paragraph["type"], "RichTextBlock");
            assert_eq!(paragraph["inlines"][0]["type"], "TextRun");
        }
        let title = paragraphs[0]["inlines"][0]["text"].as_str().unwrap();
        assert_eq!(title.replace(WORD_JOINER, ""), message.title);
    }

    #[test]
    fn the_largest_messages_stay_under_28_kb() {
        for message in largest_messages() {
            let json = payload(&message, &public_url());
            assert!(json.len() < 28_000, "{}", json.len());
            assert!(json.contains("Open the alarm") && json.contains("more alarms."));
        }
    }
}
