//! Formats a message as plain-text mail, and sends it through an SMTP server.

use std::{path::PathBuf, time::Duration};

use lettre::{
    Address, AsyncSmtpTransport, AsyncTransport, Tokio1Executor,
    message::{
        Mailbox,
        header::{ContentType, HeaderName, HeaderValue},
    },
    transport::smtp::{
        authentication::Credentials,
        client::{Certificate, Tls, TlsParameters},
        extension::ClientId,
    },
};
use rotorwatch_domain::{Error, Result, Secret};

use super::{
    message::{ALARM_LINK_LABEL, CONSOLE_LINK_LABEL, Message, WORD_JOINER},
    public_url::PublicUrl,
    smtp_url::{Encryption, SmtpUrl},
};

/// The time limit for a whole delivery, from connecting to the server's last answer.
const TIMEOUT: Duration = Duration::from_secs(30);
/// A server's answer is cut to this many characters before it is stored or logged.
const MAX_ERROR_CHARACTERS: usize = 400;
/// An error quotes at most this many characters of a bad address.
const MAX_QUOTED_CHARACTERS: usize = 80;

pub struct SmtpSettings {
    /// `smtps://host[:465]` for implicit TLS, `smtp://host[:587]` for required STARTTLS, or
    /// `smtp+plain://host[:25]` for no encryption.
    pub url: Secret,
    /// The sender, like `rotorwatch@example.com` or `Rotorwatch <rotorwatch@example.com>`.
    pub from: String,
    /// The user and the password.
    pub login: Option<(String, Secret)>,
    /// A PEM file of certificate authorities to trust besides the system's.
    pub ca_file: Option<PathBuf>,
}

/// Sends mail through one SMTP server, with a new connection for each message.
#[derive(Clone)]
pub struct Mailer {
    transport: AsyncSmtpTransport<Tokio1Executor>,
    from: Mailbox,
    /// Kept so that it can be removed from error messages.
    password: Option<Secret>,
}

pub(super) fn parse_recipient(text: &str) -> Result<Address> {
    // Quoted addresses are legal, but are refused: they can hold spaces and brackets that servers
    // read in different ways.
    let is_plain = !text.contains(|character: char| character.is_control() || character == '"');
    if is_plain && let Ok(address) = text.parse() {
        return Ok(address);
    }

    let start: String = text.chars().take(MAX_QUOTED_CHARACTERS).collect();
    Err(Error::invalid(format!(
        "{start:?} is not a mail address like control-room@example.com"
    )))
}

fn tls_parameters(host: &str, ca_file: Option<&PathBuf>) -> Result<TlsParameters> {
    let mut builder = TlsParameters::builder(host.to_owned());
    if let Some(path) = ca_file {
        let pem = std::fs::read(path).map_err(|error| Error::invalid_from(error).in_file(path))?;
        let authorities = Certificate::from_pem(&pem)
            .map_err(|error| Error::invalid_from(error).in_file(path))?;
        builder = builder.add_root_certificate(authorities);
    }
    builder.build().map_err(Error::invalid_from)
}

fn body(message: &Message, public_url: &PublicUrl) -> String {
    let mut paragraphs = message.paragraphs.clone();
    for entry in &message.entries {
        let link = public_url.alarm_page(entry.alarm);
        paragraphs.push(format!(
            "{}\n{}\n{ALARM_LINK_LABEL}: {link}",
            entry.heading,
            entry.lines.join("\n")
        ));
    }
    paragraphs.extend(message.more_alarms_line(message.entries.len()));
    paragraphs.push(format!(
        "{CONSOLE_LINK_LABEL}: {}\n",
        public_url.portfolio_page()
    ));
    paragraphs.join("\n\n")
}

impl Mailer {
    /// Checks the settings. It does not connect to the server.
    pub fn new(settings: SmtpSettings) -> Result<Self> {
        let url: SmtpUrl = settings
            .url
            .reveal()
            .parse()
            .map_err(|error: Error| error.at("--smtp-url"))?;
        let from: Mailbox = settings.from.parse().map_err(|_| {
            Error::invalid(
                "--smtp-from: write it like rotorwatch@example.com \
                 or Name <rotorwatch@example.com>",
            )
        })?;

        let parameters = || tls_parameters(&url.host, settings.ca_file.as_ref());
        let tls = match url.encryption {
            Encryption::Implicit => Tls::Wrapper(parameters()?),
            Encryption::StartTls => Tls::Required(parameters()?),
            Encryption::None if settings.login.is_some() => {
                return Err(Error::invalid(
                    "--smtp-url: a password is never sent without TLS; use smtps:// or smtp://",
                ));
            }
            Encryption::None => Tls::None,
        };

        let mut builder = AsyncSmtpTransport::<Tokio1Executor>::builder_dangerous(&url.host)
            .port(url.port)
            .tls(tls);
        // Some servers refuse a client that greets them as localhost, which is the default.
        if from.email.domain().is_ascii() {
            builder = builder.hello_name(ClientId::Domain(from.email.domain().to_owned()));
        }
        if let Some((user, password)) = &settings.login {
            builder =
                builder.credentials(Credentials::new(user.clone(), password.reveal().to_owned()));
        }
        Ok(Self {
            transport: builder.build(),
            from,
            password: settings.login.map(|(_, password)| password),
        })
    }

