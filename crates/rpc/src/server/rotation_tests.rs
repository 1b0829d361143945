//! Tests of rotating certificates and service tokens, with a real server and real clients on
//! loopback.

use std::{net::SocketAddr, path::PathBuf, time::Duration};

use futures::StreamExt;
use rotorwatch_domain::{Code, Result, Secret};
use rotorwatch_proto::v1::{
    self,
    access_service_server::{AccessService, AccessServiceServer},
};
use tempfile::TempDir;
use tokio::task::JoinHandle;
use tonic::{Request, Response, Status, transport::Endpoint};
use tonic_reflection::pb::v1::server_reflection_client::ServerReflectionClient;

use crate::{
    Address, Answer, Caller, Dialer, Guard, Listener, Registry, ServiceTokens, Services, Shutdown,
    TOKEN_HEADER, Tls, TlsFiles,
    testing::{Authority, FakeKeyring, NEXT_SERVICE_TOKEN, SERVICE_TOKEN},
    wire::Wire,
};

/// Makes a test fail instead of hanging.
const TEST_TIMEOUT: Duration = Duration::from_secs(60);

/// Answers `GetCaller` with a grant under the name that the audit log would give the caller.
struct CallerEcho;

#[tonic::async_trait]
impl AccessService for CallerEcho {
    async fn get_caller(
        &self,
        request: Request<v1::GetCallerRequest>,
    ) -> Answer<v1::GetCallerResponse> {
        let (mut caller, _) = Caller::of(request)?;
        caller.grant.name = caller.name.parse().unwrap();
        Ok(Response::new(v1::GetCallerResponse {
            grant: Some(caller.grant.to_wire()),
        }))
    }

    async fn create_token(
        &self,
        _: Request<v1::CreateTokenRequest>,
    ) -> Answer<v1::CreateTokenResponse> {
        Err(Status::unimplemented("only GetCaller is served"))
    }

    async fn list_tokens(
        &self,
        _: Request<v1::ListTokensRequest>,
    ) -> Answer<v1::ListTokensResponse> {
        Err(Status::unimplemented("only GetCaller is served"))
    }

    async fn revoke_token(
        &self,
        _: Request<v1::RevokeTokenRequest>,
    ) -> Answer<v1::RevokeTokenResponse> {
        Err(Status::unimplemented("only GetCaller is served"))
    }

    async fn check_token(
        &self,
        _: Request<v1::CheckTokenRequest>,
    ) -> Answer<v1::CheckTokenResponse> {
        Err(Status::unimplemented("only GetCaller is served"))
    }
}

struct Server {
    address: Address,
    socket: SocketAddr,
    shutdown: Shutdown,
    serving: JoinHandle<Result<()>>,
}

impl Server {
    async fn start(tokens: ServiceTokens, tls: Tls) -> Self {
        Self::start_at(([127, 0, 0, 1], 0).into(), tokens, tls).await
    }

    async fn start_at(socket: SocketAddr, tokens: ServiceTokens, tls: Tls) -> Self {
        let listener = Listener::bind(socket).await.unwrap();
        let address = listener.address(tls.identity.is_some()).unwrap();
        let socket = listener.local_address;
        let guard =
            Guard::with_service_tokens(tokens, tls.is_mutual(), FakeKeyring::with_viewer("ann"));
        let mut services = Services::default();
        services.add(AccessServiceServer::new(CallerEcho));
        let shutdown = Shutdown::new();
        let serving = services
            .serve(vec![(listener, guard, tls)], None, shutdown.clone())
            .unwrap();
        Self {
            address,
            socket,
            shutdown,
            serving: tokio::spawn(serving),
        }
    }

    async fn stop(self) {
        self.shutdown.cancel();
        self.serving.await.unwrap().unwrap();
    }

    /// A client with a new connection.
    fn client(&self, token: &str, tls: Tls) -> Registry {
        let dialer = Dialer {
            tls,
            token: Some(Secret::new(token)),
            ..Dialer::default()
        };
        Registry::new(&self.address, &dialer).unwrap()
    }
}

/// A folder for one process's certificates and tokens.
struct SecretFiles(TempDir);

impl SecretFiles {
    fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    fn write_certificates(&self, issuer: &Authority, trusted: &[&Authority]) -> TlsFiles {
        let (chain, key) = issuer.issue();
        let bundle: String = trusted.iter().map(|authority| authority.pem()).collect();
        std::fs::write(self.path("tls.crt"), chain).unwrap();
        std::fs::write(self.path("tls.key"), key).unwrap();
        std::fs::write(self.path("ca.crt"), bundle).unwrap();
        TlsFiles {
            identity: Some((self.path("tls.crt"), self.path("tls.key"))),
            authority: Some(self.path("ca.crt")),
        }
    }

    fn write_tokens(&self, tokens: &[&str]) -> PathBuf {
        std::fs::write(self.path("tokens"), tokens.join("\n")).unwrap();
        self.path("tokens")
    }
}

fn fixed_token() -> ServiceTokens {
    ServiceTokens::fixed(&Secret::new(SERVICE_TOKEN)).unwrap()
}

/// Runs `write`, and waits until `tls` has reloaded the files.
async fn renew(tls: &Tls, write: impl FnOnce() -> TlsFiles) {
    let mut renewals = tls.renewals.as_ref().unwrap().subscribe();
    renewals.mark_unchanged();
    write();
    tokio::time::timeout(TEST_TIMEOUT, renewals.changed())
        .await
        .unwrap()
        .unwrap();
}

