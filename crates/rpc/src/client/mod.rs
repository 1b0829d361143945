//! Clients that speak in domain types. They connect on first use, and again after a break.

mod detector;
mod inference;
mod portfolio;
mod registry;

use std::{fmt, str::FromStr, sync::Arc, time::Duration};

use futures::{StreamExt, stream::BoxStream};
use rotorwatch_domain::{Error, Result};
use tonic::{
    Response, Status, Streaming,
    service::interceptor::InterceptedService,
    transport::{Channel, Endpoint},
};

pub use self::{
    detector::{AlarmFilter, Detector, Ingested},
    inference::{Description, Inference, ModelName, Prediction},
    portfolio::Moves,
    registry::{JobFilter, JobResults, ModelFilter, Registry},
};
use crate::{caller::Caller, wire::Wire};

const PAGE_SIZE: i32 = 1000;

/// Where a service listens: `http://host:port`, or just `host:port`.
#[derive(Clone, Debug)]
pub struct Address(Endpoint);

impl FromStr for Address {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let url = if text.contains("://") { text.to_owned() } else { format!("http://{text}") };
        let endpoint =
            Endpoint::from_shared(url).ok().filter(|endpoint| endpoint.uri().scheme_str() == Some("http"));
        let endpoint = endpoint.ok_or_else(|| {
            Error::invalid(format!("{text:?} is not an address like http://127.0.0.1:7350"))
        })?;
        // The pings find a peer that has gone without closing the connection.
        let patient = endpoint
            .http2_keep_alive_interval(Duration::from_secs(10))
            .keep_alive_timeout(Duration::from_secs(20));
        Ok(Self(patient.connect_timeout(Duration::from_secs(5)).tcp_nodelay(true)))
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.0.uri().to_string().trim_end_matches('/'))
    }
}

type Link = InterceptedService<Channel, Caller>;

/// A channel, and what to call its far end in errors.
#[derive(Clone)]
struct Peer {
    channel: Channel,
    caller: Caller,
    name: Arc<str>,
}

impl Peer {
    fn new(service: &str, address: &Address) -> Self {
        Self {
            channel: address.0.connect_lazy(),
            caller: Caller::default(),
            name: format!("the {service} at {address}").into(),
        }
    }

    fn link(&self) -> Link {
        InterceptedService::new(self.channel.clone(), self.caller.clone())
    }

    fn unpack<T>(&self, response: Result<Response<T>, Status>) -> Result<T> {
        response.map(Response::into_inner).map_err(|status| crate::status::error(&status, &self.name))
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
    let (mut items, mut token) = (Vec::new(), String::new());
    loop {
        let (messages, next) = page(token).await?;
        items.extend(Vec::<T>::from_wire(messages)?);
        if next.is_empty() {
            return Ok(items);
        }
        token = next;
    }
}
