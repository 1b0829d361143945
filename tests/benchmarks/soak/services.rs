//! The four services as processes that can be restarted, with their use of memory and disk.

use std::path::{Path, PathBuf};

use anyhow::Result;

use crate::process::{Server, Shutdown};

/// Retention that is short enough to act several times within the soak. The steps of alarms age by
/// the wall clock, so none of them expires.
const RETENTION: &str = "--history-days 90 --event-days 90 --job-days 60 --audit-days 60";

pub(super) struct Service {
    name: &'static str,
    folder: PathBuf,
    flags: Vec<String>,
    pub(super) server: Server,
    /// The peak memory of this service's processes before the last restart.
    earlier_peak_mib: u64,
}

impl Service {
    /// `peers` are flags with the other services' addresses.
    fn start(name: &'static str, root: &Path, address: &str, peers: &str) -> Result<Self> {
        let line = format!("--listen {address} --manual-clock {RETENTION} {peers} --objects");
        let mut flags: Vec<String> = line.split_whitespace().map(str::to_owned).collect();
        flags.push(root.join("objects").display().to_string());
        let folder = root.join(name);
        let server = start_server(name, &folder, &flags)?;
        Ok(Self {
            name,
            folder,
            flags,
            server,
            earlier_peak_mib: 0,
        })
    }

    pub(super) fn restart(&mut self, shutdown: Shutdown) -> Result<()> {
        self.earlier_peak_mib = self.peak_mib()?;
        self.server.stop(shutdown)?;
        self.server = start_server(self.name, &self.folder, &self.flags)?;
        Ok(())
    }

    /// The peak memory of any of this service's processes.
    pub(super) fn peak_mib(&self) -> Result<u64> {
        Ok(self.server.peak_mib()?.max(self.earlier_peak_mib))
    }

    pub(super) fn volume_mib(&self) -> f64 {
        size_mib(&self.folder)
    }
}

fn start_server(name: &str, folder: &Path, flags: &[String]) -> Result<Server> {
    let flags: Vec<&str> = flags.iter().map(String::as_str).collect();
    Server::start(name, folder, &flags)
}

/// Four different loopback addresses with free ports.
fn free_addresses() -> Result<[String; 4]> {
    // The ports are held until all four are chosen, so that they differ.
    let mut listeners = Vec::new();
    let mut addresses: [String; 4] = Default::default();
    for address in &mut addresses {
        let listener = std::net::TcpListener::bind("127.0.0.1:0")?;
        *address = listener.local_addr()?.to_string();
        listeners.push(listener);
    }
    Ok(addresses)
}

pub(super) struct Services {
    pub(super) registry: Service,
    pub(super) detector: Service,
    pub(super) inference: Service,
    pub(super) trainer: Service,
}

impl Services {
    pub(super) fn start(root: &Path) -> Result<Self> {
        let [registry, detector, inference, trainer] = free_addresses()?;
        let peers = format!(
            "--registry-url {registry} --detector-url {detector} --inference-url {inference}"
        );
        Ok(Self {
            registry: Service::start("registry", root, &registry, &peers)?,
            detector: Service::start("detector", root, &detector, &peers)?,
            inference: Service::start("inference", root, &inference, &peers)?,
            trainer: Service::start("trainer", root, &trainer, &peers)?,
        })
    }
}

/// The total size of the files in a folder and below it. A file that is deleted meanwhile counts as
/// empty.
pub(super) fn size_mib(path: &Path) -> f64 {
    match path.read_dir() {
        Ok(entries) => entries.flatten().map(|entry| size_mib(&entry.path())).sum(),
        Err(_) => path
            .metadata()
            .map_or(0.0, |file| file.len() as f64 / f64::from(1 << 20)),
    }
}
