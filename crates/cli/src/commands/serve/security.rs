//! The flags of `serve` that say who may call the services.

use std::{net::SocketAddr, path::PathBuf};

use anyhow::{Result, ensure};
use rotorwatch_domain::Secret;
use rotorwatch_platform::Plan;
use rotorwatch_rpc::ServiceTokens;

use crate::flags::TlsFlags;

#[derive(clap::Args)]
#[command(next_help_heading = "Security")]
pub(super) struct SecurityFlags {
    /// Turn authentication on. The services present this token to each other, and you create the
    /// first tokens with it; best given as ROTORWATCH_SERVICE_TOKEN
    #[arg(long, value_name = "TEXT")]
    service_token: Option<Secret>,
    /// A file with a service token on each line, instead of --service-token. The first is presented
    /// and all are accepted; the file is reloaded when it changes
    #[arg(long, value_name = "FILE")]
    service_token_file: Option<PathBuf>,
    /// Listen beyond loopback without authentication, so that whoever reaches the address can read
    /// and change everything
    #[arg(long)]
    pub(super) allow_unauthenticated: bool,
    #[command(flatten)]
    pub(super) tls: TlsFlags,
}

impl SecurityFlags {
    fn has_service_token(&self) -> bool {
        self.service_token.is_some() || self.service_token_file.is_some()
    }

    /// The file overrides `--service-token`, whose value is then not checked.
    pub(super) fn service_tokens(&self) -> Result<Option<ServiceTokens>> {
        Ok(match (&self.service_token_file, &self.service_token) {
            (Some(path), _) => Some(ServiceTokens::follow_file(path)?),
            (None, Some(token)) => Some(ServiceTokens::fixed(token)?),
            (None, None) => None,
        })
    }

    /// Refuses an address beyond loopback that would be open to everyone by accident.
    pub(super) fn check_exposure(&self, address: SocketAddr) -> Result<()> {
        ensure!(
            address.ip().is_loopback() || self.has_service_token() || self.allow_unauthenticated,
            "{address} can be reached from other machines, and there is no authentication; \
             set --service-token, or pass --allow-unauthenticated"
        );
        Ok(())
    }

    /// The warning to log if other machines can reach the plan's services without protection.
    pub(super) fn warning(&self, plan: &Plan) -> Option<&'static str> {
        if !plan.is_exposed() {
            None
        } else if self.allow_unauthenticated && !self.has_service_token() {
            Some(
                "there is no authentication: \
                 whoever reaches this address can read and change everything",
            )
        } else if !plan.serves_tls() {
            Some(
                "there is no TLS: \
                 tokens cross the network in the clear, unless a proxy encrypts them",
            )
        } else {
            None
        }
    }
}
