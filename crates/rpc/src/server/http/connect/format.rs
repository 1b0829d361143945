//! The content types of Connect requests and responses.

use prost_reflect::MethodDescriptor;

/// How one message is encoded.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Codec {
    Json,
    Protobuf,
}

/// How a body is divided into messages.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Framing {
    /// The body is one message.
    Whole,
    /// Each message is in an envelope, as in the Connect protocol's streams.
    Envelopes,
    /// Each message is one line of JSON. This is not part of the Connect protocol. It lets a shell
    /// script send and read streams.
    Lines,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Format {
    pub(super) content_type: &'static str,
    pub(super) codec: Codec,
    pub(super) framing: Framing,
}

const FORMATS: [Format; 6] = [
    Format {
        content_type: "application/json",
        codec: Codec::Json,
        framing: Framing::Whole,
    },
    Format {
        content_type: "application/proto",
        codec: Codec::Protobuf,
        framing: Framing::Whole,
    },
    Format {
        content_type: "application/jsonl",
        codec: Codec::Json,
        framing: Framing::Lines,
    },
    Format {
        content_type: "application/x-ndjson",
        codec: Codec::Json,
        framing: Framing::Lines,
    },
    Format {
        content_type: "application/connect+json",
        codec: Codec::Json,
        framing: Framing::Envelopes,
    },
    Format {
        content_type: "application/connect+proto",
        codec: Codec::Protobuf,
        framing: Framing::Envelopes,
    },
];

impl Format {
    /// The formats that a method can be called in. An upload such as `Ingest` may also come as one
    /// whole message.
    pub(super) fn all_for(method: &MethodDescriptor) -> impl Iterator<Item = Self> + use<> {
        let streams_response = method.is_server_streaming();
        let streams_request = method.is_client_streaming();
        FORMATS
            .into_iter()
            .filter(move |format| match format.framing {
                Framing::Whole => !streams_response,
                Framing::Envelopes | Framing::Lines => streams_response || streams_request,
            })
    }

    /// The header that says how the request is compressed.
    pub(super) fn encoding_header(self) -> &'static str {
        if self.framing == Framing::Envelopes {
            "connect-content-encoding"
        } else {
            "content-encoding"
        }
    }

    /// The header that says how the answer may be compressed.
    pub(super) fn accept_header(self) -> &'static str {
        if self.framing == Framing::Envelopes {
            "connect-accept-encoding"
        } else {
            "accept-encoding"
        }
    }
}
