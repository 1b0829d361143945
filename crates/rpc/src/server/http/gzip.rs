//! Compression of requests and responses. Only gzip is supported.

use std::io::{Read, Write};

use bytes::Bytes;
use flate2::{Compression, read::MultiGzDecoder, write::GzEncoder};
use tonic::{Status, codegen::http::HeaderMap};

use super::{conversion::convert, too_large};
use crate::MAX_MESSAGE_BYTES;

pub(super) const NAME: &str = "gzip";
/// A shorter response is sent uncompressed.
pub(super) const MIN_BYTES_TO_COMPRESS: usize = 1024;
/// gzip cannot shrink data by more than this factor.
const MAX_COMPRESSION_RATIO: usize = 1032;

/// Whether `header` says that the request is compressed. Fails if it names another kind of
/// compression.
pub(super) fn is_declared(headers: &HeaderMap, header: &str) -> Result<bool, Status> {
    let encoding = headers
        .get(header)
        .map(|value| value.as_bytes().trim_ascii());
    match encoding {
        None | Some(b"identity") => Ok(false),
        Some(name) if name.eq_ignore_ascii_case(NAME.as_bytes()) => Ok(true),
        Some(_) => Err(Status::unimplemented(format!(
            "the {header} must be gzip or identity"
        ))),
    }
}

/// Whether `header` lists gzip among the kinds of compression that the caller can read.
pub(super) fn is_accepted(headers: &HeaderMap, header: &str) -> bool {
    let lists = headers
        .get_all(header)
        .iter()
        .filter_map(|value| value.to_str().ok());
    lists
        .flat_map(|list| list.split(','))
        .any(entry_accepts_gzip)
}

/// Whether an entry such as `gzip;q=0.5` accepts gzip. A weight of zero declines it.
fn entry_accepts_gzip(entry: &str) -> bool {
    let (name, parameter) = entry.split_once(';').unwrap_or((entry, ""));
    let weight = parameter
        .trim()
        .strip_prefix("q=")
        .and_then(|weight| weight.parse::<f32>().ok());
    name.trim().eq_ignore_ascii_case(NAME) && weight != Some(0.0)
}

/// Decompresses a message. Fails as soon as the result is larger than a message may be.
pub(super) async fn decompress(compressed: Bytes) -> Result<Bytes, Status> {
    if compressed.is_empty() {
        return Ok(compressed);
    }
    let max_output_bytes = compressed.len().saturating_mul(MAX_COMPRESSION_RATIO);
    convert(max_output_bytes, move || {
        let mut message = Vec::new();
        let mut decoder = MultiGzDecoder::new(&compressed[..]).take(MAX_MESSAGE_BYTES as u64 + 1);
        match decoder.read_to_end(&mut message) {
            Err(error) => Err(Status::invalid_argument(format!(
                "the message is not sound gzip: {error}"
            ))),
            Ok(length) if length > MAX_MESSAGE_BYTES => Err(too_large()),
            Ok(_) => Ok(message.into()),
        }
    })
    .await
}

pub(super) async fn compress(message: Bytes) -> Result<Bytes, Status> {
    convert(message.len(), move || {
        let mut encoder = GzEncoder::new(Vec::new(), Compression::fast());
        encoder.write_all(&message)?;
        Ok(encoder.finish()?.into())
    })
    .await
}

#[cfg(test)]
mod tests {
    use tonic::Code;

    use super::*;

    #[tokio::test]
    async fn a_message_is_decompressed_up_to_the_limit_and_only_if_whole() {
        let zeros = async |length| compress(vec![0; length].into()).await.unwrap();
        let largest = zeros(MAX_MESSAGE_BYTES).await;
        assert_eq!(
            decompress(largest.clone()).await.unwrap().len(),
            MAX_MESSAGE_BYTES
        );
        let oversized = zeros(MAX_MESSAGE_BYTES + 1).await;
        assert_eq!(
            decompress(oversized).await.unwrap_err().code(),
            Code::OutOfRange
        );
        let cut_short = largest.slice(..largest.len() - 1);
        assert_eq!(
            decompress(cut_short).await.unwrap_err().code(),
            Code::InvalidArgument
        );
    }

    #[test]
    fn a_weight_of_zero_declines_gzip() {
        let accepts = |list: &str| {
            let headers =
                HeaderMap::from_iter([("accept-encoding".parse().unwrap(), list.parse().unwrap())]);
            is_accepted(&headers, "accept-encoding")
        };
        assert_eq!(
            ["br, GZIP", "gzip;q=0.5", "gzip; q=0", "br"].map(accepts),
            [true, true, false, false]
        );
    }
}
