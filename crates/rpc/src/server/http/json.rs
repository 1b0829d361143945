//! Converts messages to and from protobuf's canonical JSON, by their descriptors.

use std::{borrow::Cow, sync::LazyLock};

use bytes::Bytes;
use prost::Message;
use prost_reflect::{DescriptorPool, DynamicMessage, MessageDescriptor};
use tonic::Status;

/// The most memory that a parsed text may take. The gRPC codec has the same limit.
const MAX_PARSED_BYTES: usize = 128 << 20;
/// The approximate memory that one parsed value takes.
const VALUE_BYTES: usize = 64;
/// The approximate memory that a parsed object takes in addition to its values.
const OBJECT_BYTES: usize = 768;
/// Python and the Triton client write these numbers without quotes, which JSON does not allow.
const UNQUOTED_NUMBERS: [&[u8]; 3] = [b"NaN", b"Infinity", b"-Infinity"];

/// The descriptors of the API, of gRPC health and of reflection.
pub(super) static DESCRIPTORS: LazyLock<DescriptorPool> = LazyLock::new(|| {
    let mut pool = DescriptorPool::new();
    for encoded in [
        rotorwatch_proto::DESCRIPTORS,
        tonic_health::pb::FILE_DESCRIPTOR_SET,
        tonic_reflection::pb::v1::FILE_DESCRIPTOR_SET,
        tonic_reflection::pb::v1alpha::FILE_DESCRIPTOR_SET,
    ] {
        pool.decode_file_descriptor_set(encoded)
            .expect("the build has checked these descriptors");
    }
    pool
});

/// A JSON text that is small enough to parse.
pub(super) struct CheckedJson<'a> {
    /// The text, with quotes added around any unquoted `NaN` or infinity.
    pub(super) text: Cow<'a, [u8]>,
    has_null_in_list: bool,
}

impl<'a> CheckedJson<'a> {
    /// Scans the text once, and refuses it if it is empty or would take too much memory once
    /// parsed. Whether it is valid JSON is left to the parser.
    pub(super) fn new(text: &'a [u8]) -> Result<Self, Status> {
        if text.trim_ascii().is_empty() {
            return Err(Status::invalid_argument(
                "the message is empty; send a JSON object, at least {}",
            ));
        }

        let mut parsed_bytes = 0;
        let mut has_null_in_list = false;
        // `rewritten` holds `text[..copied_until]` with quotes added. It stays empty, and nothing
        // is copied, unless a number needs quotes.
        let mut rewritten = Vec::new();
        let mut copied_until = 0;
        let mut previous_token_start = b' ';
        let mut position = 0;
        while let Some(&byte) = text.get(position) {
            let remaining = &text[position..];
            let mut token_length = 1;
            match byte {
                b'"' => token_length = string_length(remaining),
                b'{' => parsed_bytes += OBJECT_BYTES,
                b'[' | b',' => parsed_bytes += VALUE_BYTES,
                b'n' => {
                    let starts_list_item = matches!(previous_token_start, b'[' | b',');
                    has_null_in_list |= starts_list_item && remaining.starts_with(b"null");
                }
                b'N' | b'I' | b'-' => {
                    if let Some(number) = UNQUOTED_NUMBERS
                        .into_iter()
                        .find(|number| remaining.starts_with(number))
                    {
                        for piece in [&text[copied_until..position], b"\"", number, b"\""] {
                            rewritten.extend_from_slice(piece);
                        }
                        token_length = number.len();
                        copied_until = position + token_length;
                    }
                }
                _ => {}
            }
            if !byte.is_ascii_whitespace() {
                previous_token_start = byte;
            }
            position += token_length;
        }

        if parsed_bytes > MAX_PARSED_BYTES {
            return Err(Status::invalid_argument(format!(
                "the message has so many items that it would take more than {} MiB of memory; \
                 send fewer at a time",
                MAX_PARSED_BYTES >> 20
            )));
        }
        let text = if rewritten.is_empty() {
            Cow::Borrowed(text)
        } else {
            rewritten.extend_from_slice(&text[copied_until..]);
            Cow::Owned(rewritten)
        };
        Ok(Self {
            text,
            has_null_in_list,
        })
    }
}

/// The length of the string at the start of `text`, with its quotes.
fn string_length(text: &[u8]) -> usize {
    let mut position = 1;
    while let Some(&byte) = text.get(position) {
        match byte {
            b'"' => return position + 1,
            b'\\' => position += 2,
            _ => position += 1,
        }
    }
    text.len()
}

