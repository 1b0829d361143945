//! The gauges of silence and coverage for this shard's farms.

use std::{sync::Arc, time::Duration};

use rotorwatch_domain::{
    Coverage, CoverageDetail, FarmCoverage, FarmId, GapReason, Result, Timestamp,
};
use rotorwatch_rpc::{GaugeReading, Metrics};
use rotorwatch_store::Reader;

use crate::{
    records::{feed::Feed, overview::Overview},
    state::{detector::Detector, farm::FarmHandle},
};

/// The name and the help text of each gauge without labels.
const PLAIN_GAUGES: [(&str, &str); 10] = [
    (
        "coverage_ratio",
        "The share of the last week's producing time that was charted",
    ),
    (
        "lowest_farm_coverage_ratio",
        "The charted share of the farm where it is lowest",
    ),
    (
        "lowest_turbine_coverage_ratio",
        "The charted share of the turbine where it is lowest",
    ),
    (
        "lowest_component_coverage_ratio",
        "The charted share of the modelled component where it is lowest",
    ),
    (
        "poorly_covered_turbines",
        "Turbines with a component of which less than half was charted",
    ),
    ("live_farms", "Farms that have been sent recent rows"),
    (
        "longest_wait_for_rows_seconds",
        "How long the live farm that has waited longest has been sent no row",
    ),
    ("silent_farms", "Live farms whose turbines are all silent"),
    (
        "silent_turbines",
        "Turbines of live farms that have sent no row for too long",
    ),
    (
        "farms_needing_replay",
        "Farms whose history changed too long ago to be replayed automatically",
    ),
];
/// The name and the help text of each gauge with labels.
const LABELLED_GAUGES: [(&str, &str); 6] = [
    (
        "uncharted_ratio",
        "The share of the last week's producing time that was not charted",
    ),
    (
        "farm_coverage_ratio",
        "The share of a farm's producing time that was charted in the last week",
    ),
    (
        "farm_uncharted_ratio",
        "The share of a farm's producing time that was not charted in the last week",
    ),
    (
        "farm_silent_turbines",
        "Turbines of a live farm that have sent no row for too long",
    ),
    (
        "turbine_coverage_ratio",
        "The share of a turbine's producing time that was charted in the last week",
    ),
    (
        "component_coverage_ratio",
        "The share of a component's producing time that was charted in the last week",
    ),
];

/// The figures of one farm that the gauges are computed from.
struct FarmFigures {
    id: FarmId,
    coverage: FarmCoverage,
    is_live: bool,
    /// The time since the farm was last sent a row. `None` unless it is live and has a turbine that
    /// should send rows.
    wait_for_rows: Option<Duration>,
    silent_turbines: usize,
    /// Whether every turbine that should send rows is silent, and there is at least one.
    is_silent: bool,
    needs_replay: bool,
}

impl FarmFigures {
    fn read(records: &Reader, farm: &FarmHandle, now: Timestamp) -> Result<Self> {
        let id = farm.id.clone();
        let overview = Overview::read(records, &id)?;
        let feed = Feed::read(records, &id)?;
        let silent_turbines = overview.silent(&feed, now).len();
        let expected_to_send = overview
            .turbines
            .keys()
            .filter(|turbine| overview.quiet_since(turbine, &feed).is_some())
            .count();
        Ok(Self {
            id,
            coverage: overview.coverage(&feed, now),
            is_live: feed.live_since.is_some(),
            wait_for_rows: (expected_to_send > 0).then(|| farm.rows_received_at.borrow().elapsed()),
            silent_turbines,
            is_silent: silent_turbines > 0 && silent_turbines == expected_to_send,
            needs_replay: overview.replay_needed_from.is_some(),
        })
    }
}

/// The gauges' values for one scrape.
#[derive(Default)]
struct Readings(Vec<GaugeReading>);

