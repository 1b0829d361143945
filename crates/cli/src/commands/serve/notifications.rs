//! The flags of `serve` that say how notifications are sent.

use std::path::PathBuf;

use anyhow::{Context, Result, bail};
use rotorwatch_domain::Secret;
use rotorwatch_registry::{Mailer, NotificationSettings, PublicUrl, SmtpSettings};

#[derive(clap::Args)]
#[command(next_help_heading = "Notifications, which the registry sends")]
pub(super) struct NotificationFlags {
    /// The console's address for the links in messages [default: the address that it listens on, if
    /// it is in this process]
    #[arg(long, value_name = "URL")]
    public_url: Option<PublicUrl>,
    /// The mail server: smtps://host:465 for TLS, smtp://host:587 for STARTTLS, or
    /// smtp+plain://host:25 for neither
    #[arg(long, value_name = "URL")]
    smtp_url: Option<Secret>,
    /// The sender of the mail, as rotorwatch@example.com or 'Name <rotorwatch@example.com>'
    #[arg(long, value_name = "ADDRESS")]
    smtp_from: Option<String>,
    /// The user to log in to the mail server as
    #[arg(long, value_name = "NAME")]
    smtp_user: Option<String>,
    /// That user's password; best given as ROTORWATCH_SMTP_PASSWORD
    #[arg(long, value_name = "TEXT")]
    smtp_password: Option<Secret>,
    /// Authorities to trust for the mail server, besides the system's
    #[arg(long, value_name = "FILE")]
    smtp_ca: Option<PathBuf>,
}

impl NotificationFlags {
    pub(super) fn settings(&self) -> Result<NotificationSettings> {
        let mailer = match &self.smtp_url {
            Some(url) => Some(self.mailer(url)?),
            None => None,
        };
        Ok(NotificationSettings {
            public_url: self.public_url.clone(),
            mailer,
        })
    }

    fn mailer(&self, url: &Secret) -> Result<Mailer> {
        let from = self
            .smtp_from
            .clone()
            .context("--smtp-url needs --smtp-from, the sender's address")?;
        let login = match (&self.smtp_user, &self.smtp_password) {
            (Some(user), Some(password)) => Some((user.clone(), password.clone())),
            (None, None) => None,
            _ => bail!("give both --smtp-user and --smtp-password, or neither"),
        };
        Ok(Mailer::new(SmtpSettings {
            url: url.clone(),
            from,
            login,
            ca_file: self.smtp_ca.clone(),
        })?)
    }
}