    fn compose(
        &self,
        recipients: &[String],
        message: &Message,
        public_url: &PublicUrl,
    ) -> Result<lettre::Message> {
        // A mail reader would decode `=?…?=` in a name as an encoded word (RFC 2047).
        let subject = message.title.replace("=?", &format!("={WORD_JOINER}?"));
        // This header asks for no out-of-office reply (RFC 3834).
        let auto_submitted = HeaderValue::new(
            HeaderName::new_from_ascii_str("Auto-Submitted"),
            "auto-generated".to_owned(),
        );
        let message_id = format!("<{}@{}>", uuid::Uuid::new_v4(), self.from.email.domain());

        let mut builder = lettre::Message::builder()
            .from(self.from.clone())
            .subject(subject)
            .message_id(Some(message_id))
            .raw_header(auto_submitted)
            .header(lettre::message::header::MIME_VERSION_1_0)
            .header(ContentType::TEXT_PLAIN);
        for recipient in recipients {
            builder = builder.to(parse_recipient(recipient)?.into());
        }
        builder
            .body(body(message, public_url))
            .map_err(Error::internal_from)
    }

    pub(super) async fn send(
        &self,
        recipients: &[String],
        message: &Message,
        public_url: &PublicUrl,
    ) -> Result<()> {
        let mail = self.compose(recipients, message, public_url)?;
        match tokio::time::timeout(TIMEOUT, self.transport.send(mail)).await {
            Ok(Ok(_)) => Ok(()),
            Ok(Err(error)) => Err(Error::unavailable(format!(
                "the mail server: {}",
                self.sanitised(&error)
            ))),
            Err(_) => Err(Error::unavailable(format!(
                "the mail server took over {} s",
                TIMEOUT.as_secs()
            ))),
        }
    }

    /// Makes an error safe to store and log. It can quote the server's answer, which may be long,
    /// have several lines, or repeat the password.
    fn sanitised(&self, error: &impl ToString) -> String {
        let mut text = error.to_string();
        if let Some(password) = &self.password
            && !password.reveal().is_empty()
        {
            text = text.replace(password.reveal(), "…");
        }
        text.replace(char::is_control, " ")
            .chars()
            .take(MAX_ERROR_CHARACTERS)
            .collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::messages::test_messages::{hostile_message, public_url};

    fn mailer(url: &str, login: Option<(String, Secret)>) -> Result<Mailer> {
        let from = "Rotorwatch <watch@wind.example>".to_owned();
        Mailer::new(SmtpSettings {
            url: Secret::new(url),
            from,
            login,
            ca_file: None,
        })
    }

    #[test]
    fn users_text_adds_no_header_and_no_encoded_word() {
        let mailer = mailer("smtp+plain://127.0.0.1", None).unwrap();
        let mut message = hostile_message();
        message.title.push_str("\r\nBcc: other@wind.example");
        let mail = mailer
            .compose(&["room@wind.example".to_owned()], &message, &public_url())
            .unwrap();
        assert_eq!(mail.envelope().to().len(), 1);

        let text = String::from_utf8(mail.formatted()).unwrap();
        let (head, _) = text.split_once("\r\n\r\n").unwrap();
        assert!(head.is_ascii() && !head.contains("=?utf-8?q?x?="), "{head}");
        let first_lines = head.split("\r\n").filter(|line| !line.starts_with(' '));
        let mut names: Vec<&str> = first_lines
            .map(|line| line.split(':').next().unwrap())
            .collect();
        names.sort_unstable();
        let expected = "Auto-Submitted Content-Transfer-Encoding Content-Type Date From \
            MIME-Version Message-ID Subject To";
        assert_eq!(names.join(" "), expected);
    }

    #[test]
    fn a_recipient_is_one_bare_address() {
        assert!(parse_recipient("control-room+north@wind.example").is_ok());
        for bad in [
            "",
            "room",
            "a@b.example, c@d.example",
            "a@b.example\r\nBcc: c@d.example",
            "\"a>\"@b.example",
        ] {
            assert!(parse_recipient(bad).is_err(), "{bad:?}");
        }
    }

    #[test]
    fn a_password_needs_tls_and_is_taken_out_of_errors() {
        let login = Some(("watch".to_owned(), Secret::new("dummy-password")));
        let refusal = mailer("smtp+plain://127.0.0.1", login.clone())
            .err()
            .unwrap();
        assert!(refusal.message.contains("never sent without TLS"));
        let mailer = mailer("smtp://127.0.0.1", login).unwrap();
        assert_eq!(
            mailer.sanitised(&"535 dummy-password\nis wrong"),
            "535 … is wrong"
        );
    }
}
