//! A TCP port that is bound before the server starts.

use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};

use rotorwatch_domain::{Error, Result};
use tokio::net::TcpListener;

use crate::Address;

/// A bound port. Connections queue on it until it is served, so services can be given each other's
/// addresses before any of them starts.
pub struct Listener {
    socket: TcpListener,
    pub(super) local_address: SocketAddr,
}

impl Listener {
    pub async fn bind(address: SocketAddr) -> Result<Self> {
        let bind_error =
            |error| Error::unavailable_from(error).at(format_args!("cannot listen on {address}"));
        let socket = TcpListener::bind(address).await.map_err(bind_error)?;
        Ok(Self {
            local_address: socket.local_addr().map_err(bind_error)?,
            socket,
        })
    }

    /// The address at which a client on this machine reaches the port. `secure` selects `https`.
    pub fn address(&self, secure: bool) -> Result<Address> {
        let mut address = self.local_address;
        if address.ip().is_unspecified() {
            let localhost = match address {
                SocketAddr::V4(_) => Ipv4Addr::LOCALHOST.into(),
                SocketAddr::V6(_) => Ipv6Addr::LOCALHOST.into(),
            };
            address.set_ip(localhost);
        }
        let scheme = if secure { "https" } else { "http" };
        format!("{scheme}://{address}").parse()
    }

    pub fn is_loopback(&self) -> bool {
        self.local_address.ip().is_loopback()
    }

    pub fn into_socket(self) -> TcpListener {
        self.socket
    }
}
