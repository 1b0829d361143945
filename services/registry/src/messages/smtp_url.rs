//! Where the mail server is, and how the connection to it is encrypted.

use std::str::FromStr;

use reqwest::Url;
use rotorwatch_domain::{Error, Result};

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Encryption {
    /// TLS from the first byte.
    Implicit,
    /// STARTTLS is required: nothing is sent to a server that does not offer it.
    StartTls,
    None,
}

#[derive(Debug, PartialEq)]
pub(super) struct SmtpUrl {
    pub(super) encryption: Encryption,
    pub(super) host: String,
    pub(super) port: u16,
}

/// The errors never quote the URL, because it may hold a password.
impl FromStr for SmtpUrl {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let malformed = || {
            Error::invalid(
                "write it as smtps://host:465 for TLS, smtp://host:587 for STARTTLS, \
                 or smtp+plain://host:25 for neither",
            )
        };
        let url = Url::parse(text).map_err(|_| malformed())?;
        if !url.username().is_empty() || url.password().is_some() {
            return Err(Error::invalid(
                "give the login as --smtp-user and --smtp-password, not in the URL",
            ));
        }
        if !matches!(url.path(), "" | "/") || url.query().is_some() {
            return Err(malformed());
        }

        let (encryption, default_port) = match url.scheme() {
            "smtps" => (Encryption::Implicit, 465),
            "smtp" => (Encryption::StartTls, 587),
            "smtp+plain" => (Encryption::None, 25),
            _ => return Err(malformed()),
        };
        let host = url.host_str().ok_or_else(malformed)?;
        // A URL puts an IPv6 address in brackets.
        let host = host.trim_matches(['[', ']']).to_owned();
        Ok(Self {
            encryption,
            host,
            port: url.port().unwrap_or(default_port),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_scheme_decides_the_encryption_and_the_default_port() {
        let cases = [
            (
                "smtps://mail.example",
                Encryption::Implicit,
                "mail.example",
                465,
            ),
            (
                "smtp://mail.example/",
                Encryption::StartTls,
                "mail.example",
                587,
            ),
            ("smtp+plain://[::1]:2525", Encryption::None, "::1", 2525),
        ];
        for (text, encryption, host, port) in cases {
            assert_eq!(
                text.parse(),
                Ok(SmtpUrl {
                    encryption,
                    host: host.to_owned(),
                    port
                })
            );
        }
        for bad in [
            "mail.example:25",
            "smtp://",
            "smtp://a:dummy-password@mail.example",
            "smtp://a?tls=no",
        ] {
            let error = bad.parse::<SmtpUrl>().unwrap_err();
            assert!(!error.message.contains("dummy-password"));
        }
    }
}
