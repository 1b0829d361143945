//! prost's codec, with a check of how much memory a message will take before it is decoded.
//!
//! An empty message in a list takes two bytes on the wire, and can take hundreds as a struct.
//! Without the check, one request of the permitted 16 MiB could take gigabytes.

use std::{collections::HashMap, marker::PhantomData, sync::LazyLock};

use prost::{
    Message, Name,
    bytes::Buf,
    encoding::{WireType, decode_key, decode_varint},
};
use prost_types::{
    DescriptorProto, FieldDescriptorProto, FileDescriptorSet,
    field_descriptor_proto::{Label, Type},
};
use tonic::{
    Status,
    codec::{BufferSettings, Codec, DecodeBuf, Decoder},
};
use tonic_prost::{ProstDecoder, ProstEncoder};

/// The most memory that a decoded message's lists may take. No legitimate message of 16 MiB needs
/// this much.
const MAX_DECODED_BYTES: usize = 128 << 20;
/// A message below this size cannot take much memory, and is not checked.
const MIN_CHECKED_BYTES: usize = 16 << 10;
/// The size of a `String` or a `Vec`, without its contents.
const LIST_BYTES: usize = 24;
/// The size of the largest scalar type.
const NUMBER_BYTES: usize = 8;
/// prost refuses a message that is nested more deeply than this.
const MAX_DEPTH: usize = 100;
/// This bit is set in every byte of a varint but the last.
const VARINT_CONTINUATION_BIT: u8 = 0x80;

/// Every message type, by its full name with a leading dot.
static TYPES: LazyLock<HashMap<String, DescriptorProto>> = LazyLock::new(|| {
    let files = FileDescriptorSet::decode(crate::DESCRIPTORS)
        .unwrap_or_default()
        .file;
    let mut unvisited = Vec::new();
    for file in files {
        let package = format!(".{}", file.package());
        for message in file.message_type {
            unvisited.push((package.clone(), message));
        }
    }

    let mut types = HashMap::new();
    while let Some((scope, mut message)) = unvisited.pop() {
        let name = format!("{scope}.{}", message.name());
        for nested in message.nested_type.drain(..) {
            unvisited.push((name.clone(), nested));
        }
        types.insert(name, message);
    }
    types
});

/// The size of each type's struct, without what it allocates.
static STRUCT_BYTES: LazyLock<HashMap<&str, usize>> = LazyLock::new(|| {
    TYPES
        .keys()
        .map(|name| (name.as_str(), struct_bytes(name)))
        .collect()
});

/// Estimates the size of a type's struct. The recursion ends, because no type of the API contains
/// itself other than in a list.
fn struct_bytes(type_name: &str) -> usize {
    let fields = TYPES
        .get(type_name)
        .into_iter()
        .flat_map(|message| &message.field);
    let sizes = fields.map(|field| match field.r#type() {
        _ if field.label() == Label::Repeated => LIST_BYTES,
        Type::Message => struct_bytes(field.type_name()),
        Type::String | Type::Bytes => LIST_BYTES,
        _ => NUMBER_BYTES,
    });
    sizes.sum()
}

/// Estimates the memory that the lists of an encoded message will take once it is decoded. `None`
/// if the message is malformed or nested too deeply.
fn decoded_list_bytes(type_name: &str, mut encoded: &[u8], depth: usize) -> Option<usize> {
    if depth >= MAX_DEPTH {
        return None;
    }
    let message = TYPES.get(type_name)?;

    let mut total = 0;
    while !encoded.is_empty() {
        let (number, wire_type) = decode_key(&mut encoded).ok()?;
        let length = match wire_type {
            WireType::Varint => {
                // Reading the varint skips it, so no contents are left.
                decode_varint(&mut encoded).ok()?;
                0
            }
            WireType::ThirtyTwoBit => 4,
            WireType::SixtyFourBit => 8,
            WireType::LengthDelimited => decode_varint(&mut encoded).ok()?.try_into().ok()?,
            // The fields inside a group are counted as if they were outside it.
            WireType::StartGroup | WireType::EndGroup => 0,
        };
        let contents = encoded.split_off(..length)?;

        let mut fields = message.field.iter();
        if let Some(field) = fields.find(|field| field.number() as u32 == number) {
            total += decoded_field_bytes(field, wire_type, contents, depth)?;
        }
    }
    Some(total)
}

/// Estimates the memory that one occurrence of a field adds to a message's lists.
fn decoded_field_bytes(
    field: &FieldDescriptorProto,
    wire_type: WireType,
    contents: &[u8],
    depth: usize,
) -> Option<usize> {
    let is_list = field.label() == Label::Repeated;
    Some(match field.r#type() {
        Type::Message if wire_type == WireType::LengthDelimited => {
            let item_bytes = if is_list {
                *STRUCT_BYTES.get(field.type_name())?
            } else {
                0
            };
            item_bytes + decoded_list_bytes(field.type_name(), contents, depth + 1)?
        }
        _ if !is_list => 0,
        Type::String | Type::Bytes => LIST_BYTES,
        Type::Float | Type::Double => contents.len(),
        // A number that is not packed may have no contents, and still counts as one.
        _ => NUMBER_BYTES * count_varints(contents).max(1),
    })
}

