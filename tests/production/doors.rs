//! Making any call through each of the API's doors, from its descriptor alone.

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
    binary::{PATIENCE, web},
    http::client::{END_OF_STREAM, envelope, take_envelope},
};

#[derive(Clone, Copy, Debug)]
pub(super) enum Door {
    Grpc,
    /// JSON in the Connect protocol's form.
    Connect,
    /// The REST half of the Open Inference Protocol.
    Rest,
}

/// One call, and what it has been answered so far.
struct Call<'a> {
    address: &'a str,
    method: &'a MethodDescriptor,
    /// Empty for none.
    token: &'a str,
    request: &'a DynamicMessage,
    answered: Vec<u8>,
}

impl Door {
    pub(super) const ALL: [Self; 3] = [Self::Grpc, Self::Connect, Self::Rest];

    pub(super) fn has(self, method: &MethodDescriptor) -> bool {
        !matches!(self, Self::Rest) || method.parent_service().name() == "GRPCInferenceService"
    }

    /// The code that a call ends with, and all that it answered until then or until it fell silent.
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
            answered: Vec::new(),
        };
        let code = match self {
            Self::Grpc => call
                .over_grpc()
                .await
                .map_or_else(|status| status.code(), |()| Code::Ok),
            Self::Connect => call.over_connect().await,
            Self::Rest => call.over_rest().await,
        };
        (code, call.answered)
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
    fn patience(&self) -> Duration {
        if self.method.name().starts_with("Watch") {
            Duration::from_millis(300)
        } else {
            PATIENCE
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
            .streaming(request, self.path().parse().unwrap(), Raw)
            .await?
            .into_inner();
        while let Some(answer) = tokio::time::timeout(self.patience(), answers.message())
            .await
            .unwrap_or(Ok(None))?
        {
            self.answered.extend(answer);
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

    /// Keeps an answer's message as protobuf, where no name is hidden in base64.
    fn keep_json(&mut self, json: &[u8]) {
        let mut parser = serde_json::Deserializer::from_slice(json);
        self.answered.extend(
            DynamicMessage::deserialize(self.method.output(), &mut parser)
                .unwrap()
                .encode_to_vec(),
        );
    }

    async fn over_connect(&mut self) -> Code {
        let post = web().post(format!("http://{}{}", self.address, self.path()));
        let message = serde_json::to_vec(self.request).unwrap();
        if !self.method.is_client_streaming() && !self.method.is_server_streaming() {
            let response = self
                .send(
                    post.header("content-type", "application/json")
                        .body(message),
                )
                .await;
            let succeeded = response.status() == 200;
            let body = response.bytes().await.unwrap();
            if !succeeded {
                return code_of(&serde_json::from_slice(&body).unwrap());
            }
            self.keep_json(&body);
            return Code::Ok;
        }
        let post = post
            .header("content-type", "application/connect+json")
            .body(envelope(0, &message));
        let mut response = self.send(post).await;
        let mut received = Vec::new();
        while let Ok(chunk) = tokio::time::timeout(self.patience(), response.chunk()).await {
            received.extend(chunk.unwrap().expect("a stream has a message that ends it"));
            while let Some((flags, message)) = take_envelope(&mut received) {
                if flags == END_OF_STREAM {
                    let ending: Value = serde_json::from_slice(&message).unwrap();
                    return ending.get("error").map_or(Code::Ok, code_of);
                }
                self.keep_json(&message);
            }
        }
        Code::Ok
    }

    async fn over_rest(&mut self) -> Code {
        let name = self.request.get_field_by_number(1);
        let name = name
            .as_ref()
            .and_then(|name| name.as_str())
            .unwrap_or_default();
        let url = |path: &str| format!("http://{}/v2{path}", self.address);
        let request = match self.method.name() {
            "ServerLive" => web().get(url("/health/live")),
            "ServerReady" => web().get(url("/health/ready")),
            "ServerMetadata" => web().get(url("")),
            "ModelReady" => web().get(url(&format!("/models/{name}/ready"))),
            "ModelMetadata" => web().get(url(&format!("/models/{name}"))),
            "ModelInfer" => web()
                .post(url(&format!("/models/{name}/infer")))
                .body(r#"{"inputs": []}"#),
            other => panic!("{other} has no REST path"),
        };
        let response = self.send(request).await;
        match response.status().as_u16() {
            200 => self.answered.extend(response.bytes().await.unwrap()),
            400 => return Code::InvalidArgument,
            401 => return Code::Unauthenticated,
            403 => return Code::PermissionDenied,
            404 => return Code::NotFound,
            _ => return Code::Unknown,
        }
        Code::Ok
    }
}

/// Of an error in the Connect protocol's JSON.
fn code_of(error: &Value) -> Code {
    let name = error["code"].as_str().unwrap().replace('_', "");
    (0..=16)
        .map(Code::from_i32)
        .find(|code| format!("{code:?}").to_lowercase() == name)
        .unwrap()
}

/// Messages as the bytes that they are.
#[derive(Clone, Copy)]
struct Raw;

impl Codec for Raw {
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

impl Encoder for Raw {
    type Item = Vec<u8>;
    type Error = Status;

    fn encode(&mut self, item: Vec<u8>, buffer: &mut EncodeBuf) -> Result<(), Status> {
        buffer.put_slice(&item);
        Ok(())
    }
}

impl Decoder for Raw {
    type Item = Vec<u8>;
    type Error = Status;

    fn decode(&mut self, buffer: &mut DecodeBuf) -> Result<Option<Vec<u8>>, Status> {
        Ok(Some(buffer.copy_to_bytes(buffer.remaining()).to_vec()))
    }
}
