//! Names from release 0.1.0 that have been replaced.

use crate::state::leases::LeaseSettings;

#[deprecated(since = "0.2.0", note = "use `LeaseSettings`")]
pub type Patience = LeaseSettings;
