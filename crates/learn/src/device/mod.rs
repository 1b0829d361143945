//! The devices that networks train on, and how one is chosen.

#[cfg(feature = "gpu")]
mod probe;
mod trial;

use std::{fmt, str::FromStr, time::Duration};

#[cfg(feature = "cuda")]
use self::probe::cuda;
#[cfg(feature = "wgpu")]
use self::probe::wgpu;

/// A device that this build supports. [`DeviceChoice::probe`] returns one that it has tested.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Device {
    #[default]
    Cpu,
    #[cfg(feature = "cuda")]
    Cuda(usize),
    #[cfg(feature = "wgpu")]
    Wgpu,
}

/// The device that a user asks for, which may be missing or broken.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DeviceChoice {
    Auto,
    Cpu,
    Cuda(usize),
    Wgpu,
}

impl FromStr for DeviceChoice {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match text {
            "auto" => Ok(Self::Auto),
            "cpu" => Ok(Self::Cpu),
            "cuda" => Ok(Self::Cuda(0)),
            "wgpu" => Ok(Self::Wgpu),
            _ => {
                let number = text
                    .strip_prefix("cuda:")
                    .and_then(|number| number.parse().ok());
                number
                    .map(Self::Cuda)
                    .ok_or_else(|| "use auto, cpu, cuda, cuda:N or wgpu".to_owned())
            }
        }
    }
}

impl DeviceChoice {
    /// Tests the chosen device and returns it. If `Auto` falls back to the CPU, the reason is
    /// returned too.
    ///
    /// Call this before other threads start work: it replaces the process's panic hook while it
    /// tests a GPU.
    pub fn probe(self) -> Result<(Device, Option<String>), String> {
        match self {
            Self::Cpu => Ok((Device::Cpu, None)),
            Self::Cuda(number) => Ok((cuda(number)?, None)),
            Self::Wgpu => Ok((wgpu()?, None)),
            Self::Auto => {
                let mut gpus = Vec::new();
                // A build with no GPU support gives CUDA's absence as its reason.
                if cfg!(feature = "cuda") || !cfg!(feature = "wgpu") {
                    gpus.push(cuda(0));
                }
                if cfg!(feature = "wgpu") {
                    gpus.push(wgpu());
                }
                Ok(fastest(gpus, trial::step_time))
            }
        }
    }
}

/// Returns the GPU with the shortest training step, if it is faster than the CPU. Otherwise returns
/// the CPU, and the reason why no GPU was chosen.
fn fastest(
    gpus: Vec<Result<Device, String>>,
    mut step_time: impl FnMut(Device) -> Duration,
) -> (Device, Option<String>) {
    let mut reasons = Vec::new();
    let mut timed_gpus = Vec::new();
    for gpu in gpus {
        match gpu {
            Ok(gpu) => timed_gpus.push((gpu, step_time(gpu))),
            Err(reason) => reasons.push(reason),
        }
    }

    if let Some((gpu, gpu_time)) = timed_gpus.into_iter().min_by_key(|&(_, time)| time) {
        let cpu_time = step_time(Device::Cpu);
        if gpu_time < cpu_time {
            return (gpu, None);
        }
        reasons.push(format!(
            "a step of pretraining takes {gpu_time:.1?} on {gpu} and {cpu_time:.1?} on the CPU"
        ));
    }
    (Device::Cpu, Some(reasons.join(", and ")))
}

impl fmt::Display for Device {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Cpu => f.write_str("cpu"),
            #[cfg(feature = "cuda")]
            Self::Cuda(number) => write!(f, "cuda:{number}"),
            #[cfg(feature = "wgpu")]
            Self::Wgpu => f.write_str("wgpu"),
        }
    }
}

#[cfg(not(feature = "cuda"))]
fn cuda(_: usize) -> Result<Device, String> {
    Err("this build has no CUDA support; build it with --features cuda".to_owned())
}

#[cfg(not(feature = "wgpu"))]
fn wgpu() -> Result<Device, String> {
    Err("this build has no wgpu support; build it with --features wgpu".to_owned())
}

#[cfg(any(feature = "gpu", test))]
pub(crate) fn panic_message(payload: &(dyn std::any::Any + Send)) -> String {
    let formatted = payload.downcast_ref::<String>().map(String::as_str);
    formatted
        .or(payload.downcast_ref::<&str>().copied())
        .unwrap_or("no cause was given")
        .to_owned()
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Offers one broken and one working GPU, and returns the reason for a fallback to the CPU.
    /// `Device::Cpu` stands in for the working GPU, which is timed first.
    fn fallback_reason(gpu_milliseconds: u64, cpu_milliseconds: u64) -> Option<String> {
        let mut times = vec![cpu_milliseconds, gpu_milliseconds];
        let gpus = vec![Err("one is broken".to_owned()), Ok(Device::Cpu)];
        let (_, reason) = fastest(gpus, |_| Duration::from_millis(times.pop().unwrap()));
        reason
    }

    #[test]
    fn a_gpu_is_chosen_only_if_it_is_faster_and_otherwise_every_reason_is_given() {
        assert_eq!(fallback_reason(2, 3), None);
        assert_eq!(
            fallback_reason(3, 2).unwrap(),
            "one is broken, and a step of pretraining takes 3.0ms on cpu and 2.0ms on the CPU"
        );
    }

    #[test]
    fn nothing_is_timed_without_a_gpu_that_works() {
        let chosen = fastest(vec![Err("no driver".to_owned())], |_| {
            panic!("it was timed")
        });
        assert_eq!(chosen, (Device::Cpu, Some("no driver".to_owned())));
    }
}
