//! Reads messages from an HTTP body: the whole body, its lines, or its envelopes.
//!
//! gRPC and Connect streams have the same envelope: a byte of flags, the length as a big-endian
//! `u32`, and the message.

use bytes::{Buf, BufMut, Bytes, BytesMut};
use http_body_util::BodyExt;
use tonic::{Status, body::Body, codegen::http::HeaderMap};

use super::{gzip, too_large};
use crate::MAX_MESSAGE_BYTES;

// The values of an envelope's flags byte.
pub(super) const PLAIN: u8 = 0;
pub(super) const COMPRESSED: u8 = 1;
pub(super) const END_OF_STREAM: u8 = 2;

const ENVELOPE_HEADER_BYTES: usize = 5;
/// Up to this many bytes of an oversized body are drained before it is refused, because many
/// clients read no response until they have sent everything.
const MAX_DISCARDED_BYTES: usize = 4 * MAX_MESSAGE_BYTES;

pub(super) fn envelope(flags: u8, message: &[u8]) -> Bytes {
    let mut bytes = BytesMut::with_capacity(ENVELOPE_HEADER_BYTES + message.len());
    bytes.put_u8(flags);
    bytes.put_u32(message.len() as u32);
    bytes.put_slice(message);
    bytes.freeze()
}

pub(super) struct BodyReader {
    body: Body,
    buffer: BytesMut,
    max_message_bytes: usize,
    /// Empty until the body has ended.
    pub(super) trailers: HeaderMap,
}

impl BodyReader {
    pub(super) fn for_request(body: Body) -> Self {
        Self {
            body,
            buffer: BytesMut::new(),
            max_message_bytes: MAX_MESSAGE_BYTES,
            trailers: HeaderMap::new(),
        }
    }

    /// A reader without a size limit, because a handler's response may have any size.
    pub(super) fn for_response(body: Body) -> Self {
        Self {
            max_message_bytes: usize::MAX,
            ..Self::for_request(body)
        }
    }

    /// Reads the body's next frame into the buffer or the trailers. Returns `false` at the body's
    /// end.
    async fn read_more(&mut self) -> Result<bool, Status> {
        let Some(frame) = self.body.frame().await else {
            return Ok(false);
        };
        let frame = frame.map_err(|_| Status::unavailable("the upload broke off"))?;
        match frame.into_data() {
            Ok(data) => self.buffer.put(data),
            Err(frame) => self
                .trailers
                .extend(frame.into_trailers().unwrap_or_default()),
        }
        Ok(true)
    }

    async fn refuse_as_too_large(&mut self) -> Status {
        self.buffer = BytesMut::new();
        let mut discarded = 0;
        while discarded < MAX_DISCARDED_BYTES && self.read_more().await.unwrap_or(false) {
            discarded += self.buffer.len();
            self.buffer.clear();
        }
        too_large()
    }

    /// Reads the whole body, and decompresses it if `is_gzip`.
    pub(super) async fn read_to_end(mut self, is_gzip: bool) -> Result<Bytes, Status> {
        while self.read_more().await? {
            if self.buffer.len() > self.max_message_bytes {
                return Err(self.refuse_as_too_large().await);
            }
        }
        let bytes = self.buffer.freeze();
        if is_gzip {
            gzip::decompress(bytes).await
        } else {
            Ok(bytes)
        }
    }

    /// The next line, with its line break if it has one.
    pub(super) async fn next_line(&mut self) -> Result<Option<Bytes>, Status> {
        let mut searched = 0;
        loop {
            let line_break = self.buffer[searched..]
                .iter()
                .position(|&byte| byte == b'\n');
            searched = line_break.map_or(self.buffer.len(), |position| searched + position);
            if searched > self.max_message_bytes {
                return Err(self.refuse_as_too_large().await);
            }
            if line_break.is_some() {
                return Ok(Some(self.buffer.split_to(searched + 1).freeze()));
            }
            if !self.read_more().await? {
                let last_line = self.buffer.split().freeze();
                return Ok((!last_line.is_empty()).then_some(last_line));
            }
        }
    }