impl Readings {
    fn add(&mut self, gauge: &'static str, labels: &[(&'static str, &str)], value: f64) {
        let labels = labels
            .iter()
            .map(|&(label, text)| (label, text.to_owned()))
            .collect();
        self.0.push(GaugeReading {
            gauge,
            labels,
            value,
        });
    }

    /// Adds the lowest charted share among `parts`, or NaN if none of them had any producing time.
    fn add_lowest<'a>(&mut self, gauge: &'static str, parts: impl Iterator<Item = &'a Coverage>) {
        let lowest = parts.filter_map(Coverage::share).fold(f64::NAN, f64::min);
        self.add(gauge, &[], lowest);
    }

    fn add_count<T>(&mut self, gauge: &'static str, items: impl Iterator<Item = T>) {
        self.add(gauge, &[], items.count() as f64);
    }

    /// Adds the gauges that cover all of the shard's farms together.
    fn add_totals(&mut self, farms: &[FarmFigures]) {
        let farm_coverages = || farms.iter().map(|farm| &farm.coverage.coverage);
        let total = Coverage::sum(farm_coverages());
        self.add("coverage_ratio", &[], charted_share(&total));
        for &reason in GapReason::ALL {
            self.add(
                "uncharted_ratio",
                &[("reason", reason.as_str())],
                total.share_of(reason),
            );
        }

        let turbines = || farms.iter().flat_map(|farm| &farm.coverage.turbines);
        let components = turbines().flat_map(|turbine| turbine.components.values());
        let modelled =
            components.filter(|component| !component.gaps.contains_key(&GapReason::NotModelled));
        self.add_lowest("lowest_farm_coverage_ratio", farm_coverages());
        self.add_lowest(
            "lowest_turbine_coverage_ratio",
            turbines().map(|turbine| &turbine.coverage),
        );
        self.add_lowest("lowest_component_coverage_ratio", modelled);
        self.add_count(
            "poorly_covered_turbines",
            turbines().filter(|turbine| turbine.is_poor()),
        );

        self.add_count("live_farms", farms.iter().filter(|farm| farm.is_live));
        let longest_wait = farms
            .iter()
            .filter_map(|farm| farm.wait_for_rows)
            .max()
            .unwrap_or_default();
        self.add(
            "longest_wait_for_rows_seconds",
            &[],
            longest_wait.as_secs_f64(),
        );
        self.add_count("silent_farms", farms.iter().filter(|farm| farm.is_silent));
        self.add_count(
            "farms_needing_replay",
            farms.iter().filter(|farm| farm.needs_replay),
        );
        self.add(
            "silent_turbines",
            &[],
            farms.iter().map(|farm| farm.silent_turbines as f64).sum(),
        );
    }

    /// Adds the series of one farm and, as far as `detail` asks for them, of its turbines and their
    /// components.
    fn add_farm(&mut self, farm: &FarmFigures, detail: CoverageDetail) {
        let farm_label = ("farm", farm.id.as_str());
        let total = &farm.coverage.coverage;
        self.add("farm_coverage_ratio", &[farm_label], charted_share(total));
        self.add(
            "farm_silent_turbines",
            &[farm_label],
            farm.silent_turbines as f64,
        );
        for &reason in total.gaps.keys() {
            self.add(
                "farm_uncharted_ratio",
                &[farm_label, ("reason", reason.as_str())],
                total.share_of(reason),
            );
        }

        if detail < CoverageDetail::Turbines {
            return;
        }
        for turbine in &farm.coverage.turbines {
            let turbine_label = ("turbine", turbine.turbine.as_str());
            self.add(
                "turbine_coverage_ratio",
                &[farm_label, turbine_label],
                charted_share(&turbine.coverage),
            );
            if detail == CoverageDetail::Components {
                for (component, coverage) in &turbine.components {
                    let labels = [farm_label, turbine_label, ("component", component.as_str())];
                    self.add("component_coverage_ratio", &labels, charted_share(coverage));
                }
            }
        }
    }
}

/// The charted share of the producing time, or NaN if there was no producing time.
fn charted_share(coverage: &Coverage) -> f64 {
    coverage.share().unwrap_or(f64::NAN)
}

fn measure(
    records: &Reader,
    farms: &[Arc<FarmHandle>],
    detail: CoverageDetail,
) -> Result<Vec<GaugeReading>> {
    let now = Timestamp::now();
    let farms = farms
        .iter()
        .map(|farm| FarmFigures::read(records, farm, now))
        .collect::<Result<Vec<_>>>()?;

    let mut readings = Readings::default();
    readings.add_totals(&farms);
    if detail >= CoverageDetail::Farms {
        for farm in &farms {
            readings.add_farm(farm, detail);
        }
    }
    Ok(readings.0)
}

pub(super) fn register_gauges(detector: &Detector, metrics: &Metrics) {
    let detail = detector.bounds.coverage_detail;
    let detector = detector.clone();
    metrics.gauges(&PLAIN_GAUGES, &LABELLED_GAUGES, move || {
        let detector = detector.clone();
        async move {
            let farms = detector.local_farms().await;
            let readings = detector
                .records
                .read(move |records| measure(records, &farms, detail))
                .await;
            readings.inspect_err(|error| tracing::warn!(%error, "cannot measure the coverage"))
        }
    });
}
