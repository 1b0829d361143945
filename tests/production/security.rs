//! Listening beyond loopback, TLS, a token's life cycle, and the limits on requests.

use futures::{StreamExt, TryStreamExt};
use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, IsCa, KeyPair};
use rotorwatch_domain::*;
use rotorwatch_proto::v1::{self, registry_service_client::RegistryServiceClient};
use rotorwatch_rpc::{Detector, Dialer};

use super::{cluster::*, row_stream, wait_until};
use crate::{binary::*, farm::*};

#[test]
fn listening_beyond_loopback_without_authentication_is_refused() {
    let folder = folder("exposed");
    for flags in [
        "--listen 0.0.0.0:0",
        "--listen [::]:0",
        "--listen 127.0.0.1:0 --metrics 0.0.0.0:0",
        "--listen 127.0.0.1:0 --console 0.0.0.0:0",
    ] {
        let error = rotorwatch(&folder, &format!("serve {flags}")).fails();
        assert!(error.contains("--allow-unauthenticated"), "{flags}");
    }

    let error = rotorwatch(&folder, "serve --listen 127.0.0.1:0 --service-token hush").fails();
    assert!(
        error.contains("at least 32") && !error.contains("hush"),
        "{error}"
    );
}

/// Writes `<name>-ca.pem`, and `<name>.pem` and `<name>.key` for localhost.
pub(crate) fn write_certificates(folder: &std::path::Path, name: &str) {
    let mut authority = CertificateParams::default();
    authority.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
    authority
        .distinguished_name
        .push(rcgen::DnType::CommonName, name);
    let authority = CertifiedIssuer::self_signed(authority, KeyPair::generate().unwrap()).unwrap();
    let key = KeyPair::generate().unwrap();
    let certificate = CertificateParams::new(["localhost".to_owned()])
        .unwrap()
        .signed_by(&key, &authority)
        .unwrap();
    for (suffix, text) in [
        ("-ca.pem", authority.pem()),
        (".pem", certificate.pem()),
        (".key", key.serialize_pem()),
    ] {
        std::fs::write(folder.join(format!("{name}{suffix}")), text).unwrap();
    }
}

