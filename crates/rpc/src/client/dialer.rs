//! Where a service is, and what a client shows it.

use std::{fmt, net::SocketAddr, str::FromStr, time::Duration};

use rotorwatch_domain::{Error, Result, Secret};
use tonic::{
    codegen::http::Uri,
    transport::{Channel, Endpoint},
};

use crate::{ServiceTokens, Tls, first_release::USER_AGENT, tls};

/// A server writes each HTTP/2 frame with a system call of its own, and by default an artifact takes 16 of them.
const LARGEST_FRAME_BYTES: u32 = 512 << 10;

/// Where a service listens: `https://host:port`, `http://host:port`, or just `host:port`.
#[derive(Clone, Debug, PartialEq)]
pub struct Address(Uri);

impl FromStr for Address {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let url = if text.contains("://") {
            text.to_owned()
        } else {
            format!("http://{text}")
        };
        let is_sound =
            |uri: &Uri| matches!(uri.scheme_str(), Some("http" | "https")) && !text.contains('@');
        let uri = url.parse().ok().filter(is_sound);
        uri.map(Self)
            .ok_or_else(|| Error::invalid("it is not an address like http://127.0.0.1:7350"))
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
        (
            self.0.host().unwrap_or_default().trim_matches(['[', ']']),
            self.0.port_u16().unwrap_or(usual),
        )
    }
}

/// What a client shows the services.
#[derive(Clone, Default)]
pub struct Dialer {
    pub tls: Tls,
    pub token: Option<Secret>,
    /// A service shows the first of these that is in force at each call, instead of `token`.
    pub service_tokens: Option<ServiceTokens>,
    /// For the audit log, where no stored token names the caller.
    pub actor: String,
}

impl Dialer {
    /// It connects on first use, to `replica` if that is given, and again after a break.
    pub(super) fn channel(
        &self,
        address: &Address,
        replica: Option<SocketAddr>,
    ) -> Result<Channel> {
        let (host, port) = address.host_and_port();
        // This only says which socket to connect to. With `https`, tonic would add its own TLS to the connector's.
        let target = match replica {
            Some(replica) => format!("http://{replica}"),
            None => format!("http://{}:{port}", address.0.host().unwrap_or_default()),
        };
        // The pings find a peer that has gone without closing the connection.
        let endpoint = Endpoint::from_shared(target)
            .map_err(Error::invalid_from)?
            .user_agent(USER_AGENT)
            .map_err(Error::invalid_from)?
            .origin(address.0.clone())
            .http2_keep_alive_interval(Duration::from_secs(10))
            .keep_alive_timeout(Duration::from_secs(20))
            .connect_timeout(Duration::from_secs(5))
            .max_frame_size(LARGEST_FRAME_BYTES)
            .tcp_nodelay(true);
        if !address.is_secure() {
            return Ok(endpoint.connect_lazy());
        }
        let connector = tls::connector(&self.tls, host)
            .map_err(|error| error.at(format_args!("TLS to {address} cannot be set up")))?;
        Ok(endpoint.connect_with_connector_lazy(connector))
    }
}
