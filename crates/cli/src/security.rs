//! The flags for certificates, which clients and services share, and those that say whom a service lets in.

use std::{net::SocketAddr, path::PathBuf, time::Duration};

use anyhow::{Result, bail, ensure};
use rotorwatch_domain::{Code, Secret};
use rotorwatch_rpc::{Registry, Retry, ServiceTokens, TlsFiles};

/// A console that starts with the registry waits so long for it.
const REGISTRY_START: Duration = Duration::from_secs(10);

#[derive(clap::Args)]
pub(crate) struct TlsFlags {
    /// Your certificate chain, as PEM. A service serves TLS with it, shows it to the others, and reads it again when it changes
    #[arg(long, value_name = "FILE", requires = "tls_key")]
    tls_cert: Option<PathBuf>,
    /// Its private key, as PEM
    #[arg(long, value_name = "FILE", requires = "tls_cert")]
    tls_key: Option<PathBuf>,
    /// The authorities that the services' certificates come from, as PEM; it makes their TLS mutual [default: the system's]
    #[arg(long, value_name = "FILE")]
    tls_ca: Option<PathBuf>,
}

impl TlsFlags {
    pub(crate) fn files(&self) -> TlsFiles {
        TlsFiles {
            identity: self.tls_cert.clone().zip(self.tls_key.clone()),
            authority: self.tls_ca.clone(),
        }
    }
}

#[derive(clap::Args)]
#[command(next_help_heading = "Security")]
pub(crate) struct Security {
    /// Turns authentication on. The services show it to each other, and it makes the first tokens; best given as ROTORWATCH_SERVICE_TOKEN
    #[arg(long, value_name = "TEXT")]
    service_token: Option<Secret>,
    /// Service tokens, one on each line, instead of --service-token. The first is shown and all are accepted; it is read again when it changes
    #[arg(long, value_name = "FILE")]
    service_token_file: Option<PathBuf>,
    /// Listen beyond loopback without authentication, so that whoever reaches the address can read and change everything
    #[arg(long)]
    pub(crate) allow_unauthenticated: bool,
    #[command(flatten)]
    pub(crate) tls: TlsFlags,
}

impl Security {
    pub(crate) fn has_service_token(&self) -> bool {
        self.service_token.is_some() || self.service_token_file.is_some()
    }

    /// The file wins over `--service-token`, whose value is then not looked at.
    pub(crate) fn service_tokens(&self) -> rotorwatch_domain::Result<Option<ServiceTokens>> {
        match &self.service_token_file {
            Some(path) => ServiceTokens::follow_file(path).map(Some),
            None => self
                .service_token
                .as_ref()
                .map(ServiceTokens::fixed)
                .transpose(),
        }
    }

    /// Refuses an address beyond loopback that would be open to all by accident.
    pub(crate) fn check(&self, address: SocketAddr) -> Result<()> {
        ensure!(
            address.ip().is_loopback() || self.has_service_token() || self.allow_unauthenticated,
            "{address} can be reached from other machines, and there is no authentication; set --service-token, or pass --allow-unauthenticated"
        );
        Ok(())
    }
}

/// Fails if the registry does not answer.
pub(crate) async fn asks_for_tokens(registry: &Registry) -> rotorwatch_domain::Result<bool> {
    match registry.caller().await {
        Err(error) if error.code == Code::Unauthenticated => Ok(true),
        caller => Ok(caller?.is_some()),
    }
}

/// Refuses to open `address` unless the registry asks for tokens.
pub(crate) async fn require_tokens(registry: &Registry, address: SocketAddr) -> Result<()> {
    let doubt = match Retry::default()
        .during_outage(REGISTRY_START, || asks_for_tokens(registry))
        .await
    {
        Ok(true) => return Ok(()),
        Ok(false) => "the registry asks for no token; set its --service-token".to_owned(),
        Err(error) => {
            format!("it is not known that the registry asks for tokens ({error}); start it first")
        }
    };
    bail!(
        "{address} can be reached from other machines, and {doubt}, or pass --allow-unauthenticated"
    )
}