#[test]
fn under_mutual_tls_a_user_needs_a_token_and_a_service_a_certificate_too() {
    let folder = with_state("tls", &EARLY_RUN);
    write_certificates(&folder, "ours");
    write_certificates(&folder, "theirs");
    let trusted_flags = "--tls-ca ours-ca.pem --tls-cert ours.pem --tls-key ours.key";
    let server = Server::start(
        &folder,
        "all",
        &format!("--data-dir state {trusted_flags} --service-token {SERVICE_TOKEN}"),
    );
    let url = server.url.replace("127.0.0.1", "localhost");
    let client = |line: &str, url: &str, token: &str| {
        rotorwatch(&folder, &format!("{line} --server {url} --token {token}"))
    };
    let create = format!("tokens create ann --role operator {trusted_flags}");
    let token = client(&create, &url, SERVICE_TOKEN).succeeds();

    // A user needs no client certificate.
    write_rows(&folder.join("rows.csv"), Period::new(day(1), day(2)));
    client("import rows.csv --wait --tls-ca ours-ca.pem", &url, &token).succeeds();

    let untrusted_flags = "--tls-ca ours-ca.pem --tls-cert theirs.pem --tls-key theirs.key";
    let refused = [
        (
            "--tls-ca ours-ca.pem",
            url.clone(),
            SERVICE_TOKEN,
            "only with a client certificate",
        ),
        (untrusted_flags, url.clone(), SERVICE_TOKEN, "cannot reach"),
        (
            "--tls-ca theirs-ca.pem",
            url.clone(),
            &token,
            "UnknownIssuer",
        ),
        (
            "--tls-ca ours-ca.pem",
            server.url.clone(),
            &token,
            "not valid for name",
        ),
        ("", url.replace("https", "http"), &token, "cannot reach"),
        (
            "--tls-ca ours.key",
            url.clone(),
            &token,
            "ours.key: it holds no certificate",
        ),
    ];
    for (flags, url, token, cause) in refused {
        let error = client(&format!("farms list {flags}"), &url, token).fails();
        assert!(error.contains(cause), "{flags}: {error}");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_token_is_stored_hashed_has_a_limit_of_streams_and_ends_everywhere_when_revoked() {
    let cluster = Cluster::start("tokens", Backend::Local, "").await;
    let farm = &"north".parse().unwrap();
    cluster
        .registry
        .put_farm(farm, rotorwatch_simulate::signals(), None)
        .await
        .unwrap();
    let create = "tokens create ann --role operator --farm north --expires 1h";
    let token = cluster.client(0, create).succeeds();
    let error = cluster.client(0, "tokens create ann --role viewer").fails();
    assert!(error.contains("has a token"), "{error}");
    let error = cluster
        .client(0, "tokens create bob --role service")
        .fails();
    assert!(
        error.contains("viewer, ingest, operator or admin"),
        "{error}"
    );

    // The database has the token's name, but not the token.
    let database = std::fs::read(cluster.folder.join("registry/registry/db")).unwrap();
    let database = String::from_utf8_lossy(&database);
    assert!(database.contains("ann") && !database.contains(token.trim()));

    let dialer = Dialer {
        token: Some(Secret::new(&token)),
        ..Dialer::default()
    };
    let address = &cluster.processes["detector-0"].address;
    let detector = Detector::new(&address.parse().unwrap(), &dialer).unwrap();
    detector
        .ingest(farm, row_stream(Period::new(day(0), day(1))))
        .await
        .unwrap();

    // Open streams until one is refused.
    let mut streams = Vec::new();
    let refusal = loop {
        match detector.watch_alarms(Some(farm), &Cursor::default()).await {
            Ok(stream) if streams.len() < 300 => streams.push(stream),
            other => break other.err().unwrap(),
        }
    };
    assert!(
        refusal.code == Code::Exhausted && (255..=256).contains(&streams.len()),
        "{refusal}"
    );

    // Revoking the token ends its open stream, and refuses its next call.
    streams.truncate(1);
    cluster.client(0, "tokens revoke ann").succeeds();
    let ended = tokio::time::timeout(TIMEOUT, streams[0].try_next())
        .await
        .unwrap();
    assert_eq!(ended.unwrap_err().code, Code::Unauthenticated);
    assert_eq!(
        detector.statuses(farm).await.unwrap_err().code,
        Code::Unauthenticated
    );
    assert_eq!(
        cluster.client(0, "tokens list").json()[0]["revoked_by"],
        "tester"
    );
}

#[tokio::test]
async fn a_message_that_is_too_large_is_refused_and_an_upload_that_breaks_off_stores_nothing() {
    let folder = with_state("limits", &EARLY_RUN);
    let metrics = super::outside::free_address();
    let server = Server::start(
        &folder,
        "all",
        &format!("--data-dir state --metrics {metrics}"),
    );
    let request = v1::GetFarmRequest {
        farm: "x".repeat(rotorwatch_rpc::MAX_MESSAGE_BYTES),
    };
    let mut registry = RegistryServiceClient::connect(server.url.clone())
        .await
        .unwrap();
    let status = registry.get_farm(request).await.unwrap_err();
    assert!(
        status.code() == tonic::Code::OutOfRange && status.message().contains("16777216"),
        "{status}"
    );

    // Send one turbine's rows, and drop the call while it waits for more.
    let detector = server.detector();
    let farm = &"farm".parse().unwrap();
    let endless = row_stream(Period::new(day(1), day(2)))
        .take(1)
        .chain(futures::stream::pending());
    let upload = detector.ingest(farm, endless);
    let outcome = tokio::time::timeout(std::time::Duration::from_millis(500), upload).await;
    assert!(outcome.is_err());

    let has_ended = async || {
        let (_, text) = get(&format!("http://{metrics}/metrics")).await;
        text.contains(r#"calls_total{method="Ingest""#)
    };
    wait_until("the call has ended", has_ended).await;
    await_alarms(&detector, farm).await;
    assert_rows_intact(&detector, farm, day(1)).await;
}
