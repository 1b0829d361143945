//! Test support: dummy tokens, a fake keyring, a certificate authority and a log capture.

use std::{
    io,
    sync::{Arc, Mutex},
    time::Duration,
};

use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair};
use rotorwatch_domain::{AccessRole, Checksum, Grant, Result, Timestamp, Token};
use tracing::subscriber::DefaultGuard;

use crate::{Keyring, fingerprint, rotating::POLL_INTERVAL};

pub(crate) const SERVICE_TOKEN: &str = "dummy-secret-of-the-services-0123456789";
pub(crate) const NEXT_SERVICE_TOKEN: &str = "dummy-secret-of-the-services-9876543210";

/// Waits for several polls of rotating files. Call it with tokio's clock paused.
pub(crate) async fn wait_for_polls() {
    tokio::time::sleep(5 * POLL_INTERVAL).await;
}

pub(crate) fn viewer_token(name: &str) -> Token {
    Token {
        grant: Grant {
            name: name.parse().unwrap(),
            role: AccessRole::Viewer,
            farms: Vec::new(),
        },
        created_at: Timestamp::now(),
        created_by: "tester".to_owned(),
        expires_at: None,
        revoked_at: None,
        revoked_by: None,
    }
}

/// A keyring with one token, whose secret is its name.
pub(crate) struct FakeKeyring(Mutex<KeyringState>);

struct KeyringState {
    token: Option<Token>,
    delay: Duration,
    lookups: usize,
}

impl FakeKeyring {
    pub(crate) fn with_viewer(name: &str) -> Arc<Self> {
        let state = KeyringState {
            token: Some(viewer_token(name)),
            delay: Duration::ZERO,
            lookups: 0,
        };
        Arc::new(Self(Mutex::new(state)))
    }

    pub(crate) fn revoke(&self) {
        self.0.lock().unwrap().token = None;
    }

    pub(crate) fn answer_after(&self, delay: Duration) {
        self.0.lock().unwrap().delay = delay;
    }

    pub(crate) fn lookups(&self) -> usize {
        self.0.lock().unwrap().lookups
    }
}

#[tonic::async_trait]
impl Keyring for FakeKeyring {
    async fn token(&self, wanted: &Checksum) -> Result<Option<Token>> {
        self.0.lock().unwrap().lookups += 1;
        let delay = self.0.lock().unwrap().delay;
        tokio::time::sleep(delay).await;
        let token = self.0.lock().unwrap().token.clone();
        Ok(token.filter(|token| fingerprint(&token.grant.name.to_string()) == *wanted))
    }
}

/// A certificate authority.
pub(crate) struct Authority(CertifiedIssuer<'static, KeyPair>);

impl Authority {
    pub(crate) fn new(name: &str) -> Self {
        let mut parameters = CertificateParams::default();
        parameters.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
        parameters.distinguished_name.push(DnType::CommonName, name);
        Self(CertifiedIssuer::self_signed(parameters, KeyPair::generate().unwrap()).unwrap())
    }

    pub(crate) fn pem(&self) -> String {
        self.0.pem()
    }

    /// Issues a certificate for 127.0.0.1. Returns the certificate and its key, as PEM.
    pub(crate) fn issue(&self) -> (String, String) {
        let key = KeyPair::generate().unwrap();
        let parameters = CertificateParams::new(["127.0.0.1".to_owned()]).unwrap();
        let certificate = parameters.signed_by(&key, &self.0).unwrap();
        (certificate.pem(), key.serialize_pem())
    }
}

/// Captures the lines that this thread logs, until it is dropped.
pub(crate) struct Log {
    text: LogText,
    _subscription: DefaultGuard,
}

#[derive(Clone, Default)]
struct LogText(Arc<Mutex<Vec<u8>>>);

impl Log {
    pub(crate) fn capture() -> Self {
        // With only one subscriber, tracing asks the thread that first reaches a log line whether
        // that line is wanted, and keeps the answer for all threads. A second, global subscriber
        // makes it ask them all.
        let _ = tracing::subscriber::set_global_default(tracing_subscriber::registry());
        let text = LogText::default();
        let writer = text.clone();
        let subscriber = tracing_subscriber::fmt()
            .with_max_level(tracing::Level::DEBUG)
            .with_ansi(false)
            .with_writer(move || writer.clone())
            .finish();
        Self {
            text,
            _subscription: tracing::subscriber::set_default(subscriber),
        }
    }

    pub(crate) fn lines_with(&self, part: &str) -> Vec<String> {
        let text = String::from_utf8(self.text.0.lock().unwrap().clone()).unwrap();
        text.lines()
            .filter(|line| line.contains(part))
            .map(str::to_owned)
            .collect()
    }
}

impl io::Write for LogText {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.lock().unwrap().write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
