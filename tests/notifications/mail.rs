//! Mail, through `aiosmtpd` on loopback. Python's own parser reads each message back.

use std::{fs::File, path::Path, process::Command};

use serde_json::{Value, json};

use super::Deployment;
use crate::{
    binary::{ChildProcess, CommandExt, ROOT},
    farm::{EARLY_RUN, folder, with_state},
    production::security::write_certificates,
};

const PASSWORD: &str = "dummy-secret-of-smtp";
const TRUST_CA_FLAG: &str = "--smtp-ca mail-ca.pem";

struct SmtpServer {
    process: ChildProcess,
    port: String,
}

impl SmtpServer {
    /// `encryption` is `starttls`, `implicit` or `plain`. With the first two, the server requires a
    /// login.
    fn start(folder: &Path, encryption: &str) -> Self {
        let import = Command::new("python3")
            .args(["-c", "import aiosmtpd"])
            .status();
        assert!(
            import.is_ok_and(|status| status.success()),
            "install .ci/checks.txt for python3 on the PATH"
        );

        let mut command = Command::new("python3");
        command.arg(format!("{ROOT}/tests/notifications/smtp_server.py"));
        command.args([encryption, "mail.pem", "mail.key", "watch", PASSWORD]);
        command
            .current_dir(folder)
            .stderr(File::create(folder.join(format!("smtp-{encryption}.log"))).unwrap());
        let process = ChildProcess::start(&mut command);
        Self {
            port: process.next_line(),
            process,
        }
    }

    /// The flags that make `serve` send its mail to this server.
    fn flags(&self, scheme: &str) -> String {
        format!(
            "--smtp-url {scheme}://localhost:{} --smtp-from watch@wind.example",
            self.port
        )
    }

    fn flags_with_login(&self, scheme: &str, password: &str) -> String {
        format!(
            "{} --smtp-user watch --smtp-password {password}",
            self.flags(scheme)
        )
    }

    fn next_mail(&self) -> Value {
        serde_json::from_str(&self.process.next_line()).unwrap()
    }
}

#[test]
#[ignore = "needs aiosmtpd"]
fn an_alarm_is_mailed_over_starttls_with_a_login_and_names_stay_text() {
    let folder = with_state("notify-mail", &EARLY_RUN);
    write_certificates(&folder, "mail");
    let smtp = SmtpServer::start(&folder, "starttls");
    let flags = format!(
        "{} {TRUST_CA_FLAG} --log trace",
        smtp.flags_with_login("smtp", PASSWORD)
    );
    let deployment = Deployment::start(&folder, "all", &flags);

    // A channel's name that looks like a mail header stays text in the subject.
    let name = "Øst 風 <b> =?utf-8?q?x?= Bcc: other@wind.example";
    deployment
        .client("notifications add --mail room@wind.example night@wind.example")
        .arg(name)
        .succeeds();
    deployment.client("notifications test").arg(name).succeeds();
    let test_mail = smtp.next_mail();
    let subject = test_mail["headers"]["Subject"].as_str().unwrap();
    let word_joiner = '\u{2060}';
    let subject = subject.replace(word_joiner, "");
    assert_eq!(
        subject,
        format!("Rotorwatch test message for channel {name}")
    );
    assert_eq!(
        test_mail["recipients"],
        json!(["night@wind.example", "room@wind.example"])
    );
    assert_eq!(test_mail["defects"], json!([]));
    assert!(test_mail["is_encrypted"] == true && test_mail["is_authenticated"] == true);

    deployment.import_days(1, 16);
    let alarm_mail = smtp.next_mail();
    assert_eq!(
        alarm_mail["headers"]["Subject"],
        "Warning: farm, WT01, gearbox raised"
    );
    let alarm = deployment.client("alarms list --open").json()[0].take();
    let link = format!(
        "{}/alarm?id={}",
        deployment.server.console(),
        alarm["id"].as_str().unwrap()
    );
    let body = alarm_mail["body"].as_str().unwrap();
    assert!(body.contains(&link) && body.contains("°C"), "{body}");
    let log = std::fs::read_to_string(folder.join("all.log")).unwrap();
    assert!(!log.contains(PASSWORD));
}

#[test]
#[ignore = "needs aiosmtpd"]
fn mail_goes_only_to_a_trusted_server_over_the_encryption_that_was_asked_for() {
    let folder = folder("notify-mail-tls");
    write_certificates(&folder, "mail");
    let implicit = SmtpServer::start(&folder, "implicit");
    let starttls = SmtpServer::start(&folder, "starttls");
    let plain = SmtpServer::start(&folder, "plain");
    let deploy = |flags: &str| {
        let deployment = Deployment::start(&folder, "all", flags);
        deployment.run("notifications add room --mail room@wind.example");
        deployment
    };

    let refusals = [
        (implicit.flags_with_login("smtps", PASSWORD), "certificate"),
        (starttls.flags_with_login("smtp", PASSWORD), "certificate"),
        (
            format!(
                "{} {TRUST_CA_FLAG}",
                plain.flags_with_login("smtp", PASSWORD)
            ),
            "STARTTLS",
        ),
        (
            format!(
                "{} {TRUST_CA_FLAG}",
                starttls.flags_with_login("smtp", "dummy-wrong")
            ),
            "535",
        ),
    ];
    for (flags, cause) in refusals {
        let error = deploy(&flags).client("notifications test room").fails();
        assert!(
            error.contains(cause) && !error.contains("dummy-"),
            "{flags}: {error}"
        );
    }

    let flags = format!(
        "{} {TRUST_CA_FLAG}",
        implicit.flags_with_login("smtps", PASSWORD)
    );
    deploy(&flags).run("notifications test room");
    let mail = implicit.next_mail();
    assert!(mail["is_encrypted"] == true && mail["is_authenticated"] == true);

    deploy(&plain.flags("smtp+plain")).run("notifications test room --digest");
    let digest = plain.next_mail();
    let subject = digest["headers"]["Subject"].as_str().unwrap();
    assert!(subject.starts_with("Rotorwatch digest"));
}
