//! The gRPC API of Rotorwatch: the messages, clients and server traits that are generated from the
//! `.proto` files beside this crate.
//!
//! Start with [`v1`], or with the `.proto` files, which document each call and field. [`inference`]
//! is the Open Inference Protocol. The only code that is not generated is the codec, which refuses
//! a message that would take too much memory once decoded.
//!
//! Other programs build on this crate, so it must not depend on any other Rotorwatch crate. The
//! conversions to domain types are in `rotorwatch-rpc`.

mod codec;

/// Package `rotorwatch.v1`.
#[allow(clippy::all, clippy::unwrap_used)]
pub mod v1 {
    tonic::include_proto!("rotorwatch.v1");
}

/// Package `inference`: the Open Inference Protocol.
#[allow(clippy::all, clippy::unwrap_used)]
pub mod inference {
    tonic::include_proto!("inference");
}

/// The API as an encoded `FileDescriptorSet`, for reflection.
pub const DESCRIPTORS: &[u8] = tonic::include_file_descriptor_set!("descriptors");