/// The error for a text that does not parse as `type_name`. The parser's message is truncated,
/// because it may quote any amount of the text.
pub(super) fn malformed(type_name: &str, error: &serde_json::Error) -> Status {
    const MAX_CAUSE_CHARS: usize = 300;
    let mut cause = error.to_string();
    if cause.chars().count() > MAX_CAUSE_CHARS {
        let start: String = cause.chars().take(MAX_CAUSE_CHARS).collect();
        cause = format!(
            "{start}… at line {} column {}",
            error.line(),
            error.column()
        );
    }
    Status::invalid_argument(format!("the JSON is not a valid {type_name}: {cause}"))
}

/// Converts JSON to an encoded message. An unknown field is refused, because it is most likely
/// misspelt.
pub(super) fn to_protobuf(descriptor: &MessageDescriptor, text: &[u8]) -> Result<Bytes, Status> {
    let checked = CheckedJson::new(text)?;
    if checked.has_null_in_list {
        return Err(Status::invalid_argument(
            "a list holds null; write a missing value as \"NaN\"",
        ));
    }
    let mut parser = serde_json::Deserializer::from_slice(&checked.text);
    let parse_error = |error| malformed(descriptor.name(), &error);
    let message =
        DynamicMessage::deserialize(descriptor.clone(), &mut parser).map_err(parse_error)?;
    parser.end().map_err(parse_error)?;
    Ok(message.encode_to_vec().into())
}

pub(super) fn from_protobuf(
    descriptor: &MessageDescriptor,
    encoded: Bytes,
) -> Result<Bytes, Status> {
    let conversion_error =
        |cause: String| Status::internal(format!("the answer has no form in JSON: {cause}"));
    let message = DynamicMessage::decode(descriptor.clone(), encoded)
        .map_err(|error| conversion_error(error.to_string()))?;
    let text = serde_json::to_vec(&message).map_err(|error| conversion_error(error.to_string()))?;
    Ok(text.into())
}

#[cfg(test)]
mod tests {
    use rotorwatch_proto::v1;

    use super::*;

    fn rows_descriptor() -> MessageDescriptor {
        DESCRIPTORS
            .get_message_by_name("rotorwatch.v1.Rows")
            .unwrap()
    }

    fn refusal(text: &str) -> String {
        to_protobuf(&rows_descriptor(), text.as_bytes())
            .unwrap_err()
            .message()
            .to_owned()
    }

    #[test]
    fn missing_values_may_be_quoted_or_not_and_come_back_quoted() {
        let text = r#"{"times":[600,"1200"],"columns":[{"signal":"a \" NaN","values":[NaN,"NaN",-Infinity,-1.5]}]}"#;
        let encoded = to_protobuf(&rows_descriptor(), text.as_bytes()).unwrap();
        assert_eq!(
            v1::Rows::decode(encoded.clone()).unwrap().times,
            [600, 1200]
        );
        assert_eq!(
            from_protobuf(&rows_descriptor(), encoded).unwrap(),
            r#"{"times":["600","1200"],"columns":[{"signal":"a \" NaN","values":["NaN","NaN","-Infinity",-1.5]}]}"#
        );
    }

    #[test]
    fn a_refusal_names_the_cause_and_the_place() {
        assert_eq!(
            refusal("{\n\"tims\": []}"),
            "the JSON is not a valid Rows: unrecognized field name 'tims' at line 2 column 6"
        );
        assert!(refusal("{} {}").contains("trailing characters"));
        assert!(refusal(" ").contains("is empty"));
        assert!(refusal(r#"{"columns":[{"values":[1, null]}]}"#).contains("as \"NaN\""));
        assert!(refusal(r#"{"times":["\"#).contains("EOF"));
        let long_name = refusal(&format!("{{\"{}\":1}}", "x".repeat(9000)));
        assert!(
            long_name.len() < 400 && long_name.ends_with("column 9003"),
            "{long_name}"
        );
    }

    #[test]
    fn a_text_that_would_take_too_much_memory_is_not_parsed() {
        for item in ["0,", "{},"] {
            let text = format!("[{}0]", item.repeat(3_000_000));
            assert!(refusal(&text).contains("so many items"), "{item}");
        }
        assert!(CheckedJson::new(format!("\"{}\"", "{},".repeat(3_000_000)).as_bytes()).is_ok());
    }
}
