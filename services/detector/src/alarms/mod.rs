//! What happens to alarms after they are raised: operators act on them, and subscribers and
//! webhooks receive their steps.

pub(crate) mod actions;
pub(crate) mod delivery;
pub(crate) mod retention;
pub(crate) mod subscription;
pub(crate) mod webhook_config;
