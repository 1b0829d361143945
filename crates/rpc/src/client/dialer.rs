//! The address of a service, and the settings with which a client connects to it.

use std::{fmt, net::SocketAddr, str::FromStr, time::Duration};

use rotorwatch_domain::{Error, Result, Secret};
use tonic::{
    codegen::http::Uri,
    transport::{Channel, Endpoint},
};

use crate::{ServiceTokens, Tls, first_release::USER_AGENT, tls};

/// The largest HTTP/2 frame that a client accepts. A server makes one system call for each frame,
/// and at the default size an artifact takes 16 frames.
const MAX_FRAME_BYTES: u32 = 512 << 10;
/// The time between pings, which detect a peer that is gone without closing the connection.
const PING_INTERVAL: Duration = Duration::from_secs(10);
/// The connection is closed if a ping is not answered within this time.
const PING_TIMEOUT: Duration = Duration::from_secs(20);
const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);
const HTTP_PORT: u16 = 80;
const HTTPS_PORT: u16 = 443;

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
        let has_http_scheme = |uri: &Uri| matches!(uri.scheme_str(), Some("http" | "https"));
        let has_user_name = text.contains('@');
        match url.parse() {
            Ok(uri) if has_http_scheme(&uri) && !has_user_name => Ok(Self(uri)),
            _ => Err(Error::invalid(
                "it is not an address like http://127.0.0.1:7350",
            )),
        }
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

    /// The host, without the brackets of an IPv6 address, and the port.
    pub(super) fn host_and_port(&self) -> (&str, u16) {
        let host = self.0.host().unwrap_or_default().trim_matches(['[', ']']);
        let default_port = if self.is_secure() {
            HTTPS_PORT
        } else {
            HTTP_PORT
        };
        (host, self.0.port_u16().unwrap_or(default_port))
    }
}

/// The certificates and credentials with which a client connects to the services.
#[derive(Clone, Default)]
pub struct Dialer {
    pub tls: Tls,
    pub token: Option<Secret>,
    /// Set for a service. Each call then sends the first current service token instead of `token`.
    pub service_tokens: Option<ServiceTokens>,
    /// The caller's name for the audit log. It is used where no stored token names the caller.
    pub actor: String,
}

impl Dialer {
    /// Returns a channel that connects on first use, and reconnects after a broken connection. If
    /// `replica` is given, the channel connects to that socket instead of resolving `address`.
    pub(super) fn channel(
        &self,
        address: &Address,
        replica: Option<SocketAddr>,
    ) -> Result<Channel> {
        let (host, port) = address.host_and_port();
        // The target only selects the socket. Its scheme is always `http`, because with `https`
        // tonic would add a second layer of TLS to the connector's.
        let target = match replica {
            Some(replica) => format!("http://{replica}"),
            None => format!("http://{}:{port}", address.0.host().unwrap_or_default()),
        };
        let endpoint = Endpoint::from_shared(target)
            .map_err(Error::invalid_from)?
            .user_agent(USER_AGENT)
            .map_err(Error::invalid_from)?
            .origin(address.0.clone())
            .http2_keep_alive_interval(PING_INTERVAL)
            .keep_alive_timeout(PING_TIMEOUT)
            .connect_timeout(CONNECT_TIMEOUT)
            .max_frame_size(MAX_FRAME_BYTES)
            .tcp_nodelay(true);
        if !address.is_secure() {
            return Ok(endpoint.connect_lazy());
        }
        let connector = tls::connector(&self.tls, host)
            .map_err(|error| error.at(format_args!("TLS to {address} cannot be set up")))?;
        Ok(endpoint.connect_with_connector_lazy(connector))
    }
}