    /// The next envelope's message, decompressed. `is_gzip` is whether the headers have declared
    /// compression.
    pub(super) async fn next_enveloped(&mut self, is_gzip: bool) -> Result<Option<Bytes>, Status> {
        let truncated_error =
            || Status::invalid_argument("the body ends within a message's envelope");
        while self.buffer.len() < ENVELOPE_HEADER_BYTES {
            if !self.read_more().await? {
                return if self.buffer.is_empty() {
                    Ok(None)
                } else {
                    Err(truncated_error())
                };
            }
        }

        let flags = self.buffer.get_u8();
        let length = self.buffer.get_u32() as usize;
        if flags == COMPRESSED && !is_gzip {
            return Err(Status::invalid_argument(
                "a message is marked as compressed, but no header says how",
            ));
        }
        if flags != PLAIN && flags != COMPRESSED {
            return Err(Status::invalid_argument(
                "a message has no envelope; each must follow a zero byte and its length in four \
                 bytes",
            ));
        }
        if length > self.max_message_bytes {
            return Err(too_large());
        }

        while self.buffer.len() < length {
            if !self.read_more().await? {
                return Err(truncated_error());
            }
        }
        let message = self.buffer.split_to(length).freeze();
        if flags == COMPRESSED {
            gzip::decompress(message).await.map(Some)
        } else {
            Ok(Some(message))
        }
    }
}

#[cfg(test)]
mod tests {
    use http_body::Frame;
    use http_body_util::StreamBody;
    use tonic::Code;

    use super::*;

    /// The value of `is_gzip` for a body that is not compressed.
    const UNCOMPRESSED: bool = false;

    fn in_pieces(bytes: &[u8], piece_bytes: usize) -> BodyReader {
        let piece = |bytes| Ok::<_, Status>(Frame::data(Bytes::copy_from_slice(bytes)));
        let frames: Vec<_> = bytes.chunks(piece_bytes).map(piece).collect();
        BodyReader::for_request(Body::new(StreamBody::new(futures::stream::iter(frames))))
    }

    #[tokio::test]
    async fn messages_are_the_same_however_the_body_is_cut() {
        for piece_bytes in 1..12 {
            let mut envelopes = in_pieces(b"\0\0\0\0\x02ab\0\0\0\0\0", piece_bytes);
            for expected in ["ab", ""] {
                let message = envelopes.next_enveloped(UNCOMPRESSED).await.unwrap();
                assert_eq!(message.unwrap(), expected);
            }
            assert_eq!(envelopes.next_enveloped(UNCOMPRESSED).await.unwrap(), None);

            let mut lines = in_pieces(b"one\n\nlast", piece_bytes);
            for expected in ["one\n", "\n", "last"] {
                assert_eq!(lines.next_line().await.unwrap().unwrap(), expected);
            }
            assert_eq!(lines.next_line().await.unwrap(), None);
        }
    }

    #[tokio::test]
    async fn a_bad_envelope_is_never_taken_for_the_end() {
        let cases: [(&[u8], Code); 5] = [
            (b"\0\0", Code::InvalidArgument),
            (b"\0\0\0\0\x03ab", Code::InvalidArgument),
            (b"\x01\0\0\0\x02ab", Code::InvalidArgument),
            (b"{\"farm\":\"north\"}", Code::InvalidArgument),
            (b"\0\x01\0\0\x01", Code::OutOfRange),
        ];
        for (bytes, code) in cases {
            let error = in_pieces(bytes, 3)
                .next_enveloped(UNCOMPRESSED)
                .await
                .unwrap_err();
            assert_eq!(error.code(), code, "{bytes:?}");
        }
    }

    #[tokio::test]
    async fn a_body_and_a_line_are_held_to_the_size_of_a_message() {
        let reader = |length| in_pieces(&vec![b' '; length], 1 << 20);
        let largest_body = reader(MAX_MESSAGE_BYTES).read_to_end(UNCOMPRESSED).await;
        assert_eq!(largest_body.unwrap().len(), MAX_MESSAGE_BYTES);

        let oversized = MAX_MESSAGE_BYTES + 1;
        let oversized_body = reader(oversized).read_to_end(UNCOMPRESSED).await;
        assert_eq!(oversized_body.unwrap_err().code(), Code::OutOfRange);
        let oversized_line = reader(oversized).next_line().await;
        assert_eq!(oversized_line.unwrap_err().code(), Code::OutOfRange);
    }
}
