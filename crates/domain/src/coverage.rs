//! Coverage: the share of the recent producing time that was charted, and the reasons for the gaps.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize, Serializer};

use crate::{Component, Span, Timestamp, TurbineId};

/// A component is poorly covered if less than this share was charted.
const POOR_SHARE: f64 = 0.5;
/// Coverage is not called poor on less than one day of producing rows.
const MIN_JUDGED_ROWS: u64 = 144;

vocabulary! {
    /// Why producing time was not charted. [`describe`](Self::describe) explains each variant.
    GapReason, "reason for a gap" {
        NoRows = "no_rows",
        NoModel = "no_model",
        UnusableModel = "unusable_model",
        Waiting = "waiting",
        NotModelled = "not_modelled",
        BadInput = "bad_input",
        BadSensor = "bad_sensor",
        Curtailed = "curtailed",
        Unfamiliar = "unfamiliar",
        Settling = "settling",
        Logged = "logged",
        LearningBaseline = "learning_baseline",
        Paused = "paused",
    }
}

vocabulary! {
    /// How detailed the coverage metrics are. Each level includes the series of the levels before
    /// it.
    CoverageDetail, "level of detail" {
        Totals = "totals",
        Farms = "farms",
        Turbines = "turbines",
        Components = "components",
    }
}

impl GapReason {
    /// The reason as a phrase for users.
    pub fn describe(self) -> &'static str {
        match self {
            Self::NoRows => "no rows came",
            Self::NoModel => "no model",
            Self::UnusableModel => "its model cannot be used",
            Self::Waiting => "rows wait to be monitored",
            Self::NotModelled => "the model has none of its signals",
            Self::BadInput => "an input is missing, frozen or impossible",
            Self::BadSensor => "its sensors are missing, frozen or impossible",
            Self::Curtailed => "curtailed",
            Self::Unfamiliar => "conditions outside the training range",
            Self::Settling => "settling after a start or a gap",
            Self::Logged => "covered by the status log",
            Self::LearningBaseline => "learning a new baseline",
            Self::Paused => "paused for a wrong thermometer or a yaw fault",
        }
    }
}

/// Coverage, counted in ten-minute rows. For a turbine or a farm, the counts are summed over its
/// components.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Coverage {
    /// The rows in which the turbine produced. Missing rows count too, as it may have produced.
    pub producing_rows: u64,
    /// The producing rows that were not charted, by reason.
    pub gaps: BTreeMap<GapReason, u64>,
}

impl Coverage {
    /// The share of the producing rows that was charted. `None` if there were none.
    pub fn share(&self) -> Option<f64> {
        let charted = self.producing_rows.saturating_sub(self.gaps.values().sum());
        (self.producing_rows > 0).then(|| charted as f64 / self.producing_rows as f64)
    }

    /// The share of the producing rows that was not charted for this reason.
    pub fn share_of(&self, reason: GapReason) -> f64 {
        self.gaps
            .get(&reason)
            .map_or(0.0, |&rows| rows as f64 / self.producing_rows as f64)
    }

    /// Adds producing time that was not charted.
    pub fn add_gap(&mut self, reason: GapReason, rows: u64) {
        if rows > 0 {
            self.producing_rows += rows;
            *self.gaps.entry(reason).or_default() += rows;
        }
    }

    pub fn sum<'a>(parts: impl IntoIterator<Item = &'a Self>) -> Self {
        let mut total = Self::default();
        for part in parts {
            total.producing_rows += part.producing_rows;
            for (&reason, rows) in &part.gaps {
                *total.gaps.entry(reason).or_default() += rows;
            }
        }
        total
    }

    /// Whether a component that should be charted mostly is not. A component that the turbine's
    /// model lacks is never poor, because a turbine may simply not have the sensor.
    fn is_poor(&self) -> bool {
        self.producing_rows >= MIN_JUDGED_ROWS
            && !self.gaps.contains_key(&GapReason::NotModelled)
            && self.share().is_some_and(|share| share < POOR_SHARE)
    }

    /// The share as `93%`, or a dash if there is none. It is rounded down, so `100%` means no gaps.
    pub fn percent(&self) -> String {
        self.share().map_or_else(
            || "-".to_owned(),
            |share| format!("{}%", (100.0 * share).floor()),
        )
    }

    /// The share and the reasons for the gaps, in sentences for users.
    pub fn sentence(&self) -> String {
        match self.share() {
            None => "No producing time has been monitored in the last week.".to_owned(),
            Some(_) if self.gaps.is_empty() => {
                "All of the last week's producing time was charted.".to_owned()
            }
            Some(_) => format!(
                "{} of the last week's producing time was charted. The rest: {}.",
                self.percent(),
                self.reasons()
            ),
        }
    }

    /// The reasons for the gaps, largest first, as `5% curtailed; 2% no rows came`.
    pub fn reasons(&self) -> String {
        let mut reasons: Vec<GapReason> = self.gaps.keys().copied().collect();
        reasons.sort_by_key(|reason| std::cmp::Reverse(self.gaps[reason]));
        let phrases = reasons
            .into_iter()
            .map(|reason| match 100.0 * self.share_of(reason) {
                percent if percent < 1.0 => format!("<1% {}", reason.describe()),
                percent => format!("{percent:.0}% {}", reason.describe()),
            });
        phrases.collect::<Vec<_>>().join("; ")
    }
}

