//! The Secret with the TLS certificates. It also holds the authority's key, which the chart does
//! not mount in any pod.

use std::collections::BTreeSet;

use anyhow::{Context, Result};
use rustls::pki_types::{CertificateDer, pem::PemObject};

use crate::{
    Authority,
    credentials::Credential,
    stored_secret::{Stage, StoredSecret},
};

const CERTIFICATE: &str = "tls.crt";
const KEY: &str = "tls.key";
/// The certificates of all trusted authorities.
const TRUSTED: &str = "ca.crt";
/// The key of the newest authority. A Secret from the first release's chart has none.
const AUTHORITY_KEY: &str = "ca.key";
/// During a rotation, the certificate of the authority that will remain.
const NEXT_TRUSTED: &str = "next-ca.crt";
/// The annotation that lists the certificate's names.
const NAMES_ANNOTATION: &str = "rotorwatch/names";
/// The only IP address in a certificate from the first release's chart.
const FIRST_RELEASE_ADDRESS: &str = "127.0.0.1";

/// The wanted state of the Secret with the TLS certificates.
pub struct TlsSecret {
    pub name: String,
    /// The authority is replaced when this is higher than the number that the Secret records.
    pub rotation: u32,
    /// The certificate's DNS names and IP addresses.
    pub names: Vec<String>,
}

impl TlsSecret {
    /// Replaces the Secret's certificate with one for the wanted names, from its newest authority.
    fn issue(&self, secret: &mut StoredSecret) -> Result<()> {
        let authority = Authority::from_key(secret.text(AUTHORITY_KEY)?)?;
        let identity = authority.issue(&self.names)?;
        secret.set_text(CERTIFICATE, identity.certificate);
        secret.set_text(KEY, identity.key.reveal());
        secret
            .annotations
            .insert(NAMES_ANNOTATION.to_owned(), self.names.join(","));
        Ok(())
    }

    fn has_wanted_names(&self, secret: &StoredSecret) -> Result<bool> {
        let wanted_names: BTreeSet<String> = self.names.iter().cloned().collect();
        Ok(certified_names(secret)? == wanted_names)
    }

    /// Starts a rotation: generates an authority, and trusts it alongside the old one.
    fn trust_new_authority(&self, secret: &mut StoredSecret) -> Result<()> {
        let authority = Authority::generate()?;
        let certificate = authority.certificate()?;
        let trusted = format!("{}\n{certificate}", secret.text(TRUSTED)?.trim_end());
        secret.set_text(TRUSTED, trusted);
        secret.set_text(NEXT_TRUSTED, certificate);
        secret.set_text(AUTHORITY_KEY, authority.key().reveal());
        secret.set_rotation(self.rotation.max(secret.rotation()?));
        secret.set_stage(Stage::NewAccepted);
        Ok(())
    }
}

/// Returns the names in the Secret's certificate. A Secret from the first release's chart lacks the
/// annotation, so its certificate is parsed.
fn certified_names(secret: &StoredSecret) -> Result<BTreeSet<String>> {
    if let Some(names) = secret.annotations.get(NAMES_ANNOTATION) {
        return Ok(names.split(',').map(str::to_owned).collect());
    }
    let unreadable = || {
        format!(
            "the Secret {} has no certificate under {CERTIFICATE}; delete it",
            secret.name
        )
    };
    let der = CertificateDer::from_pem_slice(secret.text(CERTIFICATE)?.as_bytes())
        .with_context(unreadable)?;
    let certificate = webpki::EndEntityCert::try_from(&der).with_context(unreadable)?;
    Ok(certificate
        .valid_dns_names()
        .chain([FIRST_RELEASE_ADDRESS])
        .map(str::to_owned)
        .collect())
}

impl Credential for TlsSecret {
    fn secret_name(&self) -> &str {
        &self.name
    }

