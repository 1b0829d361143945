//! What the Helm chart's hooks do through the Kubernetes API.
//!
//! A chart must render the same manifests each time, so it cannot contain a random token or key.
//! Nor can it change a StatefulSet's claim template. The hooks do both jobs instead.
//!
//! Start with [`prepare()`], which runs before the manifests are applied: it creates missing
//! Secrets and grows volumes. [`rotate()`] runs afterwards, and replaces the credentials of running
//! pods.
//!
//! The hooks must not touch a Secret that the user provides, or anything outside their namespace.
//! Each must be safe to run again after a failure.

mod api;
mod authority;
mod credentials;
mod prepare;
mod quantity;
mod rotate;
mod stored_secret;
mod tls;
mod token;
mod volumes;

pub use api::Api;
pub use authority::{Authority, Identity};
pub use credentials::Credentials;
pub use prepare::prepare;
pub use rotate::{RotationSettings, rotate};
pub use tls::TlsSecret;
pub use token::TokenSecret;
pub use volumes::Volume;

/// A callback that receives one line of text for each change and each wait.
pub type Report<'a> = &'a (dyn Fn(String) + Sync);
