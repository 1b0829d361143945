//! The interface that the service token and the TLS certificates share.

use anyhow::Result;

use crate::{TlsSecret, TokenSecret, stored_secret::StoredSecret};

/// The Secrets that the chart manages. A Secret that the user provides is `None`, and is never
/// touched.
pub struct Credentials {
    pub token: Option<TokenSecret>,
    pub tls: Option<TlsSecret>,
}

impl Credentials {
    pub(crate) fn iter(&self) -> impl Iterator<Item = &dyn Credential> {
        let token = self.token.as_ref().map(|token| token as &dyn Credential);
        let tls = self.tls.as_ref().map(|tls| tls as &dyn Credential);
        token.into_iter().chain(tls)
    }
}

/// The wanted state of one Secret. No method does any I/O.
pub(crate) trait Credential: Sync {
    fn secret_name(&self) -> &str;

    fn secret_type(&self) -> &'static str;

    /// Generates the Secret for a new installation.
    fn generate(&self) -> Result<StoredSecret>;

    /// Moves `secret` one step towards the wanted state, and returns a description of the step.
    /// Returns `None` if the Secret is already in that state.
    fn advance(&self, secret: &mut StoredSecret) -> Result<Option<&'static str>>;
}
