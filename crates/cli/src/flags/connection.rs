//! The flags that say where the services are, and which farm a command is about.

use std::path::PathBuf;

use anyhow::Result;
use rotorwatch_domain::{FarmId, Secret};
use rotorwatch_rpc::{Address, Detector, Dialer, Inference, Registry, read_first_token};
use rotorwatch_workflows::{Remote, login_name};

use super::TlsFlags;
use crate::{output::Format, progress::Terminal};

#[derive(clap::Args)]
#[command(next_help_heading = "Where the services are")]
pub(crate) struct ConnectionFlags {
    /// The address of `rotorwatch serve`
    #[arg(long, value_name = "URL", default_value = "http://127.0.0.1:7350")]
    server: Address,
    /// The registry's address, if it runs separately
    #[arg(long, value_name = "URL")]
    registry_url: Option<Address>,
    /// The inference service's address, if it runs separately
    #[arg(long, value_name = "URL", value_delimiter = ',')]
    inference_url: Vec<Address>,
    /// The detector's address, if it runs separately
    #[arg(long, value_name = "URL")]
    detector_url: Option<Address>,
    /// Your token, if the services require one; best given as ROTORWATCH_TOKEN
    #[arg(long, value_name = "TEXT")]
    token: Option<Secret>,
    /// A file with your token on its first line, instead of --token
    #[arg(long, value_name = "FILE")]
    token_file: Option<PathBuf>,
    /// Your name in the audit log, if no token gives one [default: your login name]
    #[arg(long, value_name = "NAME")]
    actor: Option<String>,
    #[command(flatten)]
    tls: TlsFlags,
}

impl ConnectionFlags {
    pub(crate) fn open(&self) -> Result<Remote> {
        let token = match &self.token_file {
            Some(path) => Some(read_first_token(path)?),
            None => self.token.clone(),
        };
        let dialer = Dialer {
            tls: self.tls.files().read()?,
            token,
            actor: self.actor.clone().unwrap_or_else(login_name),
            ..Dialer::default()
        };

        let registry_url = self.registry_url.as_ref().unwrap_or(&self.server);
        let detector_url = self.detector_url.as_ref().unwrap_or(&self.server);
        let inference_urls = if self.inference_url.is_empty() {
            std::slice::from_ref(&self.server)
        } else {
            &self.inference_url
        };
        Ok(Remote::new(
            Registry::new(registry_url, &dialer)?,
            Inference::new(inference_urls, &dialer)?,
            Detector::new(detector_url, &dialer)?,
            Terminal::shared(),
        ))
    }
}

/// The flags of a listing that may span farms.
#[derive(clap::Args)]
pub(crate) struct ListingFlags {
    /// Only this farm
    #[arg(long, value_name = "NAME")]
    pub(crate) farm: Option<FarmId>,
    #[command(flatten)]
    pub(crate) format: Format,
    #[command(flatten)]
    pub(crate) connection: ConnectionFlags,
}

/// The flags of a command that is about one farm.
#[derive(clap::Args)]
pub(crate) struct FarmFlags {
    /// The farm; required if there are several
    #[arg(long, value_name = "NAME")]
    farm: Option<FarmId>,
    #[command(flatten)]
    connection: ConnectionFlags,
}

impl FarmFlags {
    /// Returns the clients, and the farm that was named or else [`Remote::default_farm`].
    pub(crate) async fn open(&self) -> Result<(Remote, FarmId)> {
        let remote = self.connection.open()?;
        let farm = match &self.farm {
            Some(farm) => farm.clone(),
            None => remote.default_farm().await?,
        };
        Ok((remote, farm))
    }
}
