use rotorwatch_domain::Secret;
use tonic::transport::{Certificate, ClientTlsConfig, Identity, ServerTlsConfig};

/// A process's certificates, as PEM.
#[derive(Clone, Default)]
pub struct Tls {
    /// Its own chain and key, which it shows both as a server and as a client.
    pub identity: Option<(String, Secret)>,
    /// What servers' certificates must come from, instead of the system's authorities; and services' as clients.
    pub authority: Option<String>,
}

impl Tls {
    fn own(&self) -> Option<Identity> {
        self.identity.as_ref().map(|(chain, key)| Identity::from_pem(chain, key.reveal()))
    }

    /// Whether services must show a certificate as well as their token.
    pub fn is_mutual(&self) -> bool {
        self.identity.is_some() && self.authority.is_some()
    }

    /// Users need no certificate, but one that is shown must be good.
    pub(crate) fn server(&self) -> Option<ServerTlsConfig> {
        let config = ServerTlsConfig::new().identity(self.own()?).timeout(std::time::Duration::from_secs(10));
        Some(match &self.authority {
            Some(pem) => config.client_ca_root(Certificate::from_pem(pem)).client_auth_optional(true),
            None => config,
        })
    }

    pub(crate) fn client(&self, host: &str) -> ClientTlsConfig {
        let config = ClientTlsConfig::new().domain_name(host);
        let config = match &self.authority {
            Some(pem) => config.ca_certificate(Certificate::from_pem(pem)),
            None => config.with_native_roots(),
        };
        self.own().into_iter().fold(config, ClientTlsConfig::identity)
    }
}
