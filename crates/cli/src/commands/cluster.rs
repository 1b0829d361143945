//! The commands that the Helm chart's hooks run, in a pod of the release's namespace.

use std::{path::PathBuf, time::Duration};

use anyhow::Result;
use rotorwatch_cluster::{
    Api, Credentials, RotationSettings, TlsSecret, TokenSecret, Volume, prepare, rotate,
};
use rotorwatch_rpc::new_secret;

use crate::output::say_to_stderr;

#[derive(clap::Subcommand)]
pub(super) enum Cluster {
    /// Create the missing Secrets and grow the volumes, before the chart's manifests are applied
    Prepare {
        /// The volume that each pod of a StatefulSet should have; an empty class is the default
        /// one. May be repeated
        #[arg(long, value_name = "STATEFULSET:REPLICAS:SIZE:CLASS")]
        volume: Vec<Volume>,
        #[command(flatten)]
        release: ReleaseFlags,
    },
    /// Replace the service token, the authority or the certificate's names, in steps that running
    /// pods can follow
    Rotate {
        /// The labels of the pods that use the Secrets
        #[arg(long, value_name = "SELECTOR")]
        pods: String,
        /// How long a changed Secret takes to reach every pod
        #[arg(long, value_name = "N", default_value_t = 120)]
        propagation_seconds: u32,
        #[command(flatten)]
        release: ReleaseFlags,
    },
}

#[derive(clap::Args)]
pub(super) struct ReleaseFlags {
    /// The Secret for the service token
    #[arg(long, value_name = "NAME")]
    token_secret: Option<String>,
    /// The token is replaced when this number is higher than last time
    #[arg(long, value_name = "N", default_value_t = 0)]
    token_rotation: u32,
    /// The Secret for the certificate and its authority
    #[arg(long, value_name = "NAME", requires = "tls_names")]
    tls_secret: Option<String>,
    /// The authority is replaced when this number is higher than last time
    #[arg(long, value_name = "N", default_value_t = 0)]
    tls_rotation: u32,
    /// The certificate's DNS names and IP addresses
    #[arg(long, value_name = "NAME", value_delimiter = ',')]
    tls_names: Vec<String>,
    /// The folder with the pod's token, ca.crt and namespace
    #[arg(
        long,
        value_name = "DIR",
        default_value = "/var/run/secrets/kubernetes.io/serviceaccount"
    )]
    service_account: PathBuf,
}

impl ReleaseFlags {
    fn credentials(self) -> Credentials {
        let token = self.token_secret.map(|name| TokenSecret {
            name,
            rotation: self.token_rotation,
            new_token: new_secret,
        });
        let tls = self.tls_secret.map(|name| TlsSecret {
            name,
            rotation: self.tls_rotation,
            names: self.tls_names,
        });
        Credentials { token, tls }
    }
}

impl Cluster {
    pub(super) async fn run(self) -> Result<()> {
        match self {
            Self::Prepare { volume, release } => {
                let api = Api::in_pod(&release.service_account)?;
                prepare(&api, &release.credentials(), &volume, &say_to_stderr).await
            }
            Self::Rotate {
                pods,
                propagation_seconds,
                release,
            } => {
                let api = Api::in_pod(&release.service_account)?;
                let propagation = Duration::from_secs(propagation_seconds.into());
                let settings = RotationSettings {
                    pod_selector: pods,
                    propagation,
                };
                rotate(&api, &release.credentials(), &settings, &say_to_stderr).await
            }
        }
    }
}
