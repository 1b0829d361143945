//! The metrics of silence and coverage, over this shard's farms.

use rotorwatch_domain::{Coverage, FarmId, GapReason, Result, Timestamp};
use rotorwatch_rpc::Metrics;
use rotorwatch_store::Reader;

use crate::{Detector, feed::Feed, overview::Overview};

const GAUGES: [(&str, &str); 9] = [
    ("coverage_ratio", "The share of the last week's producing time that was charted"),
    ("lowest_farm_coverage_ratio", "The same for the farm where it is lowest"),
    ("lowest_turbine_coverage_ratio", "The same for the turbine where it is lowest"),
    (
        "lowest_component_coverage_ratio",
        "The same for the modelled component of a turbine where it is lowest",
    ),
    ("poorly_covered_turbines", "Turbines with a component of which less than half was charted"),
    ("live_farms", "Farms that have been sent recent rows"),
    ("silent_farms", "Live farms whose turbines are all silent"),
    ("silent_turbines", "Turbines of live farms that have sent no row for too long"),
    ("farms_needing_replay", "Farms whose history changed too long ago to be monitored by itself"),
];

/// NaN if no part has a share.
fn lowest<'a>(parts: impl Iterator<Item = &'a Coverage>) -> f64 {
    parts.filter_map(Coverage::share).fold(f64::NAN, f64::min)
}

/// A value for each of [`GAUGES`], and then the share of each reason for a gap.
fn measure(records: &Reader, farms: &[FarmId]) -> Result<Vec<f64>> {
    let now = Timestamp::now();
    let mut coverages = Vec::new();
    let [mut live_farms, mut silent_farms, mut silent_turbines, mut needing_replay] = [0; 4];
    for farm in farms {
        let overview = Overview::read(records, farm)?;
        let feed = Feed::read(records, farm)?;
        let silent = overview.silent(&feed, now).len();
        let senders = overview.turbines.keys().filter(|turbine| feed.newest.contains_key(turbine)).count();
        live_farms += usize::from(feed.live_since.is_some());
        silent_farms += usize::from(silent > 0 && silent >= senders);
        silent_turbines += silent;
        needing_replay += usize::from(overview.replay_needed_from.is_some());
        coverages.push(overview.coverage(&feed, now));
    }
    let total = Coverage::sum(coverages.iter().map(|farm| &farm.coverage));
    let turbines = || coverages.iter().flat_map(|farm| &farm.turbines);
    let components = turbines().flat_map(|turbine| turbine.components.values());
    let mut values = vec![
        total.share().unwrap_or(f64::NAN),
        lowest(coverages.iter().map(|farm| &farm.coverage)),
        lowest(turbines().map(|turbine| &turbine.coverage)),
        lowest(components.filter(|component| !component.gaps.contains_key(&GapReason::NotModelled))),
    ];
    let poorly_covered = turbines().filter(|turbine| turbine.is_poor()).count();
    values.extend(
        [poorly_covered, live_farms, silent_farms, silent_turbines, needing_replay].map(|count| count as f64),
    );
    values.extend(GapReason::ALL.iter().map(|&reason| total.share_of(reason)));
    Ok(values)
}

impl Detector {
    pub(crate) fn observe_coverage(&self, metrics: &Metrics) {
        let by_reason =
            ("uncharted_ratio", "The share of the last week's producing time that was not charted", "reason");
        let reasons: Vec<&str> = GapReason::ALL.iter().map(|reason| reason.as_str()).collect();
        let detector = self.clone();
        metrics.gauges(&GAUGES, by_reason, &reasons, move || {
            let detector = detector.clone();
            async move {
                let farms: Vec<FarmId> =
                    detector.own_farms().await.iter().map(|farm| farm.id.clone()).collect();
                detector.records.read(move |records| measure(records, &farms)).await
            }
        });
    }
}
