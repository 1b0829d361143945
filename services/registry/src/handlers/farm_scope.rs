//! Which farms a listing covers.

use rotorwatch_domain::{FarmId, Grant, Result};
use rotorwatch_store::Reader;

use crate::records::farms;

/// The farms that a listing covers, as [`Grant::farms_to_list`] gives them. If the request names a
/// farm, that farm must exist.
pub(super) fn farms_to_list(records: &Reader, grant: &Grant, name: &str) -> Result<Vec<FarmId>> {
    let listed_farms = grant.farms_to_list(name)?;
    if !name.is_empty() {
        for farm in &listed_farms {
            farms::require(records, farm)?;
        }
    }
    Ok(listed_farms)
}
