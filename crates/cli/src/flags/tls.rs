//! The flags for certificates, which clients and services share.

use std::path::PathBuf;

use rotorwatch_rpc::TlsFiles;

#[derive(clap::Args)]
pub(crate) struct TlsFlags {
    /// Your certificate chain, as PEM. A service serves TLS with it, presents it to the other
    /// services, and reloads it when it changes
    #[arg(long, value_name = "FILE", requires = "tls_key")]
    tls_cert: Option<PathBuf>,
    /// The certificate's private key, as PEM
    #[arg(long, value_name = "FILE", requires = "tls_cert")]
    tls_key: Option<PathBuf>,
    /// The authorities that sign the services' certificates, as PEM; on a service it turns on
    /// mutual TLS [default: the system's]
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
