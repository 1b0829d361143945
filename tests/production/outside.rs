//! Processes that can be killed and started again, among them `s3s-fs` and `nats-server`, which
//! must be on the PATH.

use std::{
    fs::File,
    net::{TcpListener, TcpStream},
    path::Path,
    process::Command,
    sync::atomic::{AtomicU16, Ordering},
};

use super::wait_until;
use crate::binary::ChildProcess;

pub(super) const BUCKET: &str = "s3://bucket/plant";
// Without keys, the S3 client would ask a cloud's metadata address for some.
const S3_ACCESS_KEY: &str = "dummy-key";
const S3_SECRET_KEY: &str = "dummy-secret-of-s3";
pub(super) const NATS_PASSWORD: &str = "dummy-secret-of-nats";

// Each test process starts in one of several blocks of ports, chosen by its process id, so that
// runs at the same time seldom compete for a port.
const FIRST_PORT: u16 = 20_000;
const PORT_BLOCKS: u32 = 20;
const PORTS_PER_BLOCK: u16 = 500;

/// A free address on loopback. Its port is below the range that the system hands out, so that no
/// connection takes it while its server is down.
pub(crate) fn free_address() -> String {
    static NEXT_OFFSET: AtomicU16 = AtomicU16::new(0);
    let block = (std::process::id() % PORT_BLOCKS) as u16;
    loop {
        let offset = NEXT_OFFSET.fetch_add(1, Ordering::SeqCst);
        let port = FIRST_PORT + block * PORTS_PER_BLOCK + offset;
        let address = format!("127.0.0.1:{port}");
        if TcpListener::bind(&address).is_ok() {
            return address;
        }
    }
}

fn port_of(address: &str) -> &str {
    let (_, port) = address.rsplit_once(':').unwrap();
    port
}

/// A server's process, which can be killed and started again at the same address.
pub(crate) struct Process {
    pub(crate) name: String,
    pub(crate) address: String,
    command: Command,
    running: ChildProcess,
}

impl Process {
    /// Starts `command`, and waits until it listens at `address`. Its log is `<name>.log`.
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
            running: ChildProcess::start(&mut command),
            command,
        };
        process.await_port().await;
        process
    }

    async fn await_port(&self) {
        wait_until(&format!("{} listens", self.name), async || {
            TcpStream::connect(&self.address).is_ok()
        })
        .await;
    }

    pub(crate) fn kill(&mut self) {
        assert!(self.running.is_alive(), "{} has ended by itself", self.name);
        self.running.kill();
    }

    pub(crate) async fn restart(&mut self) {
        self.running = ChildProcess::start(&mut self.command);
        self.await_port().await;
    }

    pub(crate) async fn s3(folder: &Path) -> Self {
        std::fs::create_dir_all(folder.join("s3/bucket")).unwrap();
        let address = free_address();
        let mut command = Command::new("s3s-fs");
        command
            .arg("s3")
            .args(["--host", "127.0.0.1"])
            .args(["--port", port_of(&address)])
            .args(["--access-key", S3_ACCESS_KEY])
            .args(["--secret-key", S3_SECRET_KEY]);
        Self::start(folder, "s3", &address, command).await
    }

    pub(super) async fn nats(folder: &Path) -> Self {
        let address = free_address();
        let mut command = Command::new("nats-server");
        command
            .args(["-js", "-sd", "nats"])
            .args(["-a", "127.0.0.1"])
            .args(["-p", port_of(&address)])
            .args(["--user", "plant"])
            .args(["--pass", NATS_PASSWORD]);
        Self::start(folder, "nats", &address, command).await
    }

    /// A NATS server with these entries in its list of users.
    pub(super) async fn nats_with_users(folder: &Path, users: &str) -> Self {
        let address = free_address();
        let settings = format!(
            "listen: \"{address}\"\n\
             jetstream {{ store_dir: \"nats\" }}\n\
             authorization {{ users = [\n{users}\n] }}\n"
        );
        std::fs::write(folder.join("nats.conf"), settings).unwrap();
        let mut command = Command::new("nats-server");
        command.args(["-c", "nats.conf"]);
        Self::start(folder, "nats", &address, command).await
    }

    /// The environment variables that make a service keep its objects on this S3 server.
    pub(crate) fn s3_settings(&self) -> Vec<(&'static str, String)> {
        let mut settings = vec![("ROTORWATCH_OBJECTS", BUCKET.to_owned())];
        settings.extend(self.aws_settings());
        settings
    }

    /// The environment variables with this S3 server's address and keys.
    pub(crate) fn aws_settings(&self) -> Vec<(&'static str, String)> {
        vec![
            ("AWS_ENDPOINT_URL", format!("http://{}", self.address)),
            ("AWS_ACCESS_KEY_ID", S3_ACCESS_KEY.to_owned()),
            ("AWS_SECRET_ACCESS_KEY", S3_SECRET_KEY.to_owned()),
        ]
    }

    pub(super) fn nats_url(&self) -> String {
        format!("nats://plant:{NATS_PASSWORD}@{}", self.address)
    }
}
