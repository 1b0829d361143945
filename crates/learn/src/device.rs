//! Where the default model's networks are trained.

use std::{fmt, str::FromStr};

/// One that this build supports and that has been seen to work.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Device {
    #[default]
    Cpu,
    #[cfg(feature = "cuda")]
    Cuda(usize),
    #[cfg(feature = "wgpu")]
    Wgpu,
}

/// What a user asks for.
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
                let number = text.strip_prefix("cuda:").and_then(|number| number.parse().ok());
                number.map(Self::Cuda).ok_or_else(|| "use auto, cpu, cuda, cuda:N or wgpu".to_owned())
            }
        }
    }
}

impl DeviceChoice {
    /// The device, and why, if `Auto` fell back to the CPU. Call it before other threads are at work.
    pub fn probe(self) -> Result<(Device, Option<String>), String> {
        match self {
            Self::Cpu => Ok((Device::Cpu, None)),
            Self::Cuda(number) => Ok((cuda(number)?, None)),
            Self::Wgpu => Ok((wgpu()?, None)),
            Self::Auto => Ok(cuda(0).map_or_else(|why| (Device::Cpu, Some(why)), |device| (device, None))),
        }
    }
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

/// Without a driver, burn's first call panics on a thread of its own. So the driver is asked first.
#[cfg(feature = "cuda")]
fn cuda(number: usize) -> Result<Device, String> {
    let count = quietly(cudarc::driver::CudaContext::device_count)
        .ok_or("no CUDA driver is installed: libcuda was not found")?;
    let count = count.map_err(|error| format!("the CUDA driver finds no GPU: {:?}", error.0))?;
    if number >= count as usize {
        return Err(format!("there is no CUDA device {number}: the driver finds {count}, and counts from 0"));
    }
    let compiled = quietly(|| cudarc::nvrtc::compile_ptx("__global__ void probe() {}").is_ok());
    compiled
        .filter(|&compiled| compiled)
        .ok_or("the CUDA toolkit's compiler does not work: libnvrtc is needed")?;
    let works = adds_up::<burn::backend::Cuda>(&burn::backend::cuda::CudaDevice::new(number));
    works
        .then_some(Device::Cuda(number))
        .ok_or_else(|| format!("CUDA device {number} fails a test calculation"))
}

#[cfg(feature = "wgpu")]
fn wgpu() -> Result<Device, String> {
    let works = adds_up::<burn::backend::Wgpu>(&Default::default());
    works
        .then_some(Device::Wgpu)
        .ok_or_else(|| "wgpu finds no Vulkan, Metal or DirectX device that works".to_owned())
}

#[cfg(any(feature = "cuda", feature = "wgpu"))]
fn adds_up<B: burn::tensor::backend::Backend>(device: &B::Device) -> bool {
    quietly(|| crate::tensors::scalar(burn::Tensor::<B, 1>::ones([3], device).sum())) == Some(3.0)
}

/// The GPU libraries report what is missing by panicking. Absent if `call` does, and then nothing is printed.
#[cfg(any(feature = "cuda", feature = "wgpu"))]
fn quietly<T>(call: impl FnOnce() -> T) -> Option<T> {
    let hook = std::panic::take_hook();
    std::panic::set_hook(Box::new(|_| {}));
    let result = std::panic::catch_unwind(std::panic::AssertUnwindSafe(call));
    std::panic::set_hook(hook);
    result.ok()
}
