//! Runs one test suite on every kind of store. Each cloud is configured by its usual variables.

use std::sync::Arc;

use object_store::path::Path;
use rotorwatch_domain::{Code, FarmId};
use tokio::net::{TcpListener, TcpStream};
use tokio_rustls::TlsAcceptor;

use super::{
    archives::archive_suite,
    pattern,
    servers::{AZURE_ACCOUNT, AZURE_KEY, Server, s3_objects, unused_address},
    variables,
};
use crate::{Location, Objects, backup::Archive, history::farm_folder};

async fn object_suite(objects: &Objects) {
    objects.ping().await.unwrap();
    assert!(objects.is_empty().await.unwrap());

    let artifact = objects.put_artifact(b"weights".to_vec()).await.unwrap();
    objects.require_artifact(&artifact).await.unwrap();
    assert_eq!(objects.artifact(&artifact).await.unwrap(), &b"weights"[..]);
    assert_eq!(objects.artifacts().await.unwrap()[0].checksum, artifact);
    objects.delete_artifact(&artifact).await.unwrap();
    objects.delete_artifact(&artifact).await.unwrap();
    assert_eq!(
        objects.require_artifact(&artifact).await.unwrap_err().code,
        Code::NotFound
    );
    assert_eq!(
        objects.artifact(&artifact).await.unwrap_err().code,
        Code::NotFound
    );

    let farm: FarmId = "north".parse().unwrap();
    let path = Path::from(format!("{}/rows/large", farm_folder(&farm)));
    let several_parts = pattern(6 << 20);
    objects.put(&path, pattern(1)).await.unwrap();
    objects.put(&path, several_parts.clone()).await.unwrap();
    assert!(objects.get(&path).await.unwrap() == several_parts);
    let parts = objects
        .get_ranges(&path, &[3..9, 5_242_000..5_243_000])
        .await
        .unwrap();
    let expected_parts = [
        several_parts.slice(3..9),
        several_parts.slice(5_242_000..5_243_000),
    ];
    assert!(parts == expected_parts);
    assert_eq!(objects.history_size(&farm).await.unwrap(), (1, 6 << 20));
    objects.delete_history(&farm).await.unwrap();
    assert!(objects.is_empty().await.unwrap());
}

#[tokio::test]
async fn the_suite_passes_on_a_folder() {
    let folder = tempfile::tempdir().unwrap();
    let objects = Objects::in_folder(folder.path()).unwrap();
    object_suite(&objects).await;
    archive_suite(Location::Folder(folder.path().to_owned()), objects).await;
}

#[tokio::test]
#[ignore = "needs s3s-fs"]
async fn the_suite_passes_on_s3_by_each_name_of_the_endpoint() {
    let server = Server::s3().await;
    let url = "s3://bucket/plant";
    let objects = s3_objects(url, &[("AWS_ENDPOINT_URL", &server.url())]);
    object_suite(&objects).await;
    archive_suite(url.parse().unwrap(), objects).await;

    let nowhere = format!("https://{}", unused_address());
    let by_short_name = s3_objects(url, &[("AWS_ENDPOINT", &server.url())]);
    by_short_name.ping().await.unwrap();
    let by_specific_name = s3_objects(
        url,
        &[
            ("AWS_ENDPOINT_URL_S3", &server.url()),
            ("AWS_ENDPOINT_URL", &nowhere),
        ],
    );
    by_specific_name.ping().await.unwrap();

    for (url, endpoint) in [("s3://no-such-bucket/plant", server.url()), (url, nowhere)] {
        let archive = Archive::new(
            url.parse().unwrap(),
            s3_objects(url, &[("AWS_ENDPOINT", &endpoint)]),
        );
        assert!(
            archive.newest().await.is_err(),
            "{url} must not pass for an empty archive"
        );
    }
}

#[tokio::test]
#[ignore = "needs azurite-blob"]
async fn the_suite_passes_on_azure_by_each_way_to_name_the_account() {
    let server = Server::azurite().await;
    let endpoint = format!("{}/{AZURE_ACCOUNT}", server.url());
    let open = |url: &str, settings: &[(&str, &str)]| {
        Objects::in_cloud(&url.parse().unwrap(), &variables(settings)).unwrap()
    };
    let url = "az://container/plant";
    let as_the_azure_cli = [
        ("AZURE_STORAGE_ACCOUNT", AZURE_ACCOUNT),
        ("AZURE_STORAGE_KEY", AZURE_KEY),
        ("AZURE_STORAGE_SERVICE_ENDPOINT", &endpoint),
    ];
    let objects = open(url, &as_the_azure_cli);
    object_suite(&objects).await;
    archive_suite(url.parse().unwrap(), objects).await;

    let as_object_store = [
        ("AZURE_STORAGE_ACCOUNT_NAME", AZURE_ACCOUNT),
        ("AZURE_STORAGE_ACCOUNT_KEY", AZURE_KEY),
        ("AZURE_STORAGE_ENDPOINT", &endpoint),
    ];
    open(url, &as_object_store).ping().await.unwrap();
    let connection =
        format!("AccountName={AZURE_ACCOUNT};AccountKey={AZURE_KEY};BlobEndpoint={endpoint};");
    open(url, &[("AZURE_STORAGE_CONNECTION_STRING", &connection)])
        .ping()
        .await
        .unwrap();

    let missing = "az://no-such-container/plant";
    let archive = Archive::new(missing.parse().unwrap(), open(missing, &as_the_azure_cli));
    assert!(archive.newest().await.is_err());
}

