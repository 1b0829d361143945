//! The flags for certificates, which clients and services share, and those that say whom a service lets in.

use std::{net::SocketAddr, path::PathBuf, time::Duration};

use anyhow::{Context, Result, bail, ensure};
use rotorwatch_domain::{Code, Secret};
use rotorwatch_rpc::{Registry, Tls};

/// A console that starts with the registry waits so long for it.
const REGISTRY_START: Duration = Duration::from_secs(10);

#[derive(clap::Args)]
pub(crate) struct TlsFlags {
    /// Your certificate chain, as PEM. A service serves TLS with it, and shows it to the others
    #[arg(long, value_name = "FILE", requires = "tls_key")]
    tls_cert: Option<PathBuf>,
    /// Its private key, as PEM
    #[arg(long, value_name = "FILE", requires = "tls_cert")]
    tls_key: Option<PathBuf>,
    /// The authority that the services' certificates come from, as PEM; it makes their TLS mutual [default: the system's]
    #[arg(long, value_name = "FILE")]
    tls_ca: Option<PathBuf>,
}

fn pem(path: &Option<PathBuf>, label: &str) -> Result<Option<String>> {
    let read = |path: &PathBuf| {
        let text = String::from_utf8_lossy(&std::fs::read(path).with_context(|| path.display().to_string())?)
            .into_owned();
        ensure!(
            text.contains(&format!("{label}-----")),
            "{}: it holds no {} in PEM form",
            path.display(),
            label.to_lowercase()
        );
        Ok(text.trim_start_matches('\u{feff}').to_owned())
    };
    path.as_ref().map(read).transpose()
}

impl TlsFlags {
    pub(crate) fn read(&self) -> Result<Tls> {
        let key = pem(&self.tls_key, "PRIVATE KEY")?.map(|key| Secret::new(&key));
        Ok(Tls {
            identity: pem(&self.tls_cert, "CERTIFICATE")?.zip(key),
            authority: pem(&self.tls_ca, "CERTIFICATE")?,
        })
    }
}

#[derive(clap::Args)]
#[command(next_help_heading = "Security")]
pub(crate) struct Security {
    /// Turns authentication on. The services show it to each other, and it makes the first tokens; best given as ROTORWATCH_SERVICE_TOKEN
    #[arg(long, value_name = "TEXT")]
    pub(crate) service_token: Option<Secret>,
    /// Listen beyond loopback without authentication, so that whoever reaches the address can read and change everything
    #[arg(long)]
    pub(crate) allow_unauthenticated: bool,
    #[command(flatten)]
    pub(crate) tls: TlsFlags,
}

impl Security {
    /// Refuses an address beyond loopback that would be open to all by accident.
    pub(crate) fn check(&self, address: SocketAddr) -> Result<()> {
        ensure!(
            address.ip().is_loopback() || self.service_token.is_some() || self.allow_unauthenticated,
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
    let start = tokio::time::Instant::now();
    let doubt = loop {
        match asks_for_tokens(registry).await {
            Ok(true) => return Ok(()),
            Ok(false) => break "the registry asks for no token; set its --service-token".to_owned(),
            Err(_) if start.elapsed() < REGISTRY_START => {
                tokio::time::sleep(Duration::from_millis(200)).await
            }
            Err(error) => {
                break format!("it is not known that the registry asks for tokens ({error}); start it first");
            }
        }
    };
    bail!("{address} can be reached from other machines, and {doubt}, or pass --allow-unauthenticated")
}
