//! Makes any call over each of the API's protocols, from the method's descriptor alone.

use std::time::Duration;

use bytes::{Buf, BufMut};
use prost::Message;
use prost_reflect::{DynamicMessage, MethodDescriptor};
use serde_json::Value;
use tonic::{
    Code, Status,
    codec::{Codec, DecodeBuf, Decoder, EncodeBuf, Encoder},
    transport::Channel,
};

use crate::{
    binary::{TIMEOUT, http_client},
    http::client::{END_OF_STREAM, UNCOMPRESSED, envelope, take_envelope},
};

#[derive(Clone, Copy, Debug)]
pub(super) enum Protocol {
    Grpc,
    /// JSON in the Connect protocol's form.
    Connect,
    /// The REST half of the Open Inference Protocol.
    Rest,
}

/// One call, and the answers that it has received so far.
struct Call<'a> {
    address: &'a str,
    method: &'a MethodDescriptor,
    /// An empty token means that none is sent.
    token: &'a str,
    request: &'a DynamicMessage,
    answer_bytes: Vec<u8>,
}

impl Protocol {
    pub(super) const ALL: [Self; 3] = [Self::Grpc, Self::Connect, Self::Rest];

    pub(super) fn offers(self, method: &MethodDescriptor) -> bool {
        !matches!(self, Self::Rest) || method.parent_service().name() == "GRPCInferenceService"
    }

    /// Returns the call's final code, and the bytes of all its answers. A stream that falls silent
    /// counts as `Ok`.
    pub(super) async fn call(
        self,
        address: &str,
        method: &MethodDescriptor,
        token: &str,
        request: &DynamicMessage,
    ) -> (Code, Vec<u8>) {
        let mut call = Call {
            address,
            method,
            token,
            request,
            answer_bytes: Vec::new(),
        };
        let code = match self {
            Self::Grpc => match call.over_grpc().await {
                Ok(()) => Code::Ok,
                Err(status) => status.code(),
            },
            Self::Connect => call.over_connect().await,
            Self::Rest => call.over_rest().await,
        };
        (code, call.answer_bytes)
    }
}

