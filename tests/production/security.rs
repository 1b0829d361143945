//! Exposure, TLS, a token's life, and the limits.

use futures::{StreamExt, TryStreamExt};
use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, IsCa, KeyPair};
use rotorwatch_domain::*;
use rotorwatch_proto::v1::{self, registry_service_client::RegistryServiceClient};
use rotorwatch_rpc::{Detector, Dialer};

use super::{cluster::*, rows, until};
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
        assert!(
            rotorwatch(&folder, &format!("serve {flags}"))
                .fails()
                .contains("--allow-unauthenticated"),
            "{flags}"
        );
    }
    let weak = rotorwatch(&folder, "serve --listen 127.0.0.1:0 --service-token hush").fails();
    assert!(
        weak.contains("at least 32") && !weak.contains("hush"),
        "{weak}"
    );
}

/// Writes `<name>-ca.pem`, and `<name>.pem` and `<name>.key` for localhost.
pub(crate) fn certificates(folder: &std::path::Path, name: &str) {
    let mut authority = CertificateParams::default();
    authority.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
    authority
        .distinguished_name
        .push(rcgen::DnType::CommonName, name);
    let authority = CertifiedIssuer::self_signed(authority, KeyPair::generate().unwrap()).unwrap();
    let key = KeyPair::generate().unwrap();
    let own = CertificateParams::new(["localhost".to_owned()])
        .unwrap()
        .signed_by(&key, &authority)
        .unwrap();
    for (end, text) in [
        ("-ca.pem", authority.pem()),
        (".pem", own.pem()),
        (".key", key.serialize_pem()),
    ] {
        std::fs::write(folder.join(format!("{name}{end}")), text).unwrap();
    }
}

#[test]
fn under_mutual_tls_a_user_needs_a_token_and_a_service_a_certificate_too() {
    let folder = with_state("tls", &EARLY);
    ["ours", "theirs"]
        .iter()
        .for_each(|name| certificates(&folder, name));
    let ours = "--tls-ca ours-ca.pem --tls-cert ours.pem --tls-key ours.key";
    let server = Server::start(
        &folder,
        "all",
        &format!("--data-dir state {ours} --service-token {SERVICE_TOKEN}"),
    );
    let url = server.url.replace("127.0.0.1", "localhost");
    let client = |line: &str, url: &str, token: &str| {
        rotorwatch(&folder, &format!("{line} --server {url} --token {token}"))
    };
    let token = client(
        &format!("tokens create ann --role operator {ours}"),
        &url,
        SERVICE_TOKEN,
    )
    .succeeds();
    write(&folder.join("rows.csv"), Period::new(day(1), day(2)));
    client("import rows.csv --wait --tls-ca ours-ca.pem", &url, &token).succeeds();

    let theirs = "--tls-ca ours-ca.pem --tls-cert theirs.pem --tls-key theirs.key";
    let refused = [
        (
            "--tls-ca ours-ca.pem",
            url.clone(),
            SERVICE_TOKEN,
            "only with a client certificate",
        ),
        (theirs, url.clone(), SERVICE_TOKEN, "cannot reach"),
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
    let cluster = Cluster::start("tokens", false, "").await;
    let farm = &"north".parse().unwrap();
    cluster
        .registry
        .put_farm(farm, rotorwatch_simulate::signals(), None)
        .await
        .unwrap();
    let token = cluster
        .client(
            0,
            "tokens create ann --role operator --farm north --expires 1h",
        )
        .succeeds();
    assert!(
        cluster
            .client(0, "tokens create ann --role viewer")
            .fails()
            .contains("has a token")
    );
    assert!(
        cluster
            .client(0, "tokens create bob --role service")
            .fails()
            .contains("viewer, ingest, operator or admin")
    );
    let database = String::from_utf8_lossy(
        &std::fs::read(cluster.folder.join("registry/registry/db")).unwrap(),
    )
    .into_owned();
    assert!(database.contains("ann") && !database.contains(token.trim()));

    let dialer = Dialer {
        token: Some(Secret::new(&token)),
        ..Dialer::default()
    };
    let detector = Detector::new(
        &cluster.processes["detector-0"].address.parse().unwrap(),
        &dialer,
    )
    .unwrap();
    detector
        .ingest(farm, rows(Period::new(day(0), day(1))))
        .await
        .unwrap();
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

    streams.truncate(1);
    cluster.client(0, "tokens revoke ann").succeeds();
    let ended = tokio::time::timeout(PATIENCE, streams[0].try_next())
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
    let folder = with_state("limits", &EARLY);
    let metrics = super::outside::free_address();
    let server = Server::start(
        &folder,
        "all",
        &format!("--data-dir state --metrics {metrics}"),
    );
    let request = v1::GetFarmRequest {
        farm: "x".repeat(rotorwatch_rpc::MAX_MESSAGE_BYTES),
    };
    let status = RegistryServiceClient::connect(server.url.clone())
        .await
        .unwrap()
        .get_farm(request)
        .await
        .unwrap_err();
    assert!(
        status.code() == tonic::Code::OutOfRange && status.message().contains("16777216"),
        "{status}"
    );

    let detector = server.detector();
    let farm = &"farm".parse().unwrap();
    let endless = rows(Period::new(day(1), day(2)))
        .take(1)
        .chain(futures::stream::pending());
    assert!(
        tokio::time::timeout(
            std::time::Duration::from_millis(500),
            detector.ingest(farm, endless)
        )
        .await
        .is_err()
    );
    let ended = async || {
        get(&format!("http://{metrics}/metrics"))
            .await
            .1
            .contains(r#"calls_total{method="Ingest""#)
    };
    until("the call has ended", ended).await;
    alarms(&detector, farm).await;
    assert_whole(&detector, farm, day(1)).await;
}
