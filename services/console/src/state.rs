//! What all requests share.

use rotorwatch_rpc::{Detector, LabelledCounter, Registry};

/// Who may use the console while the services ask for no token.
#[derive(Clone, Copy)]
pub(crate) enum OpenTo {
    /// The console listens on an address other than loopback, so it refuses every visitor.
    Nobody,
    /// The console listens on loopback, and serves requests whose `Host` is this machine.
    ThisMachine,
    /// `allow_unauthenticated` is set.
    Anyone,
}

/// The console's settings and clients. Each `Visit` gets copies of the clients that carry its
/// visitor's token.
pub(crate) struct Console {
    pub(crate) registry: Registry,
    pub(crate) detector: Detector,
    pub(crate) is_https: bool,
    pub(crate) open_to: OpenTo,
    /// The metric that counts responses by outcome.
    pub(crate) responses: LabelledCounter,
}