impl Call<'_> {
    fn path(&self) -> String {
        format!(
            "/{}/{}",
            self.method.parent_service().full_name(),
            self.method.name()
        )
    }

    /// How long to wait for the next message. Some streams never end.
    fn message_timeout(&self) -> Duration {
        if self.method.name().starts_with("Watch") {
            Duration::from_millis(300)
        } else {
            TIMEOUT
        }
    }

    async fn over_grpc(&mut self) -> Result<(), Status> {
        let channel = Channel::from_shared(format!("http://{}", self.address))
            .unwrap()
            .connect()
            .await
            .unwrap();
        let mut client = tonic::client::Grpc::new(channel);
        let mut request =
            tonic::Request::new(futures::stream::iter([self.request.encode_to_vec()]));
        if !self.token.is_empty() {
            request.metadata_mut().insert(
                "authorization",
                format!("Bearer {}", self.token).parse().unwrap(),
            );
        }

        client.ready().await.unwrap();
        let mut answers = client
            .streaming(request, self.path().parse().unwrap(), RawCodec)
            .await?
            .into_inner();
        while let Ok(answer) = tokio::time::timeout(self.message_timeout(), answers.message()).await
        {
            let Some(message) = answer? else { break };
            self.answer_bytes.extend(message);
        }
        Ok(())
    }

    async fn send(&self, request: reqwest::RequestBuilder) -> reqwest::Response {
        let request = if self.token.is_empty() {
            request
        } else {
            request.bearer_auth(self.token)
        };
        request.send().await.unwrap()
    }

    /// Records a JSON answer as protobuf, so that base64 cannot hide a name from a search.
    fn record_json(&mut self, json: &[u8]) {
        let mut parser = serde_json::Deserializer::from_slice(json);
        let message = DynamicMessage::deserialize(self.method.output(), &mut parser).unwrap();
        self.answer_bytes.extend(message.encode_to_vec());
    }

    async fn over_connect(&mut self) -> Code {
        let post = http_client().post(format!("http://{}{}", self.address, self.path()));
        let message = serde_json::to_vec(self.request).unwrap();
        if self.method.is_client_streaming() || self.method.is_server_streaming() {
            let post = post
                .header("content-type", "application/connect+json")
                .body(envelope(UNCOMPRESSED, &message));
            let response = self.send(post).await;
            self.read_connect_stream(response).await
        } else {
            let post = post
                .header("content-type", "application/json")
                .body(message);
            let response = self.send(post).await;
            self.read_connect_answer(response).await
        }
    }

    async fn read_connect_answer(&mut self, response: reqwest::Response) -> Code {
        let succeeded = response.status() == 200;
        let body = response.bytes().await.unwrap();
        if !succeeded {
            return code_of(&serde_json::from_slice(&body).unwrap());
        }
        self.record_json(&body);
        Code::Ok
    }

    async fn read_connect_stream(&mut self, mut response: reqwest::Response) -> Code {
        let mut received = Vec::new();
        while let Ok(chunk) = tokio::time::timeout(self.message_timeout(), response.chunk()).await {
            received.extend(chunk.unwrap().expect("a stream has a message that ends it"));
            while let Some((flags, message)) = take_envelope(&mut received) {
                if flags == END_OF_STREAM {
                    let ending: Value = serde_json::from_slice(&message).unwrap();
                    return ending.get("error").map_or(Code::Ok, code_of);
                }
                self.record_json(&message);
            }
        }
        Code::Ok
    }

    async fn over_rest(&mut self) -> Code {
        // The first field of a request about a model is the model's name.
        let name = self.request.get_field_by_number(1);
        let name = name
            .as_ref()
            .and_then(|name| name.as_str())
            .unwrap_or_default();
        let url = |path: &str| format!("http://{}/v2{path}", self.address);
        let request = match self.method.name() {
            "ServerLive" => http_client().get(url("/health/live")),
            "ServerReady" => http_client().get(url("/health/ready")),
            "ServerMetadata" => http_client().get(url("")),
            "ModelReady" => http_client().get(url(&format!("/models/{name}/ready"))),
            "ModelMetadata" => http_client().get(url(&format!("/models/{name}"))),
            "ModelInfer" => http_client()
                .post(url(&format!("/models/{name}/infer")))
                .body(r#"{"inputs": []}"#),
            other => panic!("{other} has no REST path"),
        };

        let response = self.send(request).await;
        match response.status().as_u16() {
            200 => self.answer_bytes.extend(response.bytes().await.unwrap()),
            400 => return Code::InvalidArgument,
            401 => return Code::Unauthenticated,
            403 => return Code::PermissionDenied,
            404 => return Code::NotFound,
            _ => return Code::Unknown,
        }
        Code::Ok
    }
}

/// The gRPC code of an error in the Connect protocol's JSON.
fn code_of(error: &Value) -> Code {
    let name = error["code"].as_str().unwrap().replace('_', "");
    (0..=Code::Unauthenticated as i32)
        .map(Code::from_i32)
        .find(|code| format!("{code:?}").to_lowercase() == name)
        .unwrap()
}

/// A codec that leaves messages as bytes.
#[derive(Clone, Copy)]
struct RawCodec;

impl Codec for RawCodec {
    type Encode = Vec<u8>;
    type Decode = Vec<u8>;
    type Encoder = Self;
    type Decoder = Self;

    fn encoder(&mut self) -> Self {
        Self
    }

    fn decoder(&mut self) -> Self {
        Self
    }
}

impl Encoder for RawCodec {
    type Item = Vec<u8>;
    type Error = Status;

    fn encode(&mut self, item: Vec<u8>, buffer: &mut EncodeBuf) -> Result<(), Status> {
        buffer.put_slice(&item);
        Ok(())
    }
}

impl Decoder for RawCodec {
    type Item = Vec<u8>;
    type Error = Status;

    fn decode(&mut self, buffer: &mut DecodeBuf) -> Result<Option<Vec<u8>>, Status> {
        Ok(Some(buffer.copy_to_bytes(buffer.remaining()).to_vec()))
    }
}
