//! Notifications. A local receiver stands in for Slack and Teams, and mail goes to a real SMTP
//! server on loopback.

mod channels;
mod delivery;
mod digests;
mod mail;
pub(crate) mod receiver;

use std::{
    path::{Path, PathBuf},
    process::Command,
};

use rotorwatch_domain::{Period, notification::Channel};

use crate::{
    binary::{CommandExt, Server},
    farm::{day, write_rows},
    production::wait_until,
};

/// A server, and the folder that it and its clients run in.
struct Deployment {
    folder: PathBuf,
    server: Server,
}

impl Deployment {
    fn start(folder: &Path, service: &str, flags: &str) -> Self {
        let server = Server::start(folder, service, &format!("--data-dir state {flags}"));
        Self {
            folder: folder.to_owned(),
            server,
        }
    }

    fn client(&self, line: &str) -> Command {
        self.server.command(&self.folder, line)
    }

    fn run(&self, line: &str) -> String {
        self.client(line).succeeds()
    }

    async fn add_farm(&self, name: &str) {
        let farm = name.parse().unwrap();
        self.server
            .registry()
            .put_farm(&farm, rotorwatch_simulate::signals(), None)
            .await
            .unwrap();
    }

    /// Sends the shared farm's rows. WT01's gearbox has a warning by day 16, and WT02's generator
    /// is critical on day 20.
    fn import_days(&self, from: i64, until: i64) {
        let period = Period::new(day(from), day(until));
        write_rows(&self.folder.join("rows.csv"), period);
        self.run("import rows.csv --farm farm --wait");
    }

    async fn channel(&self, name: &str) -> Channel {
        let channels = self.server.registry().channels().await.unwrap();
        channels
            .into_iter()
            .find(|channel| channel.name.to_string() == name)
            .unwrap()
    }

    /// Waits until a delivery has been recorded, after which a kill does not repeat it.
    async fn await_delivery(&self, name: &str) {
        wait_until("a delivery is recorded", async || {
            self.channel(name).await.last_delivered_at.is_some()
        })
        .await;
    }
}
