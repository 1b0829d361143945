//! The gRPC API of Rotorwatch, generated from the `.proto` files beside this crate.

/// Package `rotorwatch.v1`.
#[allow(clippy::all, clippy::unwrap_used)]
pub mod v1 {
    tonic::include_proto!("rotorwatch.v1");
}

/// The API as an encoded `FileDescriptorSet`, for reflection.
pub const DESCRIPTORS: &[u8] = tonic::include_file_descriptor_set!("descriptors");
