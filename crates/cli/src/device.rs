//! The flag that says where to train.

use anyhow::{Result, anyhow};
use rotorwatch_learn::{Device, DeviceChoice};

#[derive(Clone, Copy, Default, clap::Args)]
pub(crate) struct DeviceFlag {
    /// Where networks train: cpu, cuda, cuda:N, wgpu, or auto for the one that is fastest in a short trial [default: auto in a build with CUDA, else cpu]
    #[arg(long, value_name = "DEVICE")]
    device: Option<DeviceChoice>,
}

impl DeviceFlag {
    /// `tell` hears of a fall back to the CPU.
    pub(crate) fn probe(self, tell: impl FnOnce(String)) -> Result<Device> {
        let usual = if cfg!(feature = "cuda") {
            DeviceChoice::Auto
        } else {
            DeviceChoice::Cpu
        };
        let (device, fallback) = self
            .device
            .unwrap_or(usual)
            .probe()
            .map_err(|cause| anyhow!("--device: {cause}"))?;
        if let Some(why) = fallback {
            tell(format!("Training on the CPU, as {why}."));
        }
        Ok(device)
    }
}
