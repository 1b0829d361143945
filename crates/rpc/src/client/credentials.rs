//! The headers that identify the caller in each of a client's calls.

use std::sync::Arc;

use rotorwatch_domain::{Result, Secret};
use tonic::{Request, Status, metadata::AsciiMetadataValue, service::Interceptor};

use super::Dialer;
use crate::{
    ACTOR_HEADER, MAX_ACTOR_CHARS, RequestId, ServiceTokens, TOKEN_HEADER, secrets::bearer_header,
};

type Header = (&'static str, AsciiMetadataValue);

/// An interceptor that adds the token, the actor's name and the request id to each call.
#[derive(Clone, Default)]
pub struct Credentials {
    headers: Arc<[Header]>,
    /// The current service token is read for each call, because the tokens rotate.
    service_tokens: Option<ServiceTokens>,
}

impl Credentials {
    pub(super) fn new(token: Option<&Secret>, actor: &str) -> Result<Self> {
        let mut headers = Vec::from_iter(actor_header(actor));
        if let Some(token) = token {
            headers.push((TOKEN_HEADER, bearer_header(token)?));
        }
        Ok(Self::from_headers(headers))
    }

    pub(super) fn from_dialer(dialer: &Dialer) -> Result<Self> {
        let fixed = Self::new(dialer.token.as_ref(), &dialer.actor)?;
        Ok(Self {
            service_tokens: dialer.service_tokens.clone(),
            ..fixed
        })
    }

    pub(super) fn from_headers(headers: impl IntoIterator<Item = Header>) -> Self {
        Self {
            headers: headers.into_iter().collect(),
            service_tokens: None,
        }
    }

    /// The same token, with another actor name.
    pub(super) fn with_actor(&self, actor: &str) -> Self {
        let other_headers = self
            .headers
            .iter()
            .filter(|(name, _)| *name != ACTOR_HEADER)
            .cloned();
        Self {
            headers: other_headers.chain(actor_header(actor)).collect(),
            service_tokens: self.service_tokens.clone(),
        }
    }
}

/// The header that names the actor, or `None` if the name is blank. A header can hold only
/// printable ASCII, so other characters are escaped.
fn actor_header(actor: &str) -> Option<Header> {
    let mut escaped = String::new();
    for character in actor.trim().chars().take(MAX_ACTOR_CHARS) {
        match character {
            ' '..='~' => escaped.push(character),
            _ => escaped.extend(character.escape_unicode()),
        }
    }
    let value: AsciiMetadataValue = escaped.parse().ok()?;
    (!value.is_empty()).then_some((ACTOR_HEADER, value))
}

impl Interceptor for Credentials {
    fn call(&mut self, mut request: Request<()>) -> Result<Request<()>, Status> {
        let metadata = request.metadata_mut();
        for (name, value) in self.headers.iter() {
            metadata.insert(*name, value.clone());
        }
        if let Some(service_tokens) = &self.service_tokens {
            metadata.insert(TOKEN_HEADER, service_tokens.header());
        }
        if let Ok(id) = RequestId::current().as_str().parse() {
            metadata.insert(RequestId::HEADER, id);
        }
        Ok(request)
    }
}
