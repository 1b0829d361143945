//! Where a service is, and what a client shows it.

use std::{fmt, net::SocketAddr, str::FromStr, time::Duration};

use rotorwatch_domain::{Error, Result, Secret};
use tonic::{
    Request, Status,
    codegen::http::Uri,
    metadata::AsciiMetadataValue,
    service::Interceptor,
    transport::{Channel, Endpoint},
};

use crate::{
    ACTOR_HEADER, LONGEST_ACTOR, RequestId, TOKEN_HEADER, Tls, first_release::USER_AGENT, status::root_cause,
};

/// Where a service listens: `https://host:port`, `http://host:port`, or just `host:port`.
#[derive(Clone, Debug, PartialEq)]
pub struct Address(Uri);

impl FromStr for Address {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let url = if text.contains("://") { text.to_owned() } else { format!("http://{text}") };
        let is_sound = |uri: &Uri| matches!(uri.scheme_str(), Some("http" | "https")) && !text.contains('@');
        let uri = url.parse().ok().filter(is_sound);
        uri.map(Self).ok_or_else(|| Error::invalid("it is not an address like http://127.0.0.1:7350"))
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.0.to_string().trim_end_matches('/'))
    }
}

impl Address {
    fn is_secure(&self) -> bool {
        self.0.scheme_str() == Some("https")
    }

    pub(super) fn host_and_port(&self) -> (&str, u16) {
        let usual = if self.is_secure() { 443 } else { 80 };
        (self.0.host().unwrap_or_default().trim_matches(['[', ']']), self.0.port_u16().unwrap_or(usual))
    }
}

/// What a client shows the services.
#[derive(Clone, Default)]
pub struct Dialer {
    pub tls: Tls,
    pub token: Option<Secret>,
    /// For the audit log, where no stored token names the caller.
    pub actor: String,
}

impl Dialer {
    /// It connects on first use, to `replica` if that is given, and again after a break.
    pub(super) fn channel(&self, address: &Address, replica: Option<SocketAddr>) -> Result<Channel> {
        let scheme = address.0.scheme_str().unwrap_or_default();
        let target = replica.map_or_else(|| address.to_string(), |replica| format!("{scheme}://{replica}"));
        // The pings find a peer that has gone without closing the connection.
        let mut endpoint = Endpoint::from_shared(target)
            .map_err(Error::invalid)?
            .user_agent(USER_AGENT)
            .map_err(Error::invalid)?
            .origin(address.0.clone())
            .http2_keep_alive_interval(Duration::from_secs(10))
            .keep_alive_timeout(Duration::from_secs(20))
            .connect_timeout(Duration::from_secs(5))
            .tcp_nodelay(true);
        if address.is_secure() {
            endpoint = endpoint.tls_config(self.tls.client(address.host_and_port().0)).map_err(|error| {
                Error::invalid(format!("TLS to {address} cannot be set up: {}", root_cause(&error)))
            })?;
        }
        Ok(endpoint.connect_lazy())
    }
}

/// The headers of each of a client's calls.
#[derive(Clone, Default)]
pub struct Credentials(pub(super) Vec<(&'static str, AsciiMetadataValue)>);

impl Credentials {
    pub(super) fn new(token: Option<&Secret>, actor: &str) -> Result<Self> {
        // A header holds only printable ASCII, so anything else in a name is escaped.
        let escaped = actor.trim().chars().take(LONGEST_ACTOR).map(|c| match c {
            ' '..='~' => c.to_string(),
            _ => c.escape_unicode().to_string(),
        });
        let actor =
            escaped.collect::<String>().parse().ok().filter(|name: &AsciiMetadataValue| !name.is_empty());
        let mut headers = Vec::from_iter(actor.map(|name| (ACTOR_HEADER, name)));
        if let Some(token) = token {
            let mut value: AsciiMetadataValue = format!("Bearer {}", token.reveal())
                .parse()
                .map_err(|_| Error::invalid("the token holds characters that no token has"))?;
            value.set_sensitive(true);
            headers.push((TOKEN_HEADER, value));
        }
        Ok(Self(headers))
    }
}

impl Interceptor for Credentials {
    fn call(&mut self, mut request: Request<()>) -> Result<Request<()>, Status> {
        let id = RequestId::current().as_str().parse().ok().map(|id| (RequestId::HEADER, id));
        for (name, value) in self.0.iter().cloned().chain(id) {
            request.metadata_mut().insert(name, value);
        }
        Ok(request)
    }
}
