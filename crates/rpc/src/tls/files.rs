//! Reads certificates from files, and reloads them when the files change.

use std::path::{Path, PathBuf};

use rotorwatch_domain::{Error, Result, Secret};

use super::{Tls, config};
use crate::rotating::{Rotating, Source, read_texts};

/// The paths of a process's PEM files.
#[derive(Clone, Default)]
pub struct TlsFiles {
    /// The paths of the certificate chain and of its private key.
    pub identity: Option<(PathBuf, PathBuf)>,
    pub authority: Option<PathBuf>,
}

impl TlsFiles {
    /// Reads the certificates once.
    pub fn read(&self) -> Result<Tls> {
        self.parse(&read_texts(&self.paths())?)
    }

    /// Reads the certificates, and reloads them whenever the files change.
    pub fn follow(self) -> Result<Tls> {
        if self.paths().is_empty() {
            return Ok(Tls::default());
        }
        let renewals = Rotating::follow(self)?;
        let initial = Tls::clone(&renewals.current());
        Ok(Tls {
            renewals: Some(renewals),
            ..initial
        })
    }
}

impl Source for TlsFiles {
    type Value = Tls;

    const SUBJECT: &str = "certificates";

    fn paths(&self) -> Vec<PathBuf> {
        let mut paths = Vec::new();
        if let Some((chain_path, key_path)) = self.identity.clone() {
            paths.extend([chain_path, key_path]);
        }
        paths.extend(self.authority.clone());
        paths
    }

    fn parse(&self, texts: &[String]) -> Result<Tls> {
        let mut tls = Tls::default();
        if let Some((chain_path, key_path)) = &self.identity
            && let [chain, key, ..] = texts
        {
            require_pem_section(key_path, key, "PRIVATE KEY")?;
            require_pem_section(chain_path, chain, "CERTIFICATE")?;
            tls.identity = Some((chain.clone(), Secret::new(key)));
            if let Err(error) = config::check_identity(&tls) {
                let both_paths = format!("{} and {}", chain_path.display(), key_path.display());
                return Err(error.at(both_paths));
            }
        }
        if let Some(path) = &self.authority
            && let [.., authority] = texts
        {
            require_pem_section(path, authority, "CERTIFICATE")?;
            config::parse_authorities(authority).map_err(|error| error.in_file(path))?;
            tls.authority = Some(authority.clone());
        }
        Ok(tls)
    }

    fn log_change(&self, _previous: &Tls, _current: &Tls) {
        tracing::info!("the certificates have changed, and new connections use them");
    }
}

fn require_pem_section(path: &Path, text: &str, label: &str) -> Result<()> {
    if text.contains(&format!("{label}-----")) {
        return Ok(());
    }
    Err(Error::invalid(format!("it holds no {} in PEM form", label.to_lowercase())).in_file(path))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::Authority;

    #[test]
    fn files_that_are_cut_short_or_do_not_match_are_refused_by_name() {
        let folder = tempfile::tempdir().unwrap();
        let path = |name: &str| folder.path().join(name);
        let files = TlsFiles {
            identity: Some((path("tls.crt"), path("tls.key"))),
            authority: Some(path("ca.crt")),
        };
        let authority = Authority::new("first");
        let (chain, key) = authority.issue();
        let (_, other_key) = authority.issue();
        let two_authorities = authority.pem() + &Authority::new("second").pem();
        let truncate = |text: &str| text[..text.len() - 60].to_owned();
        let cases = [
            ("tls.key", other_key),
            ("tls.key", truncate(&key)),
            ("tls.crt", truncate(&chain)),
            ("tls.crt", String::new()),
            ("ca.crt", truncate(&two_authorities)),
            ("ca.crt", key.clone()),
        ];
        for (name, text) in cases {
            std::fs::write(path("tls.crt"), &chain).unwrap();
            std::fs::write(path("tls.key"), &key).unwrap();
            std::fs::write(path("ca.crt"), &two_authorities).unwrap();
            assert!(files.read().unwrap().is_mutual());

            std::fs::write(path(name), text).unwrap();
            let message = files.read().err().unwrap().message;
            assert!(message.contains(name), "{message}");
        }
    }
}
