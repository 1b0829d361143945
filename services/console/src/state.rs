//! What all requests share.

use rotorwatch_rpc::{Detector, LabelledCounter, Registry};

/// Who may use the console while the services ask for no token.
#[derive(Clone, Copy)]
pub(crate) enum OpenTo {
    Nobody,
    ThisMachine,
    Anyone,
}

pub(crate) struct Console {
    pub(crate) registry: Registry,
    pub(crate) detector: Detector,
    pub(crate) is_https: bool,
    pub(crate) open_to: OpenTo,
    /// The metric that counts responses by outcome.
    pub(crate) responses: LabelledCounter,
}
