//! The clients of the services. They take and return domain types, connect on first use, and
//! reconnect after a broken connection.
//!
//! [`Registry`] and [`Detector`] have many methods, which are spread over the modules here by
//! subject. Each method builds a request, calls the generated client, and converts the response.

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

/// The number of items that a client asks for in each page of a listing.
const PAGE_SIZE: i32 = 1000;

/// The transport of a generated client: a channel that adds the credentials to each call.
type Link = InterceptedService<Channel, Credentials>;

/// A connection to one service, with the credentials to call it.
#[derive(Clone)]
struct Peer {
    channel: Channel,
    credentials: Credentials,
    /// How error messages refer to the service, such as "the registry at http://127.0.0.1:7350".
    name: Arc<str>,
}

impl Peer {
    fn new(service: &str, address: &Address, dialer: &Dialer) -> Result<Self> {
        Ok(Self {
            channel: dialer.channel(address, None)?,
            credentials: Credentials::from_dialer(dialer)?,
            name: format!("the {service} at {address}").into(),
        })
    }

    /// The same connection, with another caller's credentials.
    fn acting_as(&self, token: Option<&Secret>, actor: &str) -> Result<Self> {
        Ok(Self {
            credentials: Credentials::new(token, actor)?,
            ..self.clone()
        })
    }

    /// The same connection and token, with another actor name.
    fn named(&self, actor: &str) -> Self {
        Self {
            credentials: self.credentials.with_actor(actor),
            ..self.clone()
        }
    }

    fn link(&self) -> Link {
        InterceptedService::new(self.channel.clone(), self.credentials.clone())
    }

    /// Returns the message of a call's response, or the call's status as a domain error.
    fn unpack<T>(&self, result: Result<Response<T>, Status>) -> Result<T> {
        result
            .map(Response::into_inner)
            .map_err(|status| crate::status::to_error(&status, &self.name))
    }

    /// Like [`unpack`](Self::unpack) for a streamed response. `convert` is applied to each message.
    fn stream<M: Send + 'static, T: 'static>(
        &self,
        result: Result<Response<Streaming<M>>, Status>,
        convert: fn(M) -> Result<T>,
    ) -> Result<BoxStream<'static, Result<T>>> {
        let peer_name = self.name.clone();
        let items = self.unpack(result)?.map(move |item| match item {
            Ok(message) => convert(message),
            Err(status) => Err(crate::status::to_error(&status, &peer_name)),
        });
        Ok(items.boxed())
    }
}

/// Collects the items of every page of a listing. `fetch_page` takes a page token, and returns that
/// page's items and the next page's token, which is empty after the last page.
async fn all_pages<T: Wire, F: Future<Output = Result<(Vec<T::Message>, String)>>>(
    fetch_page: impl Fn(String) -> F,
) -> Result<Vec<T>> {
    let mut items = Vec::new();
    let mut page_token = String::new();
    loop {
        let (messages, next_page_token) = fetch_page(page_token).await?;
        items.extend(Vec::<T>::from_wire(messages)?);
        if next_page_token.is_empty() {
            return Ok(items);
        }
        page_token = next_page_token;
    }
}
