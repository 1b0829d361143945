//! A Helm release's certificate authority, and the one certificate that all its pods present.

use anyhow::{Context, Result};
use jiff::{ToSpan, civil::Date};
use rcgen::{
    BasicConstraints, CertificateParams, DnType, ExtendedKeyUsagePurpose, IsCa, Issuer, KeyPair,
    KeyUsagePurpose,
};
use rotorwatch_domain::{Secret, Timestamp, hexadecimal};

const VALID_YEARS: i64 = 10;
/// This many bytes of an authority's public key go in its name, to distinguish it from other
/// authorities in a bundle.
const KEY_BYTES_IN_NAME: usize = 8;

/// A certificate authority. Only its key is needed to recreate it, because its name is derived from
/// the key.
pub struct Authority {
    key: KeyPair,
}

/// A certificate and its private key, as PEM.
pub struct Identity {
    pub certificate: String,
    pub key: Secret,
}

impl Authority {
    pub fn generate() -> Result<Self> {
        Ok(Self {
            key: KeyPair::generate()?,
        })
    }

    pub(crate) fn from_key(pem: &str) -> Result<Self> {
        let key = KeyPair::from_pem(pem)
            .context("the authority's key is not a private key in PEM form")?;
        Ok(Self { key })
    }

    pub(crate) fn key(&self) -> Secret {
        Secret::new(&self.key.serialize_pem())
    }

    /// Returns the authority's self-signed certificate, as PEM.
    pub fn certificate(&self) -> Result<String> {
        Ok(self.parameters()?.self_signed(&self.key)?.pem())
    }

    /// Issues a certificate for both servers and clients. Each of `names` is a DNS name or an IP
    /// address.
    pub fn issue(&self, names: &[String]) -> Result<Identity> {
        let mut parameters = CertificateParams::new(names).with_context(|| {
            format!(
                "cannot make a certificate for {}; use ASCII names",
                names.join(", ")
            )
        })?;
        parameters
            .distinguished_name
            .push(DnType::CommonName, "Rotorwatch services");
        parameters.key_usages = vec![KeyUsagePurpose::DigitalSignature];
        parameters.extended_key_usages = vec![
            ExtendedKeyUsagePurpose::ServerAuth,
            ExtendedKeyUsagePurpose::ClientAuth,
        ];
        parameters.use_authority_key_identifier_extension = true;
        set_validity(&mut parameters)?;

        let key = KeyPair::generate()?;
        let issuer = Issuer::new(self.parameters()?, &self.key);
        let certificate = parameters.signed_by(&key, &issuer)?;
        Ok(Identity {
            certificate: certificate.pem(),
            key: Secret::new(&key.serialize_pem()),
        })
    }

    /// The parameters of the authority's certificate.
    fn parameters(&self) -> Result<CertificateParams> {
        let public_key = self.key.public_key_raw();
        let key_end = hexadecimal(&public_key[public_key.len() - KEY_BYTES_IN_NAME..]);
        let mut parameters = CertificateParams::default();
        parameters.distinguished_name.push(
            DnType::CommonName,
            format!("Rotorwatch authority {key_end}"),
        );
        // A path length of 0 means that the authority cannot sign other authorities.
        parameters.is_ca = IsCa::Ca(BasicConstraints::Constrained(0));
        parameters.key_usages = vec![KeyUsagePurpose::KeyCertSign, KeyUsagePurpose::CrlSign];
        set_validity(&mut parameters)?;
        Ok(parameters)
    }
}

/// Validity starts yesterday, so that a node whose clock is behind accepts a new certificate.
fn set_validity(parameters: &mut CertificateParams) -> Result<()> {
    let midnight =
        |date: Date| rcgen::date_time_ymd(date.year().into(), date.month() as u8, date.day() as u8);
    let today = Timestamp::now().civil().date();
    parameters.not_before = midnight(today.yesterday()?);
    parameters.not_after = midnight(today.checked_add(VALID_YEARS.years())?);
    Ok(())
}
