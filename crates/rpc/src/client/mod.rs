//! Clients that speak in domain types. They connect on first use, and again after a break.

mod access;
mod corrections;
mod credentials;
mod detector;
mod dialer;
mod feeds;
mod history;
mod inference;
mod notifications;
mod portfolio;
mod registry;
mod replicas;
mod reporting;
mod shards;

use std::sync::Arc;

use futures::{StreamExt, stream::BoxStream};
use rotorwatch_domain::{Result, Secret};
use tonic::{
    Response, Status, Streaming, service::interceptor::InterceptedService, transport::Channel,
};

use self::credentials::Credentials;
pub use self::{
    corrections::{EventFilter, Withdrawn},
    detector::{AlarmFilter, Detector, Ingested},
    dialer::{Address, Dialer},
    history::Selection,
    inference::{Description, Inference, ModelName, Prediction},
    portfolio::Moves,
    registry::{JobFilter, JobResults, ModelFilter, Registry, UncheckedArtifact},
    shards::Relay,
};
use crate::wire::Wire;

const PAGE_SIZE: i32 = 1000;

type Link = InterceptedService<Channel, Credentials>;

/// A channel, and what to call its far end in errors.
#[derive(Clone)]
struct Peer {
    channel: Channel,
    credentials: Credentials,
    name: Arc<str>,
}

impl Peer {
    fn new(service: &str, address: &Address, dialer: &Dialer) -> Result<Self> {
        Ok(Self {
            channel: dialer.channel(address, None)?,
            credentials: Credentials::of_dialer(dialer)?,
            name: format!("the {service} at {address}").into(),
        })
    }

    fn acting_as(&self, token: Option<&Secret>, actor: &str) -> Result<Self> {
        Ok(Self {
            credentials: Credentials::new(token, actor)?,
            ..self.clone()
        })
    }

    fn named(&self, actor: &str) -> Self {
        Self {
            credentials: self.credentials.named(actor),
            ..self.clone()
        }
    }

    fn link(&self) -> Link {
        InterceptedService::new(self.channel.clone(), self.credentials.clone())
    }

    fn unpack<T>(&self, response: Result<Response<T>, Status>) -> Result<T> {
        response
            .map(Response::into_inner)
            .map_err(|status| crate::status::error(&status, &self.name))
    }

    fn stream<M: Send + 'static, T: 'static>(
        &self,
        response: Result<Response<Streaming<M>>, Status>,
        convert: fn(M) -> Result<T>,
    ) -> Result<BoxStream<'static, Result<T>>> {
        let name = self.name.clone();
        let items = self
            .unpack(response)?
            .map(move |item| convert(item.map_err(|status| crate::status::error(&status, &name))?));
        Ok(items.boxed())
    }
}

/// All pages of a listing. `page` takes a token, and gives that page's items and the next token.
async fn all_pages<T: Wire, F: Future<Output = Result<(Vec<T::Message>, String)>>>(
    page: impl Fn(String) -> F,
) -> Result<Vec<T>> {
    let mut items = Vec::new();
    let mut token = String::new();
    loop {
        let (messages, next) = page(token).await?;
        items.extend(Vec::<T>::from_wire(messages)?);
        if next.is_empty() {
            return Ok(items);
        }
        token = next;
    }
}