fn count_varints(packed: &[u8]) -> usize {
    packed
        .iter()
        .filter(|&&byte| byte < VARINT_CONTINUATION_BIT)
        .count()
}

fn check_decoded_size<M: Name>(encoded: &[u8]) -> Result<(), Status> {
    if encoded.len() < MIN_CHECKED_BYTES {
        return Ok(());
    }
    match decoded_list_bytes(&format!(".{}", M::full_name()), encoded, 0) {
        Some(..=MAX_DECODED_BYTES) => Ok(()),
        Some(_) => Err(Status::invalid_argument(format!(
            "the {} has so many items that it would take more than {} MiB of memory; send fewer \
             at a time",
            M::NAME,
            MAX_DECODED_BYTES >> 20
        ))),
        None => Err(Status::invalid_argument(format!(
            "the message is not a well-formed {}",
            M::NAME
        ))),
    }
}

pub(crate) struct CheckedCodec<Sent, Received>(PhantomData<(Sent, Received)>);

impl<Sent, Received> Default for CheckedCodec<Sent, Received> {
    fn default() -> Self {
        Self(PhantomData)
    }
}

impl<Sent, Received> Codec for CheckedCodec<Sent, Received>
where
    Sent: Message + Send + 'static,
    Received: Message + Name + Default + Send + 'static,
{
    type Encode = Sent;
    type Decode = Received;
    type Encoder = ProstEncoder<Sent>;
    type Decoder = CheckedDecoder<Received>;

    fn encoder(&mut self) -> Self::Encoder {
        ProstEncoder::new(BufferSettings::default())
    }

    fn decoder(&mut self) -> Self::Decoder {
        CheckedDecoder(ProstDecoder::new(BufferSettings::default()))
    }
}

pub(crate) struct CheckedDecoder<M>(ProstDecoder<M>);

impl<M: Message + Name + Default> Decoder for CheckedDecoder<M> {
    type Item = M;
    type Error = Status;

    fn decode(&mut self, buffer: &mut DecodeBuf<'_>) -> Result<Option<M>, Status> {
        // tonic buffers each message contiguously, so the chunk is the whole message.
        check_decoded_size::<M>(buffer.chunk())?;
        self.0.decode(buffer)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::v1;

    const MESSAGE_BYTES: usize = 16 << 20;

    /// Repeats an encoded message to fill 16 MiB. Decoding would merge the copies into one message.
    fn filled_with(part: impl Message) -> Vec<u8> {
        part.encode_to_vec()
            .repeat(MESSAGE_BYTES / part.encoded_len())
    }

    #[test]
    fn millions_of_empty_items_are_refused_at_any_depth() {
        let plan = v1::ApplyPortfolioRequest {
            farms: vec![Default::default()],
            dry_run: false,
        };
        assert!(check_decoded_size::<v1::ApplyPortfolioRequest>(&filled_with(plan)).is_err());

        let rows = v1::Rows {
            times: Vec::new(),
            columns: vec![Default::default(); 1000],
        };
        let turbine = v1::TurbineRows {
            turbine: String::new(),
            rows: Some(rows),
        };
        let ingest = v1::IngestRequest {
            farm: String::new(),
            turbines: vec![turbine],
        };
        assert!(check_decoded_size::<v1::IngestRequest>(&filled_with(ingest)).is_err());
    }

    #[test]
    fn a_full_message_of_single_rows_with_short_names_passes() {
        let column = v1::Column {
            signal: "p".to_owned(),
            values: vec![1.0],
        };
        let rows = v1::Rows {
            times: vec![1_700_000_400],
            columns: vec![column; 3],
        };
        let turbine = v1::TurbineRows {
            turbine: "1".to_owned(),
            rows: Some(rows),
        };
        let ingest = v1::IngestRequest {
            farm: String::new(),
            turbines: vec![turbine],
        };
        check_decoded_size::<v1::IngestRequest>(&filled_with(ingest)).unwrap();
    }

    #[test]
    fn the_estimate_of_a_struct_is_near_its_true_size() {
        for (name, true_size) in [
            ("Event", size_of::<v1::Event>()),
            ("FarmPlan", size_of::<v1::FarmPlan>()),
        ] {
            let estimate = STRUCT_BYTES[format!(".rotorwatch.v1.{name}").as_str()];
            assert!(
                true_size / 2 < estimate && estimate < true_size * 2,
                "{name}: {estimate}, {true_size}"
            );
        }
    }
}
