//! Certificates, service tokens and webhook secrets, replaced while the binary runs.

use std::{
    path::Path,
    sync::{Arc, Mutex},
};

use axum::http::{HeaderMap, StatusCode};
use hmac::{Hmac, KeyInit, Mac};
use rotorwatch_domain::{Period, hexadecimal};

use super::{
    cluster::SERVICE_TOKEN, outside::free_address, security::write_certificates, wait_until,
};
use crate::{binary::*, farm::*};

const NEXT_SERVICE_TOKEN: &str = "dummy-secret-of-the-services-9876543210";
const OLD_SECRET: &str = "dummy-secret-of-a-webhook-1";
const NEW_SECRET: &str = "dummy-secret-of-a-webhook-2";

fn read(folder: &Path, name: &str) -> String {
    std::fs::read_to_string(folder.join(name)).unwrap()
}

/// Copies the certificates called `name` to the `live` files, which the server reads.
fn install_certificates(folder: &Path, name: &str) {
    for ending in ["-ca.pem", ".pem", ".key"] {
        let source = folder.join(format!("{name}{ending}"));
        std::fs::copy(source, folder.join(format!("live{ending}"))).unwrap();
    }
}

async fn until_logged(folder: &Path, service: &str, text: &str, times: usize) {
    let is_logged = async || {
        let log = read(folder, &format!("{service}.log"));
        log.matches(text).count() >= times
    };
    wait_until(&format!("{service} logs {text:?}"), is_logged).await;
}

/// Whether a browser that trusts only the authority of `name` gets a page from the console.
async fn console_is_trusted(folder: &Path, console: &str, name: &str) -> bool {
    #[allow(deprecated, reason = "it is the provider that the binary has")]
    let _ = rustls::crypto::ring::default_provider().install_default();
    let authority =
        reqwest::Certificate::from_pem(read(folder, &format!("{name}-ca.pem")).as_bytes());
    let browser = reqwest::Client::builder()
        .no_proxy()
        .tls_certs_only([authority.unwrap()])
        .build()
        .unwrap();
    browser
        .get(format!("{console}/style.css"))
        .send()
        .await
        .is_ok()
}

#[tokio::test(flavor = "multi_thread")]
async fn grpc_and_the_console_take_up_new_certificates_and_pass_over_a_key_that_does_not_match() {
    let folder = folder("rotate-certificates");
    write_certificates(&folder, "old");
    write_certificates(&folder, "new");
    install_certificates(&folder, "old");
    let flags = "--data-dir state --tls-ca live-ca.pem --tls-cert live.pem --tls-key live.key";
    let server = Server::start(
        &folder,
        "all",
        &format!("{flags} --service-token {SERVICE_TOKEN}"),
    );
    let console = server.console().replace("127.0.0.1", "localhost");
    let url = server.url.replace("127.0.0.1", "localhost");
    let list_farms = |name: &str| {
        let tls = format!("--tls-ca {name}-ca.pem --tls-cert {name}.pem --tls-key {name}.key");
        rotorwatch(
            &folder,
            &format!("farms list {tls} --server {url} --token {SERVICE_TOKEN}"),
        )
    };

    // A key that does not match the certificate is ignored.
    std::fs::copy(folder.join("new.key"), folder.join("live.key")).unwrap();
    until_logged(&folder, "all", "the new certificates cannot be used", 1).await;
    list_farms("old").succeeds();
    assert!(console_is_trusted(&folder, &console, "old").await);

    install_certificates(&folder, "new");
    until_logged(&folder, "all", "the certificates have changed", 1).await;
    list_farms("new").succeeds();
    let error = list_farms("old").fails();
    assert!(error.contains("UnknownIssuer"), "{error}");
    assert!(console_is_trusted(&folder, &console, "new").await);
    assert!(!console_is_trusted(&folder, &console, "old").await);
}

#[tokio::test(flavor = "multi_thread")]
async fn services_that_run_apart_follow_their_file_of_tokens() {
    const IGNORED_TOKEN: &str = "dummy-secret-that-the-file-overrides-0123";
    let folder = folder("rotate-tokens");
    std::fs::write(folder.join("tokens"), SERVICE_TOKEN).unwrap();
    let detector_address = free_address();
    let flags = format!(
        "--objects objects --detector-url {detector_address} --inference-url {} \
         --service-token-file tokens --service-token {IGNORED_TOKEN}",
        free_address()
    );
    let registry = Server::start(&folder, "registry", &format!("{flags} --data-dir registry"));
    let detector_flags = format!(
        "{flags} --data-dir detector --listen {detector_address} --registry-url {}",
        registry.url
    );
    let detector = Server::start(&folder, "detector", &detector_flags);
    let client =
        |line: &str| registry.command(&folder, &format!("{line} --detector-url {}", detector.url));
    let error = client(&format!("farms list --token {IGNORED_TOKEN}")).fails();
    assert!(error.contains("unknown"), "{error}");

    // Add the next token, put it first, and then remove the old one.
    let steps = [
        format!("{SERVICE_TOKEN}\n{NEXT_SERVICE_TOKEN}\n"),
        format!("{NEXT_SERVICE_TOKEN}\n{SERVICE_TOKEN}\n"),
        format!("{NEXT_SERVICE_TOKEN}\n"),
    ];
    for (step, lines) in steps.iter().enumerate() {
        std::fs::write(folder.join("tokens"), lines).unwrap();
        for service in ["registry", "detector"] {
            let message = "the service tokens have changed";
            until_logged(&folder, service, message, step + 1).await;
        }
        // The detector has not seen this token, so it must ask the registry, using its service
        // token.
        let create = format!("tokens create admin-{step} --role admin --token-file tokens");
        let token = client(&create).succeeds();
        client(&format!("webhooks list --token {token}")).succeeds();
    }

    let error = client(&format!("webhooks list --token {SERVICE_TOKEN}")).fails();
    assert!(error.contains("unknown"), "{error}");
    let audited_changes = async || {
        let audit = client("audit --by registry --token-file tokens").json();
        let entries = audit.as_array().unwrap();
        assert!(!audit.to_string().contains("dummy-secret"));
        entries
            .iter()
            .filter(|entry| entry["deed"] == "change_service_tokens")
            .count()
    };
    wait_until("each step is in the audit log", async || {
        audited_changes().await == steps.len()
    })
    .await;
    for log in ["registry.log", "detector.log"] {
        assert!(!read(&folder, log).contains("dummy-secret"));
    }
}