    fn secret_type(&self) -> &'static str {
        "kubernetes.io/tls"
    }

    fn generate(&self) -> Result<StoredSecret> {
        let authority = Authority::generate()?;
        let mut secret = StoredSecret::new(&self.name, self.rotation);
        secret.set_text(TRUSTED, authority.certificate()?);
        secret.set_text(AUTHORITY_KEY, authority.key().reveal());
        self.issue(&mut secret)?;
        Ok(secret)
    }

    fn advance(&self, secret: &mut StoredSecret) -> Result<Option<&'static str>> {
        match secret.stage()? {
            Stage::Settled => {
                let is_rotation_due = self.rotation > secret.rotation()?;
                if !is_rotation_due && self.has_wanted_names(secret)? {
                    return Ok(None);
                }
                if is_rotation_due || !secret.data.contains_key(AUTHORITY_KEY) {
                    self.trust_new_authority(secret)?;
                    return Ok(Some("a new authority is trusted as well"));
                }
                self.issue(secret)?;
                Ok(Some("the certificate has the new names"))
            }
            Stage::NewAccepted => {
                self.issue(secret)?;
                secret.set_stage(Stage::NewInUse);
                Ok(Some("a certificate from the new authority is in use"))
            }
            Stage::NewInUse => {
                let next_trusted = secret.text(NEXT_TRUSTED)?.to_owned();
                secret.set_text(TRUSTED, next_trusted);
                secret.data.remove(NEXT_TRUSTED);
                secret.set_stage(Stage::Settled);
                Ok(Some("the old authority is no longer trusted"))
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use rustls::pki_types::{ServerName, UnixTime};
    use webpki::{EndEntityCert, KeyUsage};

    use super::*;

    fn wanted(rotation: u32, extra_names: &[&str]) -> TlsSecret {
        let names = ["localhost", "127.0.0.1", "*.wind-shards.plant.svc"]
            .iter()
            .chain(extra_names);
        TlsSecret {
            name: "wind-tls".to_owned(),
            rotation,
            names: names.map(|&name| name.to_owned()).collect(),
        }
    }

    /// Returns the Secret as it is before the first step and after each step.
    fn states_until_settled(mut secret: StoredSecret, wanted: &TlsSecret) -> Vec<StoredSecret> {
        let mut states = vec![secret.clone()];
        while wanted.advance(&mut secret).unwrap().is_some() {
            states.push(secret.clone());
        }
        states
    }

    /// Whether a pod with the Secret `verifier` accepts a pod with the Secret `peer` under `name`,
    /// both as a server and as a client.
    fn accepts(verifier: &StoredSecret, peer: &StoredSecret, name: &str) -> bool {
        let trusted = CertificateDer::pem_slice_iter(&verifier.data[TRUSTED]).map(Result::unwrap);
        let anchors: Vec<_> = trusted
            .map(|der| webpki::anchor_from_trusted_cert(&der).unwrap().to_owned())
            .collect();
        let der = CertificateDer::from_pem_slice(&peer.data[CERTIFICATE]).unwrap();
        let certificate = EndEntityCert::try_from(&der).unwrap();
        #[allow(deprecated, reason = "it is the provider that the binary uses")]
        let algorithms = rustls::crypto::ring::default_provider()
            .signature_verification_algorithms
            .all;
        let is_good_for = |usage| {
            certificate
                .verify_for_usage(
                    algorithms,
                    &anchors,
                    &[],
                    UnixTime::now(),
                    usage,
                    None,
                    None,
                )
                .is_ok()
        };
        is_good_for(KeyUsage::server_auth())
            && is_good_for(KeyUsage::client_auth())
            && certificate
                .verify_is_valid_for_subject_name(&ServerName::try_from(name).unwrap())
                .is_ok()
    }

    /// Asserts that pods which are one step apart accept each other.
    fn assert_no_gap(states: &[StoredSecret]) {
        let name = "wind-detector-0.wind-shards.plant.svc";
        for pair in states.windows(2) {
            assert!(accepts(&pair[0], &pair[1], name));
            assert!(accepts(&pair[1], &pair[0], name));
        }
    }

    /// Returns a Secret as the first release's chart made it.
    fn without_authority_key() -> StoredSecret {
        let mut secret = wanted(0, &[]).generate().unwrap();
        secret.data.remove(AUTHORITY_KEY);
        secret.annotations.clear();
        secret
    }

    #[test]
    fn a_rotation_has_no_gap_and_ends_the_trust_in_the_old_certificate() {
        let states = states_until_settled(wanted(0, &[]).generate().unwrap(), &wanted(1, &[]));
        assert_eq!(states.len(), 4);
        assert_no_gap(&states);
        assert!(!accepts(&states[3], &states[0], "localhost"));
    }

    #[test]
    fn names_are_added_and_removed_under_the_same_authority() {
        let first = wanted(0, &["192.0.2.1"]).generate().unwrap();
        let states = states_until_settled(first, &wanted(0, &["wind.example"]));
        assert_eq!(states.len(), 2);
        assert!(states[0].data[TRUSTED] == states[1].data[TRUSTED]);
        assert!(accepts(&states[0], &states[0], "192.0.2.1"));
        assert!(accepts(&states[0], &states[1], "wind.example"));
        assert!(!accepts(&states[0], &states[1], "192.0.2.1"));
    }

    #[test]
    fn a_secret_without_its_authoritys_key_changes_only_for_new_names() {
        assert_eq!(
            states_until_settled(without_authority_key(), &wanted(0, &[])).len(),
            1
        );

        let states = states_until_settled(without_authority_key(), &wanted(0, &["wind.example"]));
        assert_no_gap(&states);
        assert!(accepts(&states[3], &states[3], "wind.example"));
    }
}
