//! Messages to and from protobuf's canonical JSON, by their descriptors.

use std::{borrow::Cow, sync::LazyLock};

use bytes::Bytes;
use prost::Message;
use prost_reflect::{DescriptorPool, DynamicMessage, MessageDescriptor};
use tonic::Status;

/// As much as the gRPC codec allows a message's lists.
const MOST_PARSED_BYTES: usize = 128 << 20;
/// About what one parsed value takes, and what an object takes beyond its values.
const VALUE_BYTES: usize = 64;
const OBJECT_BYTES: usize = 768;
/// Python and the Triton client write these numbers without quotes, which JSON does not allow.
const UNQUOTED_NUMBERS: [&[u8]; 3] = [b"NaN", b"Infinity", b"-Infinity"];

/// The API, gRPC health and reflection.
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
    /// With quotes around `NaN` and the infinities.
    pub(super) text: Cow<'a, [u8]>,
    has_null_in_list: bool,
}

impl<'a> CheckedJson<'a> {
    /// Estimates the memory that the text will take once it is parsed. Whether it is sound JSON is left to the parser.
    pub(super) fn new(text: &'a [u8]) -> Result<Self, Status> {
        if text.trim_ascii().is_empty() {
            return Err(Status::invalid_argument(
                "the message is empty; send a JSON object, at least {}",
            ));
        }
        let mut parsed_bytes = 0;
        let mut has_null_in_list = false;
        let mut quoted = Vec::new();
        let mut copied_until = 0;
        let mut previous = b' ';
        let mut position = 0;
        while let Some(&byte) = text.get(position) {
            let rest = &text[position..];
            let mut token_length = 1;
            match byte {
                b'"' => token_length = string_length(rest),
                b'{' => parsed_bytes += OBJECT_BYTES,
                b'[' | b',' => parsed_bytes += VALUE_BYTES,
                b'n' => {
                    has_null_in_list |= matches!(previous, b'[' | b',') && rest.starts_with(b"null")
                }
                b'N' | b'I' | b'-' => {
                    if let Some(number) = UNQUOTED_NUMBERS
                        .into_iter()
                        .find(|number| rest.starts_with(number))
                    {
                        for piece in [&text[copied_until..position], b"\"", number, b"\""] {
                            quoted.extend_from_slice(piece);
                        }
                        token_length = number.len();
                        copied_until = position + token_length;
                    }
                }
                _ => {}
            }
            if !byte.is_ascii_whitespace() {
                previous = byte;
            }
            position += token_length;
        }
        if parsed_bytes > MOST_PARSED_BYTES {
            return Err(Status::invalid_argument(format!(
                "the message has so many items that it would take more than {} MiB of memory; send fewer at a time",
                MOST_PARSED_BYTES >> 20
            )));
        }
        if quoted.is_empty() {
            return Ok(Self {
                text: Cow::Borrowed(text),
                has_null_in_list,
            });
        }
        quoted.extend_from_slice(&text[copied_until..]);
        Ok(Self {
            text: Cow::Owned(quoted),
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

/// The refusal of a text that does not parse as `what`. The parser's words may quote any amount of the text.
pub(super) fn malformed(what: &str, error: &serde_json::Error) -> Status {
    const MOST_CHARACTERS: usize = 300;
    let mut cause = error.to_string();
    if cause.chars().count() > MOST_CHARACTERS {
        let start: String = cause.chars().take(MOST_CHARACTERS).collect();
        cause = format!(
            "{start}… at line {} column {}",
            error.line(),
            error.column()
        );
    }
    Status::invalid_argument(format!("the JSON is not a valid {what}: {cause}"))
}

/// A field that the message does not have is refused, since it is most likely misspelt.
pub(super) fn to_protobuf(descriptor: &MessageDescriptor, text: &[u8]) -> Result<Bytes, Status> {
    let checked = CheckedJson::new(text)?;
    if checked.has_null_in_list {
        return Err(Status::invalid_argument(
            "a list holds null; write a missing value as \"NaN\"",
        ));
    }
    let mut parser = serde_json::Deserializer::from_slice(&checked.text);
    let parsed = DynamicMessage::deserialize(descriptor.clone(), &mut parser);
    let message = parsed.and_then(|message| parser.end().map(|()| message));
    Ok(message
        .map_err(|error| malformed(descriptor.name(), &error))?
        .encode_to_vec()
        .into())
}

pub(super) fn from_protobuf(
    descriptor: &MessageDescriptor,
    encoded: Bytes,
) -> Result<Bytes, Status> {
    let unfit =
        |cause: String| Status::internal(format!("the answer has no form in JSON: {cause}"));
    let message = DynamicMessage::decode(descriptor.clone(), encoded)
        .map_err(|error| unfit(error.to_string()))?;
    Ok(serde_json::to_vec(&message)
        .map_err(|error| unfit(error.to_string()))?
        .into())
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
