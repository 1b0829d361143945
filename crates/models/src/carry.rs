//! What one call of a model hands to the next.

use rotorwatch_domain::{Error, Result, Timestamp};
use rotorwatch_prepare::ScreenState;
use serde::{Deserialize, Serialize, de::DeserializeOwned};

/// Room for the carry-over of a model with some ten targets.
const USUAL_BYTES: usize = 2048;

/// The state that `carry` holds, or a new one if it is empty.
pub(crate) fn read<S: Default + DeserializeOwned>(carry: &[u8]) -> Result<S> {
    if carry.is_empty() {
        return Ok(S::default());
    }
    rmp_serde::from_slice(carry)
        .map_err(|_| Error::invalid("the carry-over is not one that this kind of model returned"))
}

/// Runs `work` on the state that `carry` holds, and leaves the new state in it.
pub(crate) fn with<S: Default + Serialize + DeserializeOwned, T>(
    carry: &mut Vec<u8>,
    work: impl FnOnce(&mut S) -> Result<T>,
) -> Result<T> {
    let mut state = read(carry)?;
    let result = work(&mut state)?;
    carry.clear();
    carry.reserve(USUAL_BYTES);
    rmp_serde::encode::write_named(carry, &state).map_err(Error::internal_from)?;
    Ok(result)
}

/// The time of the last row that a carry-over holds. Absent if it is empty, or is no carry-over.
pub fn last_carried_row(carry: &[u8]) -> Option<Timestamp> {
    /// What every family's carry-over has.
    #[derive(Deserialize)]
    struct Common {
        screen: ScreenState,
    }
    rmp_serde::from_slice::<Common>(carry)
        .ok()?
        .screen
        .last_row()
}