impl Serialize for Coverage {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        #[derive(Serialize)]
        struct WithShare<'a> {
            share: Option<f64>,
            producing_rows: u64,
            gaps: &'a BTreeMap<GapReason, u64>,
        }
        WithShare {
            share: self.share(),
            producing_rows: self.producing_rows,
            gaps: &self.gaps,
        }
        .serialize(serializer)
    }
}

#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct TurbineCoverage {
    pub turbine: TurbineId,
    /// The sum over the turbine's components.
    pub coverage: Coverage,
    pub components: BTreeMap<Component, Coverage>,
    /// If none of the turbine's rows is being monitored at present, the reason.
    pub obstacle: Option<GapReason>,
}

impl TurbineCoverage {
    /// Whether any component had less than half of its producing time charted.
    pub fn is_poor(&self) -> bool {
        self.components.values().any(Coverage::is_poor)
    }
}

#[derive(Clone, Debug, Default, PartialEq, Serialize)]
pub struct FarmCoverage {
    pub coverage: Coverage,
    /// The turbines that are not retired, sorted by name.
    pub turbines: Vec<TurbineCoverage>,
}

impl FarmCoverage {
    pub fn turbine(&self, turbine: &TurbineId) -> Option<&TurbineCoverage> {
        self.turbines
            .iter()
            .find(|covered| covered.turbine == *turbine)
    }
}

/// Daily counts of one turbine's recent producing rows, and of those that were not charted.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct RecentRows {
    /// The counts, keyed by the start of their UTC day.
    days: BTreeMap<Timestamp, DayCounts>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
struct DayCounts {
    producing: u32,
    /// The rows in which no component was charted.
    gaps: BTreeMap<GapReason, u32>,
    /// For each component, the rows in which it was not charted and that are not in `gaps`.
    component_gaps: BTreeMap<Component, BTreeMap<GapReason, u32>>,
}

impl RecentRows {
    /// The start of the recent time that ends at `end`. It covers the day of the last row and the
    /// seven days before that day.
    pub fn start(end: Timestamp) -> Timestamp {
        (end - Span::ROW).floor(Span::DAY) - Span::days(7)
    }

    /// The counts of the day that holds `time`. Starting a new day drops those that are too old.
    fn day(&mut self, time: Timestamp) -> &mut DayCounts {
        let day = time.floor(Span::DAY);
        if !self.days.contains_key(&day) {
            let start = Self::start(time + Span::ROW);
            self.days.retain(|&day_start, _| day_start >= start);
        }
        self.days.entry(day).or_default()
    }

    /// Counts a producing row. `gap` is the reason if none of its components was charted.
    pub fn count(&mut self, time: Timestamp, gap: Option<GapReason>) {
        let day = self.day(time);
        day.producing += 1;
        if let Some(reason) = gap {
            *day.gaps.entry(reason).or_default() += 1;
        }
    }

    /// Records that one component was not charted in a row that was counted without a gap.
    pub fn count_component_gap(
        &mut self,
        time: Timestamp,
        component: &Component,
        reason: GapReason,
    ) {
        let day = self.day(time);
        let gaps = day.component_gaps.entry(component.clone()).or_default();
        *gaps.entry(reason).or_default() += 1;
    }

    /// A component's coverage over the days from `start` on. `is_modelled` says whether the model
    /// predicts any of the component's signals.
    pub fn coverage(&self, component: &Component, is_modelled: bool, start: Timestamp) -> Coverage {
        let mut coverage = Coverage::default();
        for (_, day) in self.days.range(start..) {
            if !is_modelled {
                coverage.add_gap(GapReason::NotModelled, day.producing.into());
                continue;
            }
            coverage.producing_rows += u64::from(day.producing);
            let component_gaps = day.component_gaps.get(component).into_iter().flatten();
            for (&reason, &rows) in day.gaps.iter().chain(component_gaps) {
                *coverage.gaps.entry(reason).or_default() += u64::from(rows);
            }
        }
        coverage
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn component_coverage_includes_turbine_gaps_and_old_days_are_dropped() {
        let day = |number| Timestamp::from_unix(0).unwrap() + Span::days(number);
        let [gearbox, hub, pitch] =
            ["gearbox", "hub", "pitch"].map(|name| name.parse::<Component>().unwrap());
        let mut rows = RecentRows::default();
        rows.count(day(0), Some(GapReason::NoRows));
        for row in 0..10 {
            let time = day(8) + Span::ROW * row;
            rows.count(time, (row < 2).then_some(GapReason::Curtailed));
            if row >= 7 {
                rows.count_component_gap(time, &hub, GapReason::BadSensor);
            }
        }
        let parts = [(gearbox, true), (hub, true), (pitch, false)]
            .map(|(component, is_modelled)| rows.coverage(&component, is_modelled, day(-100)));
        assert_eq!(
            parts.each_ref().map(Coverage::share),
            [Some(0.8), Some(0.5), Some(0.0)]
        );
        assert_eq!(
            parts[1].reasons(),
            "30% its sensors are missing, frozen or impossible; 20% curtailed"
        );
        assert_eq!(Coverage::sum(&parts).percent(), "43%");
    }
}
