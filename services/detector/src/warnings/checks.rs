//! Updates the warnings outside a pass: on a timer, and after a pass has failed.

use std::time::Duration;

use rotorwatch_domain::{Result, Timestamp};

use super::update::update_warnings;
use crate::{
    records::overview::Overview,
    state::{detector::Detector, farm::FarmHandle},
};

const CHECK_INTERVAL: Duration = Duration::from_secs(30);

/// Updates one farm's warnings. `stall` is the error with which its passes fail, if that should be
/// reported.
pub(crate) async fn check_farm(
    detector: &Detector,
    farm: &FarmHandle,
    stall: Option<String>,
) -> Result<()> {
    let placement_guard = farm.lock_placement().await?;
    let id = farm.id.clone();
    let committing = detector.commit(move |records| {
        let _placement_guard = placement_guard;
        let mut overview = Overview::read(records, &id)?;
        if stall.is_some() && overview.stall.is_none() {
            overview.stall = stall;
            records.put(Overview::key(&id), &overview)?;
        }
        update_warnings(records, &id, &overview, Timestamp::now())
    });
    let steps = committing.await?;
    detector.counters.add_steps(&steps);
    Ok(())
}

/// Checks every local farm on a timer, because a feed that has stopped wakes no worker. Never
/// returns.
pub(crate) async fn check_periodically(detector: Detector) {
    loop {
        tokio::time::sleep(CHECK_INTERVAL).await;
        for farm in detector.local_farms().await {
            if let Err(error) = check_farm(&detector, &farm, None).await {
                tracing::warn!(farm = %farm.id, %error, "cannot check the feed; will try again");
            }
        }
    }
}
