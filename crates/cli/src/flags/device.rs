//! The flag that says where to train.

use rotorwatch_learn::DeviceChoice;

#[derive(Clone, Copy, clap::Args)]
pub(crate) struct DeviceFlag {
    /// Where to train networks: cpu, cuda, cuda:N, wgpu, or auto for the fastest in a short trial
    /// [default: auto in a build with CUDA, else cpu]
    #[arg(long, value_name = "DEVICE")]
    device: Option<DeviceChoice>,
}

impl DeviceFlag {
    pub(crate) fn choice(self) -> DeviceChoice {
        match self.device {
            Some(choice) => choice,
            None if cfg!(feature = "cuda") => DeviceChoice::Auto,
            None => DeviceChoice::Cpu,
        }
    }
}
