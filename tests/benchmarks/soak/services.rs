//! The four services as processes that can be restarted, and what they take of memory and disk.

use std::path::{Path, PathBuf};

use anyhow::Result;

use crate::support::Server;

/// Short enough to act several times within the soak. The steps of alarms age by the wall clock, so none of them expires.
const RETENTION: &str = "--history-days 90 --event-days 90 --job-days 60 --audit-days 60";

pub(super) struct Service {
    name: &'static str,
    folder: PathBuf,
    flags: Vec<String>,
    pub(super) server: Server,
    /// Of the processes before the present one.
    earlier_peak_mib: u64,
}

impl Service {
    /// `peers` are flags with the other services' addresses.
    fn start(name: &'static str, root: &Path, address: &str, peers: &str) -> Result<Self> {
        let line = format!("--listen {address} --manual-clock {RETENTION} {peers} --objects");
        let mut flags: Vec<String> = line.split_whitespace().map(str::to_owned).collect();
        flags.push(root.join("objects").display().to_string());
        let folder = root.join(name);
        let server = Server::start(
            name,
            &folder,
            &Vec::from_iter(flags.iter().map(String::as_str)),
        )?;
        Ok(Self {
            name,
            folder,
            flags,
            server,
            earlier_peak_mib: 0,
        })
    }

    pub(super) fn restart(&mut self, is_clean: bool) -> Result<()> {
        self.earlier_peak_mib = self.peak_mib()?;
        self.server.stop(is_clean)?;
        self.server = Server::start(
            self.name,
            &self.folder,
            &Vec::from_iter(self.flags.iter().map(String::as_str)),
        )?;
        Ok(())
    }

    /// The most memory that any of its processes has held.
    pub(super) fn peak_mib(&self) -> Result<u64> {
        Ok(self.server.peak_mib()?.max(self.earlier_peak_mib))
    }

    pub(super) fn volume_mib(&self) -> f64 {
        size_mib(&self.folder)
    }
}

pub(super) struct Services {
    pub(super) registry: Service,
    pub(super) detector: Service,
    pub(super) inference: Service,
    pub(super) trainer: Service,
}

impl Services {
    pub(super) fn start(root: &Path) -> Result<Self> {
        // The ports are held until all four are chosen, so that they differ.
        let listeners = (0..4).map(|_| std::net::TcpListener::bind("127.0.0.1:0"));
        let listeners = listeners.collect::<std::io::Result<Vec<_>>>()?;
        let addresses = listeners
            .into_iter()
            .map(|listener| Ok(listener.local_addr()?.to_string()));
        let addresses = addresses.collect::<Result<Vec<_>>>()?;
        let peers = format!(
            "--registry-url {} --detector-url {} --inference-url {}",
            addresses[0], addresses[1], addresses[2]
        );
        Ok(Self {
            registry: Service::start("registry", root, &addresses[0], &peers)?,
            detector: Service::start("detector", root, &addresses[1], &peers)?,
            inference: Service::start("inference", root, &addresses[2], &peers)?,
            trainer: Service::start("trainer", root, &addresses[3], &peers)?,
        })
    }
}

/// Of all files in a folder and below it. One that is deleted meanwhile counts as empty.
pub(super) fn size_mib(path: &Path) -> f64 {
    match path.read_dir() {
        Ok(entries) => entries.flatten().map(|entry| size_mib(&entry.path())).sum(),
        Err(_) => path
            .metadata()
            .map_or(0.0, |file| file.len() as f64 / f64::from(1 << 20)),
    }
}
