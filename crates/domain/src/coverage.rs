//! How much of the recent producing time was really charted, and why the rest was not.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize, Serializer};

use crate::{Component, Span, Timestamp, TurbineId};

/// A component is poorly covered below this share.
const POOR_SHARE: f64 = 0.5;
/// A share is not called poor on fewer producing rows than a day's.
const FEWEST_JUDGED_ROWS: u64 = 144;

vocabulary! {
    /// Why producing time was not charted.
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
    /// How finely the metrics give coverage. Each level has the series of those before it too.
    CoverageDetail, "level of detail" {
        Totals = "totals",
        Farms = "farms",
        Turbines = "turbines",
        Components = "components",
    }
}

impl GapReason {
    /// For people.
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

/// Counts of ten-minute rows. Those of a turbine or a farm are summed over its components.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Coverage {
    /// Time for which rows are lacking counts too, as the turbine may have produced.
    pub producing_rows: u64,
    pub gaps: BTreeMap<GapReason, u64>,
}

impl Coverage {
    /// The share that was charted. Absent if there was no producing time.
    pub fn share(&self) -> Option<f64> {
        let charted = self.producing_rows.saturating_sub(self.gaps.values().sum());
        (self.producing_rows > 0).then(|| charted as f64 / self.producing_rows as f64)
    }

    /// The share that one reason accounts for.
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

    /// Whether a component that should be charted mostly is not. One that the turbine's model does not have is left
    /// aside, since a turbine may lack a sensor for good.
    fn is_poor(&self) -> bool {
        self.producing_rows >= FEWEST_JUDGED_ROWS
            && !self.gaps.contains_key(&GapReason::NotModelled)
            && self.share().is_some_and(|share| share < POOR_SHARE)
    }

    /// As `93%`, or a dash. It is rounded down, so that `100%` means all.
    pub fn percent(&self) -> String {
        self.share().map_or_else(
            || "-".to_owned(),
            |share| format!("{}%", (100.0 * share).floor()),
        )
    }

    /// The share and the reasons for the rest, for people.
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

    /// As `5% curtailed; 2% no rows came`, the largest first.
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
    /// Of all its components together.
    pub coverage: Coverage,
    pub components: BTreeMap<Component, Coverage>,
    /// Why none of its rows is being monitored now.
    pub obstacle: Option<GapReason>,
}

impl TurbineCoverage {
    /// Whether less than half of one of its components' producing time was charted.
    pub fn is_poor(&self) -> bool {
        self.components.values().any(Coverage::is_poor)
    }
}

#[derive(Clone, Debug, Default, PartialEq, Serialize)]
pub struct FarmCoverage {
    pub coverage: Coverage,
    /// Those that are not retired, in the order of their names.
    pub turbines: Vec<TurbineCoverage>,
}

impl FarmCoverage {
    pub fn of(&self, turbine: &TurbineId) -> Option<&TurbineCoverage> {
        self.turbines
            .iter()
            .find(|covered| covered.turbine == *turbine)
    }
}

/// One turbine's producing rows of the last days, and which of them were not charted.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct RecentRows {
    /// By the start of the day.
    days: BTreeMap<Timestamp, DayCounts>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
struct DayCounts {
    producing: u32,
    /// The rows in which no component was charted.
    gaps: BTreeMap<GapReason, u32>,
    /// Of the other rows, those in which one component was not.
    component_gaps: BTreeMap<Component, BTreeMap<GapReason, u32>>,
}

impl RecentRows {
    /// The start of the time that counts as recent at `end`: the day that ends there, and the seven days before it.
    pub fn start(end: Timestamp) -> Timestamp {
        (end - Span::ROW).floor(Span::DAY) - Span::days(7)
    }

    fn day(&mut self, time: Timestamp) -> &mut DayCounts {
        let day = time.floor(Span::DAY);
        if !self.days.contains_key(&day) {
            let start = Self::start(time + Span::ROW);
            self.days.retain(|&kept, _| kept >= start);
        }
        self.days.entry(day).or_default()
    }

    /// Counts a producing row, with the reason if none of its components was charted.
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
        *self
            .day(time)
            .component_gaps
            .entry(component.clone())
            .or_default()
            .entry(reason)
            .or_default() += 1;
    }

    /// A component's coverage over the days from `start` on. It is modelled if the model predicts any of its signals.
    pub fn coverage(&self, component: &Component, is_modelled: bool, start: Timestamp) -> Coverage {
        let mut coverage = Coverage::default();
        for (_, day) in self.days.range(start..) {
            if !is_modelled {
                coverage.add_gap(GapReason::NotModelled, day.producing.into());
                continue;
            }
            coverage.producing_rows += u64::from(day.producing);
            for (&reason, &rows) in day
                .gaps
                .iter()
                .chain(day.component_gaps.get(component).into_iter().flatten())
            {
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
    fn a_component_has_the_turbines_gaps_and_its_own_and_old_days_go() {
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
