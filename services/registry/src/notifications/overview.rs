//! Asks the detector for the statuses and the open alarms that a digest reports.

use rotorwatch_domain::{FarmStatus, Result, notification::Subscription};
use rotorwatch_rpc::AlarmFilter;

use crate::{
    messages::digest::Overview, operations::status::farm_statuses, records::farms, state::Registry,
};

/// The detector summarises at most 1,000 farms in one call.
const FARMS_PER_CALL: usize = 500;

/// If the detector does not answer for a farm, that farm is marked as unreachable, which is no
/// error.
pub(super) async fn collect(registry: &Registry, subscription: &Subscription) -> Result<Overview> {
    let farms = match subscription.farms.as_slice() {
        [] => registry.records.read(farms::ids).await?,
        listed => listed.to_vec(),
    };

    let mut overview = Overview::default();
    for batch in farms.chunks(FARMS_PER_CALL) {
        for mut status in farm_statuses(registry, batch.to_vec()).await? {
            if has_open_alarms(&status) {
                // Each farm is listed alone, since a listing of all fails if any shard is down.
                let filter = AlarmFilter {
                    farm: Some(status.farm.clone()),
                    turbine: None,
                    open_only: true,
                };
                match registry.detector.alarms(&filter).await {
                    Ok(alarms) => overview.add_alarms(alarms, subscription.min_severity),
                    Err(error) => {
                        let farm = &status.farm;
                        tracing::warn!(%farm, %error, "a digest lacks a farm's alarms");
                        status.monitoring = None;
                    }
                }
            }
            overview.add_status(status);
        }
    }
    Ok(overview)
}

fn has_open_alarms(status: &FarmStatus) -> bool {
    status
        .monitoring
        .as_ref()
        .is_some_and(|summary| summary.critical + summary.warning + summary.info > 0)
}
