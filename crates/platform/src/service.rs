//! The services, and their default addresses.

use std::net::{Ipv4Addr, SocketAddr};

use rotorwatch_domain::Result;
use rotorwatch_rpc::Address;

/// What one process runs: a single service, or all of them.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Service {
    All,
    Registry,
    Trainer,
    Inference,
    Detector,
    Console,
}

impl Service {
    /// The loopback address that the service listens on unless it is given another.
    pub fn default_address(self) -> SocketAddr {
        let port = match self {
            Self::All | Self::Registry => 7350,
            Self::Trainer => 7351,
            Self::Inference => 7352,
            Self::Detector => 7353,
            Self::Console => 7380,
        };
        (Ipv4Addr::LOCALHOST, port).into()
    }

    /// Whether a process that runs `self` has `service` in it.
    pub fn includes(self, service: Self) -> bool {
        self == Self::All || self == service
    }

    pub(crate) fn default_url(self) -> Result<Address> {
        self.default_address().to_string().parse()
    }

    /// The name under which the process calls other services.
    pub(crate) fn actor(self) -> &'static str {
        match self {
            Self::All => "all",
            Self::Registry => "registry",
            Self::Trainer => "trainer",
            Self::Inference => "inference",
            Self::Detector => "detector",
            Self::Console => "console",
        }
    }
}
