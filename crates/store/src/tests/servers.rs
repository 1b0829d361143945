//! Starts local servers for tests: `s3s-fs` and `azurite-blob`, which must be on the PATH.

use std::{
    net::{SocketAddr, TcpListener, TcpStream},
    process::{Child, Command, Stdio},
    time::Duration,
};

use object_store::{
    azure::{AzureAccessKey, AzureAuthorizer, AzureCredential},
    client::{HttpClient, HttpRequest, HttpRequestBody},
};

use super::variables;
use crate::Objects;

// Without keys, a client would request some from a cloud's metadata address.
const S3_ACCESS_KEY: &str = "dummy-key";
const S3_SECRET_KEY: &str = "dummy-secret";
const S3_KEYS: [(&str, &str); 2] = [
    ("AWS_ACCESS_KEY_ID", S3_ACCESS_KEY),
    ("AWS_SECRET_ACCESS_KEY", S3_SECRET_KEY),
];
pub(super) const AZURE_ACCOUNT: &str = "wind";
pub(super) const AZURE_KEY: &str = "ZHVtbXktc2VjcmV0";

pub(super) struct Server {
    process: Child,
    pub(super) address: SocketAddr,
    pub(super) folder: tempfile::TempDir,
}

pub(super) fn unused_address() -> SocketAddr {
    TcpListener::bind("127.0.0.1:0")
        .unwrap()
        .local_addr()
        .unwrap()
}

/// Opens an S3 store with dummy keys. `settings` must name a loopback endpoint.
pub(super) fn s3_objects(url: &str, settings: &[(&str, &str)]) -> Objects {
    Objects::in_cloud(
        &url.parse().unwrap(),
        &variables(&[&S3_KEYS, settings].concat()),
    )
    .unwrap()
}

impl Server {
    async fn start(mut command: Command, port_flag: &str) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let address = unused_address();
        command
            .args([port_flag, &address.port().to_string()])
            .current_dir(folder.path());
        let process = command.stdout(Stdio::null()).stderr(Stdio::null()).spawn();
        let process = process.unwrap_or_else(|error| {
            panic!("{:?} must be on the PATH: {error}", command.get_program())
        });
        let mut server = Self {
            process,
            address,
            folder,
        };
        while TcpStream::connect(address).is_err() {
            assert!(
                server.process.try_wait().unwrap().is_none(),
                "{command:?} has ended"
            );
            tokio::time::sleep(Duration::from_millis(20)).await;
        }
        server
    }

    /// Starts an S3 server that has a bucket named `bucket`.
    pub(super) async fn s3() -> Self {
        let mut command = Command::new("s3s-fs");
        command.args([
            ".",
            "--host",
            "127.0.0.1",
            "--access-key",
            S3_ACCESS_KEY,
            "--secret-key",
            S3_SECRET_KEY,
        ]);
        let server = Self::start(command, "--port").await;
        std::fs::create_dir(server.folder.path().join("bucket")).unwrap();
        server
    }

    /// Starts an Azure server that has a container named `container`.
    pub(super) async fn azurite() -> Self {
        let mut command = Command::new("azurite-blob");
        command.args([
            "--disableTelemetry",
            "--skipApiVersionCheck",
            "--silent",
            "--blobHost",
            "127.0.0.1",
        ]);
        command.env("AZURITE_ACCOUNTS", format!("{AZURE_ACCOUNT}:{AZURE_KEY}"));
        let server = Self::start(command, "--blobPort").await;

        let mut request = HttpRequest::new(HttpRequestBody::empty());
        *request.method_mut() = reqwest::Method::PUT;
        *request.uri_mut() = format!(
            "{}/{AZURE_ACCOUNT}/container?restype=container",
            server.url()
        )
        .parse()
        .unwrap();
        let key = AzureCredential::AccessKey(AzureAccessKey::try_new(AZURE_KEY).unwrap());
        AzureAuthorizer::new(&key, AZURE_ACCOUNT)
            .try_authorize(&mut request)
            .unwrap();
        crate::cloud::install_crypto_provider();
        let client = HttpClient::new(reqwest::Client::builder().no_proxy().build().unwrap());
        assert_eq!(client.execute(request).await.unwrap().status(), 201);
        server
    }

    pub(super) fn url(&self) -> String {
        format!("http://{}", self.address)
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        let _ = self.process.kill();
        let _ = self.process.wait();
    }
}
