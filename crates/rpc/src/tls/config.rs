//! Builds rustls configurations from PEM certificates.

use std::sync::Arc;

use rotorwatch_domain::{Error, Result};
use rustls::{
    ClientConfig, RootCertStore, ServerConfig,
    crypto::CryptoProvider,
    pki_types::{CertificateDer, PrivateKeyDer, pem::PemObject},
    server::WebPkiClientVerifier,
    sign::CertifiedKey,
};

use super::Tls;
use crate::Rotating;

/// The name of HTTP/2 in a handshake's negotiation of the protocol (ALPN).
pub(super) const HTTP2: &[u8] = b"h2";
const HTTP1: &[u8] = b"http/1.1";
const UNUSABLE_IDENTITY: &str = "the TLS certificate and key cannot be used";

/// A rustls configuration that is rebuilt whenever the certificates have changed.
pub(super) struct Renewing<C> {
    certificates: Rotating<Tls>,
    build: fn(&Tls) -> Result<C>,
    built_from: Arc<Tls>,
    config: Arc<C>,
}

impl<C> Renewing<C> {
    pub(super) fn new(tls: &Tls, build: fn(&Tls) -> Result<C>) -> Result<Self> {
        let certificates = tls
            .renewals
            .clone()
            .unwrap_or_else(|| Rotating::fixed(tls.clone()));
        let built_from = certificates.current();
        let config = Arc::new(build(&built_from)?);
        Ok(Self {
            certificates,
            build,
            built_from,
            config,
        })
    }

    /// The configuration for the latest certificates, or the previous one if they cannot be used.
    pub(super) fn current(&mut self) -> Arc<C> {
        let latest = self.certificates.current();
        if !Arc::ptr_eq(&latest, &self.built_from) {
            match (self.build)(&latest) {
                Ok(config) => self.config = Arc::new(config),
                Err(error) => tracing::warn!(%error, "TLS goes on with the former certificates"),
            }
            self.built_from = latest;
        }
        self.config.clone()
    }
}

/// The server configuration for gRPC and JSON calls. A client certificate is optional, but one that
/// is presented must be valid.
pub(super) fn grpc_server(tls: &Tls) -> Result<ServerConfig> {
    let mut config = server(tls, tls.authority.as_deref())?;
    config.alpn_protocols = vec![HTTP2.to_vec(), HTTP1.to_vec()];
    Ok(config)
}

/// The server configuration for web pages. It asks for no client certificate, because a browser
/// would prompt its user for one.
pub(super) fn web_server(tls: &Tls) -> Result<ServerConfig> {
    server(tls, None)
}

fn server(tls: &Tls, client_authority: Option<&str>) -> Result<ServerConfig> {
    let verifier = match client_authority {
        Some(pem) => {
            WebPkiClientVerifier::builder_with_provider(parse_authorities(pem)?.into(), provider())
                .allow_unauthenticated()
                .build()
                .map_err(Error::invalid_from)?
        }
        None => WebPkiClientVerifier::no_client_auth(),
    };
    let (chain, key) =
        parse_identity(tls)?.ok_or_else(|| Error::invalid("a TLS server needs a certificate"))?;
    ServerConfig::builder_with_provider(provider())
        .with_safe_default_protocol_versions()
        .map_err(Error::internal_from)?
        .with_client_cert_verifier(verifier)
        .with_single_cert(chain, key)
        .map_err(unusable_identity)
}

pub(super) fn grpc_client(tls: &Tls) -> Result<ClientConfig> {
    let roots = match &tls.authority {
        Some(pem) => parse_authorities(pem)?,
        None => system_authorities()?,
    };
    let builder = ClientConfig::builder_with_provider(provider())
        .with_safe_default_protocol_versions()
        .map_err(Error::internal_from)?
        .with_root_certificates(roots);
    let mut config = match parse_identity(tls)? {
        Some((chain, key)) => builder
            .with_client_auth_cert(chain, key)
            .map_err(unusable_identity)?,
        None => builder.with_no_client_auth(),
    };
    config.alpn_protocols = vec![HTTP2.to_vec()];
    Ok(config)
}

/// Refuses a damaged chain or key, and a key that does not belong to the certificate.
pub(super) fn check_identity(tls: &Tls) -> Result<()> {
    if let Some((chain, key)) = parse_identity(tls)? {
        CertifiedKey::from_der(chain, key, &provider()).map_err(unusable_identity)?;
    }
    Ok(())
}

pub(super) fn parse_authorities(pem: &str) -> Result<RootCertStore> {
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(parse_certificates(pem)?);
    if roots.is_empty() {
        return Err(Error::invalid(
            "no certificate of the TLS authority can be read",
        ));
    }
    Ok(roots)
}

fn system_authorities() -> Result<RootCertStore> {
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
    if roots.is_empty() {
        return Err(Error::invalid(
            "the system trusts no certificate authority; pass --tls-ca",
        ));
    }
    Ok(roots)
}

fn parse_identity(
    tls: &Tls,
) -> Result<Option<(Vec<CertificateDer<'static>>, PrivateKeyDer<'static>)>> {
    let Some((chain, key)) = &tls.identity else {
        return Ok(None);
    };
    let chain = parse_certificates(chain).map_err(|error| error.at(UNUSABLE_IDENTITY))?;
    // The parser's error is dropped, because it can quote a line of the key.
    let key = PrivateKeyDer::from_pem_slice(key.reveal().as_bytes())
        .map_err(|_| Error::invalid("the key is not sound PEM").at(UNUSABLE_IDENTITY))?;
    Ok(Some((chain, key)))
}

fn parse_certificates(pem: &str) -> Result<Vec<CertificateDer<'static>>> {
    let parsed: Result<Vec<_>, _> = CertificateDer::pem_slice_iter(pem.as_bytes()).collect();
    // The parser's error is dropped, because it can quote a key that is in the same file.
    parsed.map_err(|_| Error::invalid("a certificate is cut short, or is not sound PEM"))
}

fn unusable_identity(error: rustls::Error) -> Error {
    Error::invalid_from(error).at(UNUSABLE_IDENTITY)
}

#[allow(
    deprecated,
    reason = "ring lacks post-quantum key exchange, but builds quickly with a C compiler alone"
)]
fn provider() -> Arc<CryptoProvider> {
    Arc::new(rustls::crypto::ring::default_provider())
}