/// A webhook's receiver as the first release describes it: it compares `Rotorwatch-Signature`
/// whole, under its one secret.
struct Receiver {
    secret: &'static str,
    refusals: usize,
    /// The steps that it accepted, in order.
    accepted: Vec<AcceptedStep>,
}

struct AcceptedStep {
    step: String,
    /// The number of signatures in the `Rotorwatch-Signatures` header.
    signature_count: usize,
}

impl Receiver {
    /// Returns the webhook's URL, and the receiver.
    async fn start(secret: &'static str) -> (String, Arc<Mutex<Self>>) {
        let receiver = Arc::new(Mutex::new(Self {
            secret,
            refusals: 0,
            accepted: Vec::new(),
        }));
        let shared = receiver.clone();
        let handler = move |headers: HeaderMap, body: String| async move {
            shared.lock().unwrap().receive(&headers, &body)
        };
        let routes = axum::Router::new().route("/alarms", axum::routing::post(handler));
        let socket = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
        let url = format!("http://{}/alarms", socket.local_addr().unwrap());
        tokio::spawn(async { axum::serve(socket, routes).await });
        (url, receiver)
    }

    fn receive(&mut self, headers: &HeaderMap, body: &str) -> StatusCode {
        let header = |name: &str| headers[name].to_str().unwrap();
        let mut mac = Hmac::<sha2::Sha256>::new_from_slice(self.secret.as_bytes()).unwrap();
        mac.update(format!("{}.{body}", header("rotorwatch-timestamp")).as_bytes());
        let expected = format!("sha256={}", hexadecimal(&mac.finalize().into_bytes()));
        if header("rotorwatch-signature") != expected {
            self.refusals += 1;
            return StatusCode::UNAUTHORIZED;
        }

        let signatures: Vec<&str> = header("rotorwatch-signatures").split(',').collect();
        assert!(signatures.contains(&expected.as_str()));
        let delivery: serde_json::Value = serde_json::from_str(body).unwrap();
        self.accepted.push(AcceptedStep {
            step: delivery["step"].as_str().unwrap().to_owned(),
            signature_count: signatures.len(),
        });
        StatusCode::OK
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_receiver_with_one_secret_misses_nothing_in_a_rotation_and_the_severity_is_kept() {
    let folder = with_state("rotate-webhook", &EARLY_RUN);
    write_rows(&folder.join("rows.csv"), Period::new(day(1), day(16)));
    let server = Server::start(&folder, "all", "--data-dir state");
    let run = |line: &str| server.command(&folder, line).succeeds();
    run("import rows.csv --wait");
    let alarms = server.command(&folder, "alarms list --open").json();
    let alarm = alarms[0]["id"].as_str().unwrap();
    let (url, receiver) = Receiver::start(OLD_SECRET).await;
    // Waits until the receiver has accepted a step, and returns the number of its signatures.
    let signatures_of = async |step: &str| {
        let signature_count = || {
            let receiver = receiver.lock().unwrap();
            let accepted = receiver
                .accepted
                .iter()
                .find(|accepted| accepted.step == step)?;
            Some(accepted.signature_count)
        };
        wait_until(&format!("the step {step} is accepted"), async || {
            signature_count().is_some()
        })
        .await;
        signature_count().unwrap()
    };

    // The secret is rotated while the receiver has only the old one.
    run(&format!(
        "webhooks add {url} --secret {OLD_SECRET} --min-severity info"
    ));
    let output = run(&format!("webhooks add {url} --secret {NEW_SECRET}"));
    assert!(output.contains("of info and above"));
    assert_eq!(
        server.command(&folder, "webhooks list").json()[0]["min_severity"],
        "info"
    );
    run(&format!("alarms ack {alarm}"));
    assert_eq!(signatures_of("acknowledged").await, 2);
    assert_eq!(receiver.lock().unwrap().refusals, 1);

    // The receiver changes to the new secret, and refuses nothing more.
    receiver.lock().unwrap().secret = NEW_SECRET;
    run(&format!("alarms close {alarm} --verdict confirmed"));
    assert_eq!(signatures_of("closed").await, 2);
    assert_eq!(receiver.lock().unwrap().refusals, 1);

    // Once the overlap is ended, only the new secret signs.
    run(&format!(
        "webhooks add {url} --secret {NEW_SECRET} --overlap-hours 0"
    ));
    run(&format!("alarms reopen {alarm}"));
    assert_eq!(signatures_of("reopened").await, 1);
}
