//! Tests whether a GPU works, and explains why if it does not.

use std::{
    panic::{self, AssertUnwindSafe},
    sync::{Arc, OnceLock},
};

use burn::tensor::{Tensor, backend::Backend};

use super::{Device, panic_message, trial};
use crate::tensors::{download, upload};

/// The number of training steps after which a GPU's outputs are compared with the CPU's.
const CHECKED_STEPS: usize = 3;
/// The largest allowed difference between those outputs. The steps move them by about 1.
const TOLERANCE: f32 = 0.01;
/// A library's error message is cut to this length, because a compiler's message goes on to quote
/// the kernel's source.
const MAX_CAUSE_CHARS: usize = 400;

/// Tests a CUDA device. The driver is queried first, because without one burn's first call panics
/// on a background thread.
#[cfg(feature = "cuda")]
pub(super) fn cuda(number: usize) -> Result<Device, String> {
    let count = catching_panics(cudarc::driver::CudaContext::device_count)
        .map_err(|_| "no CUDA driver is installed: libcuda was not found")?;
    let count = count.map_err(|error| format!("the CUDA driver finds no GPU: {:?}", error.0))?;
    if number >= count as usize {
        return Err(format!(
            "there is no CUDA device {number}: the driver finds {count}, and counts from 0"
        ));
    }

    let compiled = catching_panics(|| cudarc::nvrtc::compile_ptx("__global__ void probe() {}"))
        .map_err(|_| "the CUDA toolkit's compiler is not installed: libnvrtc was not found")?;
    compiled.map_err(|error| {
        format!(
            "the CUDA toolkit's compiler does not work: {}",
            shorten_cause(&error.to_string())
        )
    })?;
    require_headers(burn_cubecl::cubecl::cuda::install::cuda_path().as_deref())?;

    let device = Device::Cuda(number);
    check::<burn::backend::Cuda>(device, &burn::backend::cuda::CudaDevice::new(number))
        .map_err(|cause| format!("CUDA device {number} fails a test calculation: {cause}"))?;
    Ok(device)
}

/// Checks for the toolkit's headers. Kernels include them, and are compiled on first use.
#[cfg(feature = "cuda")]
fn require_headers(toolkit: Option<&std::path::Path>) -> Result<(), String> {
    let cause = match toolkit.map(|toolkit| toolkit.join("include/cuda_runtime.h")) {
        Some(header) if header.is_file() => return Ok(()),
        Some(header) => format!("there is no {}", header.display()),
        None => "there is no toolkit in /usr/local/cuda".to_owned(),
    };
    Err(format!(
        "the CUDA toolkit's headers are missing: {cause}; \
         install them, or set CUDA_PATH to their toolkit"
    ))
}

#[cfg(feature = "wgpu")]
pub(super) fn wgpu() -> Result<Device, String> {
    check::<burn::backend::Wgpu>(Device::Wgpu, &Default::default()).map_err(|cause| {
        format!("wgpu finds no Vulkan, Metal or DirectX device that works: {cause}")
    })?;
    Ok(Device::Wgpu)
}

/// Tests burn's matrix product, which the papers' networks use, and the default model's fused
/// training steps.
fn check<B: Backend>(device: Device, backend_device: &B::Device) -> Result<(), String> {
    catching_panics(|| {
        let matrix: Tensor<B, 2> = upload([1.0, 2.0, 3.0, 4.0], [2, 2], backend_device);
        let square = matrix.clone().matmul(matrix);
        B::sync(backend_device).map_err(|error| shorten_cause(&error.to_string()))?;
        if download(square).values() != [7.0, 10.0, 15.0, 22.0] {
            return Err("a matrix product comes out wrong".to_owned());
        }

        let outputs_on = |device| {
            trial::outputs_after(CHECKED_STEPS, device).map_err(|failure| failure.to_string())
        };
        let mut pairs = outputs_on(device)?
            .into_iter()
            .zip(outputs_on(Device::Cpu)?);
        if !pairs.all(|(gpu, cpu)| (gpu - cpu).abs() < TOLERANCE) {
            return Err("a few steps of training come out otherwise than on the CPU".to_owned());
        }
        Ok(())
    })?
}

/// Runs `call`. If it panics, returns the message of the first panic on any thread, and prints
/// nothing.
///
/// The GPU libraries report errors by panicking, often on a background thread. The calling thread
/// then panics too, because it gets no reply, but its message does not give the cause.
fn catching_panics<T>(call: impl FnOnce() -> T) -> Result<T, String> {
    let first_message = Arc::new(OnceLock::new());
    let recorded = first_message.clone();
    let usual_hook = panic::take_hook();
    panic::set_hook(Box::new(move |info| {
        drop(recorded.set(panic_message(info.payload())))
    }));
    let result = panic::catch_unwind(AssertUnwindSafe(call));
    panic::set_hook(usual_hook);
    result.map_err(|payload| {
        shorten_cause(first_message.get_or_init(|| panic_message(payload.as_ref())))
    })
}

/// Puts a library's error message on one line of at most [`MAX_CAUSE_CHARS`] characters.
fn shorten_cause(cause: &str) -> String {
    let words: Vec<&str> = cause.split_whitespace().collect();
    words.join(" ").chars().take(MAX_CAUSE_CHARS).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_cause_is_the_first_panic_on_any_thread_in_one_line() {
        let cause = catching_panics(|| {
            std::thread::spawn(|| panic!("no\n  header"))
                .join()
                .expect("no answer")
        });
        assert_eq!(cause, Err::<(), _>("no header".to_owned()));
    }

    #[cfg(feature = "cuda")]
    #[test]
    fn missing_headers_are_named() {
        let toolkit = tempfile::tempdir().unwrap();
        let header = toolkit.path().join("include/cuda_runtime.h");
        let error = require_headers(Some(toolkit.path())).unwrap_err();
        assert!(
            error.contains(&format!(
                "headers are missing: there is no {}",
                header.display()
            )),
            "{error}"
        );
        assert!(require_headers(None).unwrap_err().contains("CUDA_PATH"));

        std::fs::create_dir(header.parent().unwrap()).unwrap();
        std::fs::write(header, "").unwrap();
        assert_eq!(require_headers(Some(toolkit.path())), Ok(()));
    }
}
