//! TLS for servers and clients. Each handshake uses the current certificates, and a renewal does
//! not affect open connections.

mod config;
mod connector;
mod files;
mod listener;

use rotorwatch_domain::Secret;

pub(crate) use self::connector::connector;
pub use self::{files::TlsFiles, listener::TlsListener};
use crate::Rotating;

/// A process's certificates, as PEM.
#[derive(Clone, Default)]
pub struct Tls {
    /// The process's certificate chain and private key, which it uses both as a server and as a
    /// client.
    pub identity: Option<(String, Secret)>,
    /// One or more certificate authorities. A client trusts them instead of the system's, and a
    /// server checks client certificates against them.
    pub authority: Option<String>,
    /// The certificates that replace these as their files change. See [`TlsFiles::follow`].
    pub renewals: Option<Rotating<Tls>>,
}

impl Tls {
    /// Whether services must present a client certificate as well as their token.
    pub fn is_mutual(&self) -> bool {
        self.identity.is_some() && self.authority.is_some()
    }
}
