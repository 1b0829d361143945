//! Processes that can be killed and started again, among them `s3s-fs` and `nats-server`, which must be on the PATH.

use std::{
    fs::File,
    net::{TcpListener, TcpStream},
    path::Path,
    process::Command,
    sync::atomic::{AtomicU16, Ordering},
};

use super::until;
use crate::binary::Running;

pub(super) const BUCKET: &str = "s3://bucket/plant";
/// Without keys, the client would ask a cloud's metadata address for some.
pub(super) const S3_KEYS: [&str; 2] = ["dummy-key", "dummy-secret-of-s3"];
pub(super) const NATS_PASSWORD: &str = "dummy-secret-of-nats";

/// Below the range that the system hands out, so that no connection takes it while its server is down.
pub(crate) fn free_address() -> String {
    static NEXT: AtomicU16 = AtomicU16::new(0);
    let port =
        || 20_000 + (std::process::id() % 20) as u16 * 500 + NEXT.fetch_add(1, Ordering::SeqCst);
    std::iter::repeat_with(|| format!("127.0.0.1:{}", port()))
        .find(|address| TcpListener::bind(address).is_ok())
        .unwrap()
}

pub(crate) struct Process {
    pub(crate) name: String,
    pub(crate) address: String,
    command: Command,
    running: Running,
}

impl Process {
    /// Its log is `<name>.log`.
    pub(crate) async fn start(
        folder: &Path,
        name: &str,
        address: &str,
        mut command: Command,
    ) -> Self {
        command
            .current_dir(folder)
            .stderr(File::create(folder.join(format!("{name}.log"))).unwrap());
        let process = Self {
            name: name.to_owned(),
            address: address.to_owned(),
            running: Running::start(&mut command),
            command,
        };
        process.await_port().await;
        process
    }

    async fn await_port(&self) {
        until(&format!("{} listens", self.name), async || {
            TcpStream::connect(&self.address).is_ok()
        })
        .await;
    }

    pub(crate) fn kill(&mut self) {
        assert!(self.running.is_alive(), "{} has ended by itself", self.name);
        self.running.kill();
    }

    pub(crate) async fn restart(&mut self) {
        self.running = Running::start(&mut self.command);
        self.await_port().await;
    }

    pub(crate) async fn s3(folder: &Path) -> Self {
        std::fs::create_dir_all(folder.join("s3/bucket")).unwrap();
        let address = free_address();
        let mut command = Command::new("s3s-fs");
        command.args([
            "s3",
            "--host",
            "127.0.0.1",
            "--port",
            &address[10..],
            "--access-key",
            S3_KEYS[0],
            "--secret-key",
            S3_KEYS[1],
        ]);
        Self::start(folder, "s3", &address, command).await
    }

    pub(super) async fn nats(folder: &Path) -> Self {
        let address = free_address();
        let mut command = Command::new("nats-server");
        command.args([
            "-js",
            "-sd",
            "nats",
            "-a",
            "127.0.0.1",
            "-p",
            &address[10..],
            "--user",
            "plant",
            "--pass",
            NATS_PASSWORD,
        ]);
        Self::start(folder, "nats", &address, command).await
    }

    /// A NATS server with these entries in its list of users.
    pub(super) async fn nats_with_users(folder: &Path, users: &str) -> Self {
        let address = free_address();
        let settings = format!(
            "listen: \"{address}\"\njetstream {{ store_dir: \"nats\" }}\nauthorization {{ users = [\n{users}\n] }}\n"
        );
        std::fs::write(folder.join("nats.conf"), settings).unwrap();
        let mut command = Command::new("nats-server");
        command.args(["-c", "nats.conf"]);
        Self::start(folder, "nats", &address, command).await
    }

    /// The variables that lead a service to this S3 server.
    pub(crate) fn s3_settings(&self) -> Vec<(&'static str, String)> {
        vec![
            ("ROTORWATCH_OBJECTS", BUCKET.to_owned()),
            ("AWS_ENDPOINT_URL", format!("http://{}", self.address)),
            ("AWS_ACCESS_KEY_ID", S3_KEYS[0].to_owned()),
            ("AWS_SECRET_ACCESS_KEY", S3_KEYS[1].to_owned()),
        ]
    }

    pub(super) fn nats_url(&self) -> String {
        format!("nats://plant:{NATS_PASSWORD}@{}", self.address)
    }
}