#[tokio::test]
async fn no_error_quotes_a_shared_access_signature() {
    let endpoint = format!("http://{}", unused_address());
    let settings = variables(&[
        ("AZURE_STORAGE_ACCOUNT", AZURE_ACCOUNT),
        ("AZURE_STORAGE_SAS_TOKEN", "sv=2022-11-02&sig=hush"),
        ("AZURE_STORAGE_ENDPOINT", &endpoint),
    ]);
    let objects = Objects::in_cloud(&"az://container".parse().unwrap(), &settings).unwrap();
    let path = Path::from("a");
    let (listed, put, put_in_parts, got, deleted) = tokio::join!(
        objects.ping(),
        objects.put(&path, pattern(1)),
        objects.put(&path, pattern(6 << 20)),
        objects.get(&path),
        objects.delete(&path),
    );
    for outcome in [listed, put, put_in_parts, got.map(drop), deleted] {
        let error = outcome.unwrap_err();
        assert!(
            error.code == Code::Unavailable && !error.message.contains("hush"),
            "{error}"
        );
    }
}

/// Creates a certificate authority. Returns its PEM, and an acceptor with a certificate for
/// 127.0.0.1 that the authority has signed.
fn private_authority() -> (String, TlsAcceptor) {
    let mut authority = rcgen::CertificateParams::default();
    authority.is_ca = rcgen::IsCa::Ca(rcgen::BasicConstraints::Unconstrained);
    authority
        .distinguished_name
        .push(rcgen::DnType::CommonName, "private authority");
    let authority =
        rcgen::CertifiedIssuer::self_signed(authority, rcgen::KeyPair::generate().unwrap())
            .unwrap();
    let key = rcgen::KeyPair::generate().unwrap();
    let names = rcgen::CertificateParams::new(["127.0.0.1".to_owned()]).unwrap();
    let certificate = names.signed_by(&key, &authority).unwrap();
    crate::cloud::install_crypto_provider();
    let provider = rustls::crypto::CryptoProvider::get_default()
        .unwrap()
        .clone();
    let settings = rustls::ServerConfig::builder_with_provider(provider)
        .with_safe_default_protocol_versions()
        .unwrap()
        .with_no_client_auth()
        .with_single_cert(
            vec![certificate.der().clone()],
            key.serialize_der().try_into().unwrap(),
        );
    (
        authority.pem(),
        TlsAcceptor::from(Arc::new(settings.unwrap())),
    )
}

#[tokio::test]
#[ignore = "needs s3s-fs"]
async fn a_private_authority_is_trusted_only_if_the_bundle_has_it() {
    let server = Server::s3().await;
    let (authority, acceptor) = private_authority();
    let (other_authority, _) = private_authority();
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let endpoint = format!("https://{}", listener.local_addr().unwrap());
    let plain_address = server.address;
    tokio::spawn(async move {
        while let Ok((client, _)) = listener.accept().await {
            let handshake = acceptor.accept(client);
            tokio::spawn(async move {
                let mut plain = TcpStream::connect(plain_address).await?;
                tokio::io::copy_bidirectional(&mut handshake.await?, &mut plain).await
            });
        }
    });
    let bundle = tempfile::NamedTempFile::new().unwrap();
    let settings = [
        ("AWS_ENDPOINT_URL", endpoint.as_str()),
        ("AWS_CA_BUNDLE", bundle.path().to_str().unwrap()),
    ];

    std::fs::write(&bundle, &other_authority).unwrap();
    let refusal = s3_objects("s3://bucket", &settings)
        .ping()
        .await
        .unwrap_err();
    assert!(refusal.message.contains("certificate"), "{refusal}");

    std::fs::write(&bundle, other_authority + &authority).unwrap();
    let objects = s3_objects("s3://bucket", &settings);
    let artifact = objects.put_artifact(b"weights".to_vec()).await.unwrap();
    assert_eq!(objects.artifact(&artifact).await.unwrap(), &b"weights"[..]);
}