/// Rewrites the token file, and waits until `tokens` has reloaded it.
async fn rotate(tokens: &ServiceTokens, secrets: &SecretFiles, lines: &[&str]) {
    let mut changes = tokens.changes();
    secrets.write_tokens(lines);
    tokio::time::timeout(TEST_TIMEOUT, changes.next())
        .await
        .unwrap()
        .unwrap();
}

#[tokio::test]
async fn a_server_takes_up_a_new_certificate_and_new_authorities_and_keeps_its_connections() {
    let old = Authority::new("old");
    let new = Authority::new("new");
    let secrets = SecretFiles::new();
    let tls = secrets.write_certificates(&old, &[&old]).follow().unwrap();
    let server = Server::start(fixed_token(), tls.clone()).await;
    let connect = |issuer, trusted| {
        let client_secrets = SecretFiles::new();
        let files = client_secrets.write_certificates(issuer, &[trusted]);
        server.client(SERVICE_TOKEN, files.read().unwrap())
    };
    let connected = connect(&old, &old);
    connected.caller().await.unwrap();
    assert!(connect(&new, &old).caller().await.is_err());

    renew(&tls, || secrets.write_certificates(&new, &[&old, &new])).await;
    connect(&old, &new).caller().await.unwrap();
    connect(&new, &new).caller().await.unwrap();
    let untrusted_error = connect(&old, &old).caller().await.unwrap_err();
    assert!(
        untrusted_error.message.contains("UnknownIssuer"),
        "{untrusted_error}"
    );

    renew(&tls, || secrets.write_certificates(&new, &[&new])).await;
    assert!(connect(&old, &new).caller().await.is_err());
    connected.caller().await.unwrap();

    let no_certificate = Tls {
        authority: Some(new.pem()),
        ..Tls::default()
    };
    server
        .client("ann", no_certificate.clone())
        .caller()
        .await
        .unwrap();
    let refusal = server
        .client(SERVICE_TOKEN, no_certificate)
        .caller()
        .await
        .unwrap_err();
    assert_eq!(refusal.code, Code::Unauthenticated);
}

#[tokio::test]
async fn a_client_reconnects_with_its_present_certificates() {
    let old = Authority::new("old");
    let new = Authority::new("new");
    let server_secrets = SecretFiles::new();
    let server_tls = |issuer| {
        server_secrets
            .write_certificates(issuer, &[issuer])
            .read()
            .unwrap()
    };
    let server = Server::start(fixed_token(), server_tls(&old)).await;
    let client_secrets = SecretFiles::new();
    let client_tls = client_secrets
        .write_certificates(&old, &[&old])
        .follow()
        .unwrap();
    let client = server.client(SERVICE_TOKEN, client_tls.clone());
    client.caller().await.unwrap();

    renew(&client_tls, || {
        client_secrets.write_certificates(&new, &[&new])
    })
    .await;
    client.caller().await.unwrap();

    let socket = server.socket;
    server.stop().await;
    let _restarted = Server::start_at(socket, fixed_token(), server_tls(&new)).await;
    crate::Retry::default()
        .during_outage(TEST_TIMEOUT, || client.caller())
        .await
        .unwrap();
}

#[tokio::test]
async fn service_tokens_rotate_without_a_gap_and_one_that_is_taken_out_loses_its_streams() {
    let server_secrets = SecretFiles::new();
    let server_tokens =
        ServiceTokens::follow_file(&server_secrets.write_tokens(&[SERVICE_TOKEN])).unwrap();
    let server = Server::start(server_tokens.clone(), Tls::default()).await;
    let client_secrets = SecretFiles::new();
    let client_tokens =
        ServiceTokens::follow_file(&client_secrets.write_tokens(&[SERVICE_TOKEN])).unwrap();
    let dialer = Dialer {
        service_tokens: Some(client_tokens.clone()),
        actor: "all".to_owned(),
        ..Dialer::default()
    };
    let service = Registry::new(&server.address, &dialer)
        .unwrap()
        .with_actor("trainer");
    let caller_name = async || service.caller().await.unwrap().unwrap().name.to_string();
    assert_eq!(caller_name().await, "trainer");

    let channel = Endpoint::from_shared(server.address.to_string())
        .unwrap()
        .connect_lazy();
    let mut request = Request::new(futures::stream::pending());
    request
        .metadata_mut()
        .insert(TOKEN_HEADER, client_tokens.header());
    let stream = ServerReflectionClient::new(channel)
        .server_reflection_info(request)
        .await
        .unwrap();
    let stream_end = tokio::spawn(async { stream.into_inner().message().await });

    rotate(
        &server_tokens,
        &server_secrets,
        &[SERVICE_TOKEN, NEXT_SERVICE_TOKEN],
    )
    .await;
    assert_eq!(caller_name().await, "trainer");
    rotate(
        &client_tokens,
        &client_secrets,
        &[NEXT_SERVICE_TOKEN, SERVICE_TOKEN],
    )
    .await;
    assert_eq!(caller_name().await, "trainer");
    assert!(!stream_end.is_finished());

    rotate(&server_tokens, &server_secrets, &[NEXT_SERVICE_TOKEN]).await;
    assert_eq!(caller_name().await, "trainer");
    let refusal = server
        .client(SERVICE_TOKEN, Tls::default())
        .caller()
        .await
        .unwrap_err();
    assert_eq!(refusal.code, Code::Unauthenticated);
    let ended = tokio::time::timeout(TEST_TIMEOUT, stream_end)
        .await
        .unwrap()
        .unwrap();
    assert_eq!(ended.unwrap_err().code(), tonic::Code::Unavailable);

    // The console acts for its visitors in this way, and must not lend them the service's token.
    let visitor = service.acting_as(None, "visitor").unwrap();
    assert_eq!(
        visitor.caller().await.unwrap_err().code,
        Code::Unauthenticated
    );
}
