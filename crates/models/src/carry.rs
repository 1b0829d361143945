//! The carry-over: the state that one call of a model hands to the next, as MessagePack.

use rotorwatch_domain::{Error, Result, Timestamp};
use rotorwatch_prepare::FilterState;
use serde::{Deserialize, Serialize, de::DeserializeOwned};

/// The capacity to reserve. It is enough for a model with about ten targets.
const USUAL_BYTES: usize = 2048;

/// Decodes the state in `carry`. An empty carry-over gives the default state.
pub(crate) fn read<S: Default + DeserializeOwned>(carry: &[u8]) -> Result<S> {
    if carry.is_empty() {
        return Ok(S::default());
    }
    rmp_serde::from_slice(carry)
        .map_err(|_| Error::invalid("the carry-over is not one that this kind of model returned"))
}

/// Decodes the state in `carry` and runs `work` on it. If that succeeds, writes the state back.
pub(crate) fn update<S: Default + Serialize + DeserializeOwned, T>(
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

/// The time of the last row in a carry-over. `None` if the carry-over is empty or cannot be
/// decoded.
pub fn last_carried_row(carry: &[u8]) -> Option<Timestamp> {
    /// The part that every family's carry-over has.
    #[derive(Deserialize)]
    struct SharedState {
        #[serde(rename = "screen")]
        filter: FilterState,
    }

    let state: SharedState = rmp_serde::from_slice(carry).ok()?;
    state.filter.last_row()
}
